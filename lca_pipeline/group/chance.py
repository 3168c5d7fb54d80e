"""How much participants' maps would overlap by chance: a spin test on the pooled maps.

An eigenvalue of the pool counts participants, each by the share of the direction that their maps
explain. One person's pattern counts 1. Maps are smooth and lie in one brain, so unrelated
ones count for more, and rotating each participant's maps at random shows how much more.

Two maps that meet by chance can count for as much as a network that everyone has a little
differently. So a second test counts the participants who have each unmixed map.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.spatial import KDTree
from scipy.stats import special_ortho_group

from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.group.reduction import GroupComponents, standardized, without_participant

MAX_AUTO = 50  # group components
MAX_RUNS = 30  # held for the test; a larger study is extrapolated from them
MAX_COLUMNS = 10_000  # sampled for the test
_SPINS = 60
_DRAWS = 30  # in a round
_ROUNDS = 8
_MAPS_IN_ALL_ROUNDS = 1500  # bounds the time: one round serves a large study
_MARGIN = 3.5  # about three standard errors of a limit, as a long tail makes its spread unsure
_DEVIATIONS = np.array([5.0, 3.0])  # for the two tests: an eigenvalue has a long upper tail
_CANDIDATE = 1.2  # a direction that counts for less is one person's own
_FULL_R = 0.4  # so that a close pair weighs no more than any two participants
_LEAST_COUNT = 1e-3  # less is round-off
_ROTATIONS = 25

Maps = NDArray[np.float32]  # maps x columns
Sample = Sequence[Sequence[Maps]]  # participants x runs


@dataclass(frozen=True)
class Chance:
    count: float  # the eigenvalue that chance does not reach
    n_widespread: int  # maps that more participants have than chance gives

    def n_shared(self, counts: NDArray) -> int:
        """Count the shared components, by whichever of the two tests finds more."""
        return max(int(np.count_nonzero(counts > self.count)), self.n_widespread)


def spin_test(
    sample: Sample, space: Space, n_participants: int, rng: np.random.Generator
) -> Chance:
    """Test the sample's pooled maps against pools of randomly rotated ones."""
    counts, candidates = _principal(sample, MAX_AUTO)
    candidates = candidates[: max(1, np.count_nonzero(counts > _CANDIDATE))]
    support = _support(sample, counts, candidates)
    draws: list[tuple[float, float]] = []
    n_maps = sum(len(maps) for runs in sample for maps in runs)
    # A verdict near a limit would depend on the seed, so it gets more draws.
    for _ in range(int(np.clip(_MAPS_IN_ALL_ROUNDS // n_maps, 1, _ROUNDS))):
        draws += _null_maxima(sample, _spins(space, rng), len(candidates), rng)
        spread = _DEVIATIONS * np.std(draws, axis=0, ddof=1)
        limits, margin = np.mean(draws, axis=0) + spread, _MARGIN * spread / np.sqrt(len(draws))
        fewest, most = (
            max(np.count_nonzero(counts > count), np.count_nonzero(support > enough))
            for count, enough in (limits + margin, limits - margin)
        )
        if fewest == most:
            break
    return Chance(
        # The eigenvalue's excess over 1 grows at most in proportion to the other participants.
        count=float(1 + (limits[0] - 1) * (n_participants - 1) / (len(sample) - 1)),
        n_widespread=int(np.count_nonzero(support > limits[1])),
    )


def _null_maxima(
    sample: Sample, spins: NDArray[np.intp], n_directions: int, rng: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """Yield the largest eigenvalue and the largest support of each draw of rotated maps."""
    for _ in range(_DRAWS):
        rotated = [
            [standardized(maps[:, spin]) for maps in runs]
            for runs, spin in zip(sample, rng.permutation(spins), strict=False)
        ]
        counts, directions = _principal(rotated, n_directions)
        yield counts[0], _support(rotated, counts, directions).max()


def _weighted(runs: Sequence[Maps]) -> list[Maps]:
    return [maps * np.float32(len(runs) ** -0.5) for maps in runs]


def _principal(sample: Sample, most: int) -> tuple[NDArray[np.float32], Maps]:
    """Return the pool's largest eigenvalues, and their directions at variance 1."""
    pooled = np.vstack([maps for runs in sample for maps in _weighted(runs)])
    leading = [max(0, len(pooled) - most), len(pooled) - 1]
    counts, vectors = eigh(pooled @ pooled.T / pooled.shape[1], subset_by_index=leading)
    counts = np.maximum(counts[::-1], _LEAST_COUNT)
    return counts, (vectors[:, ::-1] / np.sqrt(counts)).T @ pooled


def _support(sample: Sample, counts: NDArray[np.float32], directions: Maps) -> NDArray[np.float64]:
    """Count the participants who have each of the maps that the directions unmix into.

    Each counts by their best match with the others' part of the map, and fully from `_FULL_R`.
    """
    maps, size = _quartimax(directions), directions.shape[1]
    duals = (maps @ directions.T / (size * size * counts[: len(maps)])) @ directions
    components = GroupComponents(maps, duals, np.zeros(len(maps)), True)
    support = np.zeros(len(maps))
    for runs in sample:
        with np.errstate(invalid="ignore"):  # a direction that is flat in the sampled columns
            others = np.nan_to_num(without_participant(components, _weighted(runs)))
        own = np.vstack(runs)
        r = maps @ own.T
        best = np.abs(r).argmax(axis=1)
        with_others = np.sign(r[np.arange(len(maps)), best]) * np.vecdot(others, own[best]) / size
        support += np.clip(with_others / _FULL_R, 0, 1)
    return support


def _quartimax(directions: Maps) -> Maps:
    """Rotate to sparse maps. This stands in for LCA, which would be too slow for every draw."""
    maps = directions
    for _ in range(_ROTATIONS):
        left, _, right = np.linalg.svd((maps * (maps * maps - 3)) @ directions.T)
        maps = left @ right @ directions
    return maps


def _spins(space: Space, rng: np.random.Generator) -> NDArray[np.intp]:
    """Draw random rotations, as spins x columns of the column that each value is taken from.

    The hemispheres rotate as mirror images, since two bilateral maps that meet do so on both sides.
    """
    rotations = special_ortho_group.rvs(3, _SPINS, random_state=rng)
    shifts = rng.random(_SPINS)
    spins = np.tile(np.arange(space.size), (_SPINS, 1))
    for columns, points in _hemispheres(space):
        if points is None or len(columns) < 10:  # without a mesh, only the file's order is known
            spins[:, columns] = [np.roll(columns, int(shift * len(columns))) for shift in shifts]
            continue
        tree, own = KDTree(points), points[: len(columns)]
        nearest = [tree.query(own @ turn, eps=0.5)[1] for turn in rotations]
        spins[:, columns] = columns[np.array(nearest) % len(columns)]
    return spins


def _hemispheres(space: Space) -> Iterator[tuple[NDArray[np.intp], NDArray | None]]:
    """Yield the columns of each hemisphere, and their places on a sphere or in a ball."""
    if isinstance(space, Grid):
        points = _sphered(np.argwhere(space.mask) @ space.affine[:3, :3].T)
        for mirror, is_inside in ((-1, points[:, 0] < 0), (1, points[:, 0] >= 0)):
            # A point that rotates out of the half ball re-enters opposite, at the same depth.
            half = points[is_inside] * [mirror, 1, 1]
            yield np.flatnonzero(is_inside), np.vstack([half, -half])
        return
    for cortex in space.hemispheres:
        flip = [-1 if cortex.side == "left" else 1, 1, 1]
        if cortex.mesh is None:
            yield cortex.columns, None
        else:
            sphere = _sphered(cortex.mesh.inflated * flip)[cortex.vertices]
            yield cortex.columns, sphere / np.linalg.norm(sphere, axis=1, keepdims=True)
    if space.subcortex and space.subcortex.size:
        for columns, voxels in _hemispheres(space.subcortex):
            yield space.subcortex_columns[columns], voxels


def _sphered(points: NDArray) -> NDArray[np.float64]:
    """Stretch points to the same spread in every direction, so that a rotation stays inside."""
    centred = points - points.mean(axis=0)
    values, axes = np.linalg.eigh(centred.T @ centred)
    return centred @ (axes / np.sqrt(np.maximum(values, 1e-6))) @ axes.T
