"""Carpet plots and DVARS before and after any denoising, without reading the series again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.denoising.adaptive import AdaptiveModel, SolvedImage, solve_image
from lca_pipeline.fmri.denoising.regression import Volumes, regression
from lca_pipeline.fmri.denoising.systemic import CANDIDATES, evenly, sample_voxels
from lca_pipeline.fmri.space import Space
from lca_pipeline.lca.blocks import SERIAL, Workers
from lca_pipeline.settings.methods import METHODS

CARPET_COLUMNS = 400  # more than the report has pixels for
HEAD_RADIUS_MM = 50.0  # turns rotations into displacements (Power et al. 2012)


@dataclass(frozen=True, eq=False)
class Quality:
    """A summary of a series in its own units, less each column's mean over the fitted volumes.

    A regression acts on time alone, so the covariance between volumes gives its exact effect.
    That of adaptive denoising follows from products with its amplitudes s, once those are added.
    """

    carpet: NDArray[np.float32]  # input volumes x a few evenly spaced columns
    covariance: NDArray[np.float32]  # input volumes x input volumes, averaged over all columns
    adaptive_carpet: NDArray[np.float32] | None = None  # s in the carpet's columns
    adaptive_cross: NDArray[np.float64] | None = None  # volumes x components: the mean of y s'
    adaptive_gram: NDArray[np.float64] | None = None  # components x components: the mean of s s'
    adaptive_dof: NDArray[np.float64] | None = None  # the mean that each component takes
    adaptive_design: NDArray[np.float64] | None = None  # the model's, from which those four came
    veins: NDArray[np.float16] | None = None  # volumes x the voxels of the systemic regressor
    veins_prior: NDArray[np.float32] | None = None  # those voxels x components

    @property
    def optional_arrays(self) -> dict[str, NDArray]:
        """The known arrays of those that a later pass over the series can make again."""
        names = (each.name for each in fields(self) if each.default is None)
        return {name: array for name in names if (array := getattr(self, name)) is not None}


def measure_quality(
    data: NDArray[np.float32], dropped: Sequence[int], workers: Workers = SERIAL
) -> Quality:
    """Summarize input volumes x columns, passing over columns that are constant or not finite."""
    fitted = np.isin(np.arange(len(data)), dropped, invert=True)
    usable = np.zeros(data.shape[1], bool)

    def scatter(columns: slice) -> NDArray[np.float32]:
        with np.errstate(invalid="ignore", over="ignore"):
            block = _centre(data[:, columns], fitted)
            energy = np.square(block[fitted]).sum(axis=0)
        usable[columns] = np.isfinite(energy) & (energy > 0)
        block[:, ~usable[columns]] = 0
        return block @ block.T

    total = workers.sum(scatter, data.shape[1])
    kept = np.flatnonzero(usable)
    sample = _centre(data[:, kept[_shown(len(kept))]], fitted)
    return Quality(sample, (total / max(len(kept), 1)).astype(np.float32))


@dataclass(frozen=True, eq=False)
class Removal:
    """What a method subtracts, `regressors @ s`, with the products of its amplitudes s."""

    regressors: NDArray[np.float64]  # volumes x noise components
    cross: NDArray[np.float64]  # volumes x noise components: the mean of y s'
    gram: NDArray[np.float64]  # the mean of s s'
    degrees_of_freedom: float  # effective, as a mean over the columns


def with_adaptive(
    quality: Quality,
    series: Volumes,
    model: AdaptiveModel,
    noise: NDArray[np.bool_],
    spaces: Sequence[Space],
    workers: Workers,
) -> tuple[Quality, SolvedImage, NDArray[np.float32]]:
    """Call `solve_image`, and add the products of its amplitudes in the first space, the fit's.

    The series in that space is returned too, as centred volumes x columns.
    """
    fitted, positions = model.fitted, positions_of(spaces[0])
    data = np.empty((len(fitted), len(positions)), np.float32)

    def remembered() -> Volumes:
        for row, volume in zip(data, series, strict=True):
            row[:] = volume.ravel(order="F").take(positions)
            yield volume

    def products(columns: slice) -> NDArray[np.float32]:
        amplitudes = solution.amplitudes[positions[columns]]
        data[:, columns] = _centre(data[:, columns], fitted)
        return np.vstack([data[:, columns], amplitudes.T]) @ amplitudes

    solution = solve_image(remembered(), model, noise, spaces, workers)
    cross, gram = np.split(workers.sum(products, len(positions)) / len(positions), [len(data)])
    if quality.veins is None:  # a surface run may have those of its volume
        some = evenly(len(positions), min(len(positions), CANDIDATES))
        veins, chosen = sample_voxels(data, some, model.trends, fitted)
        quality = replace(quality, veins=veins, veins_prior=solution.prior[some[chosen]])
    shown = positions[_shown(len(positions))]
    quality = replace(
        quality,
        adaptive_carpet=np.ascontiguousarray(solution.amplitudes[shown].T),
        adaptive_cross=cross,
        adaptive_gram=gram,
        adaptive_dof=solution.mean_shares,
        adaptive_design=model.design,
    )
    return quality, solution, data


def positions_of(space: Space) -> NDArray[np.intp]:
    """Return each column's place among an image's voxels, in NIfTI's order."""
    return np.ravel_multi_index(np.nonzero(space.mask), space.mask.shape, order="F")


