"""Maps of a fit's components in another series of the run, where artifacts show better."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.denoising.adaptive import AdaptiveModel, least_squares_fit
from lca_pipeline.fmri.denoising.regression import Volumes, project
from lca_pipeline.fmri.space import Space
from lca_pipeline.lca.blocks import row_blocks

_LEAST_VARYING = 0.5  # of the mask: with fewer voxels that vary, it is not this series' mask


@dataclass(frozen=True, eq=False)
class RegressedMaps:
    """The fit's components in the volume series beside a surface run, or before smoothing."""

    maps: NDArray[np.float32]  # components x columns; mean 0, variance 1, and never exactly 0
    space: Space
    mean: NDArray[np.float32]  # shaped like `space.mask`

    def with_positive_skew(self) -> NDArray[np.float32]:
        """Return the maps with the signs that a fit of this series would give them."""
        skews = np.array([np.square(values) @ values for values in self.maps])
        return self.maps * np.where(skews < 0, -1, 1).astype(np.float32)[:, None]


def regress_maps(series: Volumes, model: AdaptiveModel, space: Space) -> RegressedMaps:
    """Regress each column of `space` on all the time courses, in one pass over the series.

    A map is the coefficient over the standard deviation of the column's residual, standardized.
    It keeps its time course's sign. Columns that are constant or not finite are left out.
    """
    fitted, total = model.fitted, np.zeros(space.mask.shape, np.float32, order="F")

    def summed() -> Volumes:
        for is_fitted, volume in zip(fitted, series, strict=True):
            if is_fitted:
                with np.errstate(all="ignore"):
                    np.add(total, volume, out=total)
            yield volume

    estimates, energy = project(summed(), model.estimator, [space.mask])
    positions = np.ravel_multi_index(np.nonzero(space.mask), space.mask.shape, order="F")
    if (varies := energy[positions] > 0).mean() < _LEAST_VARYING:
        cause = f"Only {varies.sum():,} of the {len(varies):,} voxels in its mask vary"
        raise InputError(cause, "Check the series and its mask")
    positions = positions[varies]
    maps = np.empty((len(model.gram), len(positions)), np.float32)
    for columns in row_blocks(len(positions)):
        at = positions[columns]
        coefficients, _, noise = least_squares_fit(model, estimates[at], energy[at])
        maps[:, columns] = coefficients.T / np.sqrt(noise)
    for values in maps:
        values -= values.mean(dtype=np.float64)
        values /= values.std(dtype=np.float64) or 1
        values[values == 0] = np.finfo(np.float32).tiny  # in a stored map, 0 is outside the mask
    mean = np.nan_to_num(np.ascontiguousarray(total / fitted.sum(), np.float32), posinf=0, neginf=0)
    return RegressedMaps(maps, space.select(varies), mean)
