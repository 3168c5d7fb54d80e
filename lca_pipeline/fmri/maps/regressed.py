"""Maps of a fit's components in another series of the run, where artifacts show better."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.denoising.adaptive import (
    AdaptiveModel,
    least_squares_fit,
    pieces,
    prior_variances,
)
from lca_pipeline.fmri.denoising.regression import Volumes, project
from lca_pipeline.fmri.denoising.systemic import CANDIDATES, evenly, sample_voxels
from lca_pipeline.fmri.space import Space

_LEAST_VARYING = 0.5  # of the mask: with fewer voxels that vary, it is not this series' mask


@dataclass(frozen=True, eq=False)
class RegressedMaps:
    """The fit's components in the volume series beside a surface run, or before smoothing."""

    maps: NDArray[np.float32]  # components x columns; mean 0, variance 1, and never exactly 0
    space: Space
    mean: NDArray[np.float32]  # shaped like `space.mask`
    # The fields of a `Quality` that hold this series' veins. They are stored with that.
    sampled: dict[str, NDArray] = field(default_factory=dict, kw_only=True)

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
    positions = np.ravel_multi_index(np.nonzero(space.mask), space.mask.shape, order="F")
    some = positions[evenly(space.size, min(space.size, CANDIDATES))]
    candidates = np.empty((len(fitted), len(some)), np.float32)

    def summed() -> Volumes:
        for is_fitted, row, volume in zip(fitted, candidates, series, strict=True):
            row[:] = volume.ravel(order="F").take(some)
            if is_fitted:
                with np.errstate(all="ignore"):
                    np.add(total, volume, out=total)
            yield volume

    estimates, energy = project(summed(), model.estimator, [space.mask])
    if (varies := energy[positions] > 0).mean() < _LEAST_VARYING:
        cause = f"Only {varies.sum():,} of the {len(varies):,} voxels in its mask vary"
        raise InputError(cause, "Check the series and its mask")
    positions, space = positions[varies], space.select(varies)
    maps = np.empty((len(model.gram), len(positions)), np.float32)
    prior = np.empty_like(maps)
    for columns, part in pieces(space):
        at = positions[columns]
        coefficients, _, noise = least_squares_fit(model, estimates[at], energy[at])
        maps[:, columns] = coefficients.T / np.sqrt(noise)
        prior[:, columns] = prior_variances(model, coefficients, noise, part).T
    usable = np.flatnonzero(energy[some] > 0)
    veins, chosen = sample_voxels(candidates, usable, model.trends, fitted)
    prior = prior[:, np.isin(positions, some)][:, chosen].T
    for values in maps:
        values -= values.mean(dtype=np.float64)
        values /= values.std(dtype=np.float64) or 1
        values[values == 0] = np.finfo(np.float32).tiny  # in a stored map, 0 is outside the mask
    mean = np.nan_to_num(np.ascontiguousarray(total / fitted.sum(), np.float32), posinf=0, neginf=0)
    return RegressedMaps(maps, space, mean, sampled={"veins": veins, "veins_prior": prior})
