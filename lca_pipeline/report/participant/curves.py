"""What is plotted beside a map: time courses, spectra, head motion and densities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.denoising.quality import Quality, carpet, dvars, framewise_displacement
from lca_pipeline.fmri.denoising.regression import least_squares
from lca_pipeline.fmri.gaps import filled, follows
from lca_pipeline.fmri.metrics.task import Design
from lca_pipeline.report.page import pack, short
from lca_pipeline.settings.methods import METHODS

BINS = 64
DENSITY_KNEE = 4.0  # standard deviations; beyond it the axis, and the bins, turn logarithmic
CARPET_STEP = 0.125  # standard deviations


def conditions(design: Design, fitted: NDArray[np.bool_]) -> tuple[list[str], NDArray[np.float64]]:
    """The names and the volumes x regressors of the predictions that vary within the fit."""
    names, regressors = list(design.names), design.regressors
    if len(names) > 1:
        names = ["all events", *names]
        regressors = np.column_stack([design.all_events, regressors])
    varies = np.flatnonzero(np.ptp(regressors[fitted], axis=0) > 0)
    return [names[index] for index in varies], regressors[:, varies]


def course_data(values: NDArray[np.float64], fitted: NDArray[np.bool_]) -> dict[str, Any]:
    """A time course in its own standard deviations, and its power at each frequency in percent."""
    standard = (values - values[fitted].mean()) / (values[fitted].std() or 1)
    regular = filled(np.where(fitted, standard, 0)[:, None], fitted)[:, 0]
    power = np.abs(np.fft.rfft(regular)[1:]) ** 2
    return {
        "course": np.where(fitted, standard, np.nan).round(2),
        "spectrum": (100 * power / (power.sum() or 1)).round(2),
    }


def motion_data(motion: NDArray[np.float64]) -> dict[str, Any]:
    return {
        "displacement": short([framewise_displacement(motion)]),
        "translation": short(motion[:, :3].T),
        "rotation": short(np.degrees(motion[:, 3:].T)),
    }


def density_data(fit: Decomposition, index: int) -> dict[str, Any]:
    values = np.arcsinh(fit.maps[index] / DENSITY_KNEE)
    reach = float(np.arcsinh(3.5 / DENSITY_KNEE))
    low, high = min(float(values.min()), -reach), max(float(values.max()), reach)
    bins = ((values - low) * (BINS / (high - low))).astype(np.intp)
    counts = np.bincount(np.minimum(bins, BINS - 1), minlength=BINS)
    edges = DENSITY_KNEE * np.sinh(np.linspace(low, high, BINS + 1))
    return {
        "edges": short(edges),
        "histogram": short(counts / np.diff(edges) / len(values), 3),
        "grid": fit.density_grid[index].round(2),
        "fitted": fit.log_density[index].round(2),
    }


def cleaning_data(fit: Decomposition, quality: Quality) -> dict[str, Any]:
    """What regression.js needs to denoise the carpet and the DVARS with any labels."""
    fitted = fit.fitted
    sample = carpet(quality, fit.dropped) * fitted[:, None]
    # In the order of their agreement with the mean, so that shared events form bands.
    order = np.argsort(-(sample.mean(axis=1) @ sample).round(6), kind="stable")
    # The step from a dummy volume would dwarf every other.
    steady = follows(fitted)
    energy = float(np.diagonal(quality.covariance)[fitted].sum(dtype=np.float64))
    codes = np.clip(np.round(sample[:, order].T / CARPET_STEP), -127, 127)
    data = {
        "carpet": pack(codes, np.int8, repetitive=False),
        "carpetStep": CARPET_STEP,
        "dvars": short(np.where(steady, dvars(quality), np.nan), 6),
        "scale": np.sqrt(energy),
    }
    if not fit.n_components:
        return data

    def products(cross: Any, gram: Any, weights: NDArray) -> dict[str, str]:
        matrices = {"cross": cross / energy, "gram": gram / energy, "weights": weights.T[order]}
        return {name: pack(m, np.float32, repetitive=False) for name, m in matrices.items()}

    plain = least_squares(fit.mixing, fit.dropped)
    cross = quality.covariance.astype(np.float64) @ plain.estimator.T
    data["courses"] = pack(plain.regressors.T, np.float32, repetitive=False)
    data["leastSquares"] = products(cross, plain.estimator @ cross, plain.estimator @ sample)
    if quality.adaptive_carpet is not None:
        spread = quality.carpet[fitted].std(axis=0, dtype=np.float64)
        weights = quality.adaptive_carpet / np.where(spread > 0, spread, np.inf)
        data["posterior"] = products(quality.adaptive_cross, quality.adaptive_gram, weights)
    return data | {"shrinking": [name for name, method in METHODS.items() if method.shrinks]}
