"""Neighbours on a surface whose mesh is not known, taken from the data.

The null model of `auto` must be as smooth as the run. In smooth noise the vertices that correlate
most are those that lie closest. In rough noise they are chance pairs, which make the null smoother
than the run: that raises the floor, so it may cost a weak component but invents none.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Grayordinates, Hemisphere, Space
from lca_pipeline.lca.blocks import Workers, row_blocks
from lca_pipeline.lca.search.dimension import residual_axes

DIRECTIONS = 128  # the leading principal directions, in which vertices are compared
NEAREST = 8  # two vertices are neighbours if each is among this many nearest to the other
GROUP = 32  # the largest correlations are looked for in groups of this many, which is quicker
ROWS_AT_ONCE = 256


def with_inferred_edges(
    space: Space, whitened: NDArray, variances: NDArray, removed: NDArray, workers: Workers
) -> Space:
    """The space with edges for each hemisphere that has no mesh.

    `whitened` is columns x principal directions, and `variances` are those of the directions.
    The components in `removed` are left out, as each would make neighbours of all its vertices.
    """
    if not isinstance(space, Grayordinates) or space.has_mesh:
        return space
    axes, left = residual_axes(removed, variances)
    residual = whitened @ (axes.T * np.sqrt(left))[:, :DIRECTIONS].astype(whitened.dtype)

    def with_edges(half: Hemisphere) -> Hemisphere:
        if half.mesh or len(half.columns) < GROUP * (NEAREST + 1):
            return half
        scores = residual[half.columns].astype(np.float32)
        scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-30)
        return replace(half, inferred_edges=half.columns[_mutual(_nearest(scores, workers))])

    return replace(space, hemispheres=tuple(map(with_edges, space.hemispheres)))


def _nearest(scores: NDArray[np.float32], workers: Workers) -> NDArray[np.intp]:
    """For each unit row, the `NEAREST` other rows that correlate most with it."""
    size = len(scores)
    padded = np.pad(scores, ((0, -size % GROUP), (0, 0)))
    n_groups = len(padded) // GROUP

    def search(block: slice) -> NDArray[np.intp]:
        correlations = scores[block] @ padded.T
        np.fill_diagonal(correlations[:, block], -1)
        correlations[:, size:] = -1
        best = correlations.reshape(-1, GROUP, n_groups).max(axis=1)
        groups = np.argpartition(best, -NEAREST)[:, None, -NEAREST:]
        members = (groups + n_groups * np.arange(GROUP)[:, None]).reshape(len(best), -1)
        chosen = np.argpartition(np.take_along_axis(correlations, members, 1), -NEAREST)
        return np.take_along_axis(members, chosen[:, -NEAREST:], 1)

    return np.vstack(list(workers.map(search, row_blocks(size, ROWS_AT_ONCE))))


def _mutual(nearest: NDArray[np.intp]) -> NDArray[np.intp]:
    """The pairs that chose each other, so that no vertex has more than `NEAREST` edges."""
    size = len(nearest)
    pairs = np.sort(np.column_stack([np.arange(size).repeat(NEAREST), nearest.ravel()]), axis=1)
    codes, counts = np.unique(pairs @ [size, 1], return_counts=True)
    return np.column_stack(np.divmod(codes[counts == 2], size))
