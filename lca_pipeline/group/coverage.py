"""What each map loses to the mask that all runs share, and which runs are the cause.

A count of voxels cannot tell: a run that lacks a tenth of the brain may lack all of one network.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lca_pipeline.errors import Notice
from lca_pipeline.group.files import RunRow
from lca_pipeline.group.grids import leave_out, read_run_mask, read_signal_maps
from lca_pipeline.group.reduction import Matches
from lca_pipeline.io.images.image import Mask
from lca_pipeline.system.text import listed

# Of a map's weight. A template's maps lose up to about a fifth to the edge of any tight mask.
MOST_LOST = 1 / 3
_ABSENT = 2 / 3  # a run's map that loses more cannot become a group component
_UNMATCHED = "the runs' other networks"
_MOST_NAMED = 5

# Maps x places of the image: the shares of each map's weight that lie outside the shared mask.
Lost: TypeAlias = sparse.csr_array


def lost_weights(volume: NDArray, defined: Mask, shared: Mask) -> Lost:
    """Return one row of `Lost`, for a map that has values in the places of `defined`.

    A place weighs its squared value, if that is two standard deviations or half of the peak from
    the median. Otherwise the noise of an unthresholded map would outweigh its network.
    """
    values, places = np.float64(volume[defined]), np.flatnonzero(defined)
    size = np.abs(values - np.median(values))
    weights = size**2 * (size >= min(2 * values.std(), size.max() / 2))
    lost = (weights > 0) & ~shared[defined]
    row = (weights[lost] / (weights.sum() or 1), places[lost], [0, np.count_nonzero(lost)])
    return sparse.csr_array(row, shape=(1, shared.size))


def check_components(
    rows: list[RunRow], matches: Mapping[str, Matches], names: list[str], shared: Mask
) -> Iterator[Notice]:
    """Warn of group components that the shared mask cuts off, as the runs' own maps show."""
    total = sparse.csr_array((len(names) + 1, shared.size))
    weights, having = np.zeros(len(names) + 1), set()
    for row in rows:
        match = matches[row.stem]
        weights[:-1] += match.r**2
        if row.values["n_voxels"] == np.count_nonzero(shared):
            continue
        lost = _lost_by_run(row, shared)
        mixing = np.zeros((len(weights), len(row.signal)))
        mixing[np.arange(len(names)), match.index] = match.r**2
        mixing[-1] = lost.sum(axis=1) > _ABSENT
        mixing[-1, match.index[match.present]] = 0
        if mixing[-1].any():
            having.add(row.subject)
        weights[-1] += mixing[-1].sum()
        total += sparse.csr_array(mixing) @ lost
    scales = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    scales[-1] *= len(having) >= max(2, len({row.subject for row in rows}) / 2)
    effect = "The group components show only the rest"
    yield from check_maps(sparse.diags_array(scales) @ total, [*names, _UNMATCHED], rows, effect)


def _lost_by_run(row: RunRow, shared: Mask) -> Lost:
    mask, maps = read_signal_maps(row)
    volume, found = np.zeros(mask.shape, np.float32), []
    for values in maps:
        volume[mask] = values
        found.append(lost_weights(volume, mask, shared))
    return sparse.vstack(found, "csr")


def check_maps(
    lost: Lost, names: Sequence[str], rows: list[RunRow], effect: str
) -> Iterator[Notice]:
    """Name the maps that lose too much, and the runs that lack more of them than the others."""
    shares = lost.sum(axis=1)
    hit = np.flatnonzero(shares > MOST_LOST).tolist()
    if not hit:
        return
    lacking = np.array([(lost @ ~read_run_mask(row).ravel())[hit] for row in rows])
    excess = lacking - lacking.min(axis=0)
    # A run is to blame if it comes within half of the worst, and leaving it out would help.
    excess *= excess > np.maximum(excess.max(axis=0) / 2, MOST_LOST / 3)
    maps = listed(f"{names[index]} ({shares[index]:.0%})" for index in hit)
    text = f"The mask that all runs in {rows[0].space} share cuts off much of {maps}. {effect}."
    worst = [run for run in np.argsort(-excess.sum(axis=1), kind="stable") if excess[run].any()]
    for run in worst[:_MOST_NAMED]:
        place = excess[run].round(1).argmax()  # the first of those that it harms most
        text += f" {rows[run].name} lacks {lacking[run, place]:.0%} of {names[hit[place]]}."
    if worst:
        text += " " + leave_out([rows[run] for run in worst])
    if others := [names[index] for index, own in zip(hit, excess.T, strict=True) if not own.any()]:
        text += f" No run covers much more of {listed(others)} than the others do."
    yield Notice("maps_cut_off", text)
