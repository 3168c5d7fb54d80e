"""Detect a series that was never realigned."""

from collections.abc import Sequence

import numpy as np

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.metrics.spatial import brain_scale
from lca_pipeline.fmri.series import Series
from lca_pipeline.fmri.space import Grid

# Of the variance: between realigned real runs and a raw one (docs/reference/inputs.md).
LEAST_SHARE = 0.1
LEAST_MM = 0.1  # smaller movements are within the error of realignment


def movement_warnings(series: Series, dropped: Sequence[int]) -> tuple[Notice, ...]:
    """Warn if rigid movement, fitted by the mean image's gradient, explains much variance."""
    grid = series.space
    if not isinstance(grid, Grid) or min(grid.mask.shape) < 2:
        return ()
    some = slice(None, None, 1 + grid.size // 10_000)
    places = np.argwhere(grid.mask)[some] * grid.voxel_sizes
    mean = series.mean.astype(np.float64)
    slopes = [np.gradient(mean, size, axis=axis) for axis, size in enumerate(grid.voxel_sizes)]
    gradient = np.column_stack([slope[grid.mask][some] for slope in slopes])
    scale = brain_scale(places)
    rotations = np.cross(places - places.mean(axis=0), gradient) / (50 * scale)
    model = np.column_stack([gradient, rotations, mean[grid.mask][some], np.ones(len(places))])
    changes = np.delete(series.data[:, some], list(dropped), axis=0)  # volumes x voxels
    finite = np.isfinite(changes).all(axis=0)
    model, changes = model[finite], changes.compress(finite, axis=1).astype(np.float64)
    changes -= changes.mean(axis=0)
    if len(model) < 100 * model.shape[1] or not changes.any():
        return ()
    movement = np.linalg.pinv(model)[:6] @ changes.T
    share = np.vdot(model[:, :6].T @ model[:, :6] @ movement, movement) / np.vdot(changes, changes)
    distance = np.quantile(np.linalg.norm(movement, axis=0), 0.9)
    if share < LEAST_SHARE or distance < LEAST_MM * scale:
        return ()
    text = (
        f"The series looks as if it was not motion-corrected: shifts and turns of the head, of "
        f"about {distance:.2g} mm, explain {share:.0%} of its variance. Give the realigned series."
    )
    return (Notice("not_realigned", text),)