def known_methods(quality: Quality, fit: Decomposition) -> tuple[str, ...]:
    """The methods whose effect can be computed from `quality`, from the most recommended on."""
    has_products = quality.adaptive_dof is not None or not fit.n_components
    return tuple(name for name, method in METHODS.items() if has_products or not method.shrinks)


def removal(quality: Quality, fit: Decomposition, noise: NDArray[np.bool_], method: str) -> Removal:
    """Describe what one of the `known_methods` removes with these labels."""
    shrinks = METHODS[method].shrinks
    plain = regression(fit.mixing, fit.dropped, noise, "nonaggr" if shrinks else method)
    courses, estimator = plain.regressors, plain.estimator
    if not (shrinks and noise.any()):
        products = quality.covariance @ estimator.T
        return Removal(courses, products, estimator @ products, plain.degrees_of_freedom)
    cross, gram, dof = quality.adaptive_cross, quality.adaptive_gram, quality.adaptive_dof
    if cross is None or gram is None or dof is None:
        raise ValueError("this fit's quality has no products of adaptive denoising")
    removed = round(float(dof[noise].sum()), 2)
    return Removal(courses, cross[:, noise], gram[noise][:, noise], removed)


def _shown(count: int) -> NDArray[np.intp]:
    return evenly(count, min(CARPET_COLUMNS, count))


def _centre(block: NDArray[np.float32], fitted: NDArray[np.bool_]) -> NDArray[np.float32]:
    centred = block - block[fitted.argmax()]
    left_out = centred[~fitted]  # even with a weight of 0, a NaN in them would spread
    centred[~fitted] = np.where(np.abs(left_out) < 1e15, left_out, 0)
    centred -= (fitted / fitted.sum()).astype(np.float32) @ centred
    return centred


def dvars(quality: Quality, model: Removal | None = None) -> NDArray[np.float64]:
    """The root mean square change from the previous volume, in input units. The first is NaN."""
    covariance = _covariance(quality, model)
    variance = np.diagonal(covariance)
    change = variance[1:] + variance[:-1] - 2 * np.diagonal(covariance, 1)
    return np.concatenate([[np.nan], np.sqrt(np.maximum(change, 0))])


def variance_removed(quality: Quality, model: Removal, dropped: Sequence[int]) -> float:
    """The share of the temporal variance in the mask that denoising takes out."""
    before, after = (
        np.delete(np.diagonal(_covariance(quality, each)), list(dropped)).sum()
        for each in (None, model)
    )
    return float(1 - after / before)


def carpet(quality: Quality, dropped: Sequence[int]) -> NDArray[np.float64]:
    """Return the carpet plot's volumes x columns, in each column's standard deviations."""
    sample = quality.carpet.astype(np.float64)
    spread = np.delete(sample, list(dropped), axis=0).std(axis=0)
    return sample / np.where(spread > 0, spread, np.inf)


def framewise_displacement(motion: NDArray[np.float64]) -> NDArray[np.float64]:
    """Power's displacement in mm, from translations (mm) and rotations (rad). The first is NaN."""
    steps = np.abs(np.diff(motion, axis=0))
    moved = steps[:, :3].sum(axis=1) + HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1)
    return np.concatenate([[np.nan], moved])


def _covariance(quality: Quality, model: Removal | None) -> NDArray[np.float64]:
    covariance = quality.covariance.astype(np.float64)
    if model is None:
        return covariance
    shared = (model.cross - 0.5 * model.regressors @ model.gram) @ model.regressors.T
    return covariance - shared - shared.T
