"""Each component's best match in the participant's other runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Space
from lca_pipeline.report.brain.thumbnails import Bounds, Thumbnails

LEAST_R = 0.4  # between maps, from which a component counts as found in another run
LEAST_SHARED = 0.5  # of the smaller mask


@dataclass(frozen=True, eq=False)
class RunMaps:
    """A run's maps, with what it takes to draw them."""

    space: Space
    maps: NDArray[np.float16]
    bounds: list[Bounds]
    thumbnails: Thumbnails


@dataclass(frozen=True)
class Match:
    run: int  # its place on the page, from 0
    number: int  # from 1
    r: float


def find_matches(runs: Sequence[RunMaps]) -> list[list[list[Match]]]:
    """For each run and component, the best match in each other run on its grid, best first."""
    matches: list[list[list[Match]]] = [[[] for _ in run.maps] for run in runs]
    for one, other in combinations(range(len(runs)), 2):
        a, b = runs[one], runs[other]
        if len(a.maps) and len(b.maps) and _comparable(a.space, b.space):
            r = _shared(a, b) @ _shared(b, a).T
            for own, theirs, table in ((one, other, r), (other, one, r.T)):
                for found, row in zip(matches[own], table, strict=True):
                    best = int(np.abs(row).argmax())
                    found.append(Match(theirs, best + 1, round(float(row[best]), 3)))
    return [[sorted(found, key=lambda match: -abs(match.r)) for found in run] for run in matches]


def match_pictures(
    run: RunMaps, matches: Sequence[list[Match]], runs: Sequence[RunMaps]
) -> Iterator[bytes]:
    """Each best match with the component's sign, on the slices of the component's thumbnail."""
    for own, found in zip(run.maps, matches, strict=True):
        if found:
            other, index = runs[found[0].run], found[0].number - 1
            values = other.space.unmask(other.maps[index].astype(np.float32))[run.space.mask]
            lower, upper = other.bounds[index]
            if found[0].r < 0:
                values, lower, upper = -values, -upper, -lower
            yield run.thumbnails.png(values, (lower, upper), like=own.astype(np.float32))


def _comparable(a: Space, b: Space) -> bool:
    return a.same_grid(b) and bool((a.mask & b.mask).sum() >= LEAST_SHARED * min(a.size, b.size))


def _shared(run: RunMaps, other: RunMaps) -> NDArray[np.float32]:
    """The maps within both masks, centred and of length 1."""
    maps = run.maps.compress(other.space.mask[run.space.mask], axis=1).astype(np.float32)
    maps -= maps.mean(axis=1, keepdims=True)
    maps /= np.maximum(np.linalg.norm(maps, axis=1, keepdims=True), 1e-30)
    return maps
