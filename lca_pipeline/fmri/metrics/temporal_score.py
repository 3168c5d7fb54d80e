"""How much a time course looks like noise, learned from labelled MELODIC components.

The labels are by Liu, Zhen, Yang, Bai and Liu (2019; OpenNeuro ds001769, CC0). The model is a
multinomial logistic regression over kinds of signal and of noise, and the score is the summed
probability of the noise kinds. `training/temporal_score.py` writes its weights.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from io import StringIO
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from lca_pipeline.fmri.metrics.temporal import FASTEST_TASK_HZ, detrend

MODEL_FILE = "temporal_score.tsv"
MIN_VOLUMES = 10
# One model for each sampling interval in seconds, with the edges of its bands in Hz.
BANDS = {
    2.0: (0.002, 0.006, 0.011, 0.018, 0.03, 0.045, 0.065, 0.09, 0.12, 0.15, 0.185, 0.215, 0.25),
    3.0: (0.002, 0.006, 0.011, 0.018, 0.03, 0.045, 0.065, 0.09, 0.12, 1 / 6),
}
SLOWEST_TR_OF_FAST_MODEL = 2.2  # beyond it, too little of the top band is sampled
POWER_FLOOR = 0.01  # of the mean density, so that a band emptied by a filter is no outlier


@dataclass(frozen=True, eq=False)
class Model:
    """A kind's log odds are its intercept plus its weights times the features."""

    noise: NDArray[np.bool_]  # one for each kind
    intercepts: NDArray[np.float64]
    weights: NDArray[np.float64]  # features x kinds

    def score(self, features: NDArray[np.float64]) -> NDArray[np.float64]:
        probabilities = special.softmax(self.intercepts + features @ self.weights, axis=1)
        return np.minimum(probabilities[:, self.noise].sum(axis=1), 1)


def temporal_noise_score(timecourses: ArrayLike, tr: float) -> NDArray[np.float64]:
    """Score each time course from 0 (like BOLD signal) to 1 (like an artifact).

    A score depends neither on the other columns nor on its own sign, scale, mean or linear trend.

    Parameters
    ----------
    timecourses : array of shape (n_volumes, n_components) or (n_volumes,)
        At least 10 volumes.
    tr : float
        Repetition time in seconds.

    Returns
    -------
    scores : array of shape (n_components,)
        A column with nothing but a mean and a linear trend scores 1.

    References
    ----------
    The training labels are from Liu, Zhen, Yang, Bai and Liu (2019). A manually denoised
    audio-visual movie watching fMRI dataset for the studyforrest project. Scientific Data 6, 295.

    Examples
    --------
    >>> import numpy as np
    >>> from lca_pipeline import temporal_noise_score
    >>> white = np.random.default_rng(0).normal(size=300)
    >>> smooth = np.convolve(white, np.hanning(9), "same")
    >>> (temporal_noise_score(np.column_stack([smooth, white]), tr=2.0) > 0.5).tolist()
    [False, True]
    """
    timecourses = _checked(timecourses, tr)
    scores = np.ones(timecourses.shape[1])
    varies = detrend(timecourses).std(axis=0) > 1e-10 * np.abs(timecourses).max(axis=0)
    if varies.any():
        features = np.column_stack(list(describe(timecourses[:, varies], tr).values()))
        scores[varies] = _model(model_interval(tr)).score(features)
        scores[varies] = np.maximum(scores[varies], _too_fast(timecourses[:, varies], tr))
    return scores


def _too_fast(timecourses: NDArray[np.float64], tr: float) -> NDArray[np.float64]:
    """A least score from the share of power that is too fast for BOLD, as in a pure tone."""
    power = fft.dct(detrend(timecourses), axis=0, norm="ortho") ** 2
    fast = np.arange(len(timecourses)) / (2 * len(timecourses) * tr) > FASTEST_TASK_HZ
    return np.minimum(power[fast].sum(axis=0) / power.sum(axis=0), 1) ** 4


def _checked(timecourses: ArrayLike, tr: float) -> NDArray[np.float64]:
    timecourses = np.asarray(timecourses, np.float64)
    timecourses = timecourses[:, None] if timecourses.ndim == 1 else timecourses
    if timecourses.ndim != 2 or len(timecourses) < MIN_VOLUMES:
        raise ValueError(
            f"timecourses must be volumes x components with at least {MIN_VOLUMES} volumes, "
            f"not of shape {timecourses.shape}"
        )
    if not np.isfinite(timecourses).all():
        raise ValueError("timecourses must not contain NaN or infinity")
    if not 0 < tr <= 100:
        raise ValueError(f"tr must be the repetition time in seconds, not {tr}")
    return timecourses


def model_interval(tr: float) -> float:
    """The sampling interval of the model that serves a repetition time."""
    return 2.0 if tr <= SLOWEST_TR_OF_FAST_MODEL else 3.0


def describe(timecourses: NDArray[np.float64], tr: float) -> dict[str, NDArray[np.float64]]:
    """Compute the model's features, in seconds and hertz, as if sampled at the model's interval."""
    interval = model_interval(tr)
    tr, edges = min(tr, 3.0), BANDS[interval]
    cosines = fft.dct(detrend(timecourses), axis=0, norm="ortho")
    frequencies = np.arange(len(timecourses)) / (2 * len(timecourses) * tr)
    cosines[frequencies < edges[0]] = 0
    slow, fast = frequencies[:, None] < 0.02, frequencies[:, None] >= 0.1
    level, *parts = (
        _standardize(fft.idct(cosines * within, axis=0, norm="ortho"))
        for within in (True, slow, ~slow & ~fast, fast)
    )
    lag = int(np.clip(round(interval / tr), 1, len(timecourses) // 5))
    return (
        _spectrum(cosines**2, frequencies, edges)
        | _shape(level, lag)
        | _shape_by_band(level, lag, *parts)
    )


def _spectrum(
    power: NDArray[np.float64], frequencies: NDArray[np.float64], edges: tuple[float, ...]
) -> dict[str, NDArray[np.float64]]:
    """Log density in each band, where white noise has 0, and summaries of the spectrum.

    Power above the last band is spread over all of them, as aliasing would do on average.
    """
    step = frequencies[1]
    share = power / np.maximum(power.sum(axis=0), np.finfo(float).tiny)
    beyond = share[frequencies > edges[-1]].sum(axis=0)
    density = share * edges[-1] / step + beyond + POWER_FLOOR

    def mean(values: NDArray[np.float64], low: float, high: float) -> NDArray[np.float64]:
        """A bin counts by its overlap with the band, so a short run leaves no band empty."""
        overlap = np.minimum(high, frequencies + step / 2) - np.maximum(low, frequencies - step / 2)
        return np.average(values, axis=0, weights=np.maximum(overlap, 0))

    bands = {f"power_from_{a:g}_hz": np.log(mean(density, a, b)) for a, b in pairwise(edges)}
    # Autocorrelations one and two intervals apart, which need not be whole numbers of volumes.
    first, second = (
        mean(density * np.cos(lag * np.pi * frequencies / edges[-1])[:, None], 0, edges[-1])
        / mean(density, 0, edges[-1])
        for lag in (1, 2)
    )
    return bands | {
        "power_beyond_bands": beyond**2,  # squared: a little breathing in a network is usual
        "flatness": mean(np.log(density), 0.02, edges[-1]),
        "level_memory": first,
        "change_memory": (2 * first - second - 1) / np.maximum(2 - 2 * first, POWER_FLOOR),
    }


def _shape(level: NDArray[np.float64], lag: int) -> dict[str, NDArray[np.float64]]:
    """Tails, asymmetry and bursts of the time course, of its changes, and of theirs."""
    change = _standardize(level[lag:] - level[:-lag])
    bend = _standardize(change[lag:] - change[:-lag])
    features = {}
    for name, values in {"level": level, "change": change, "bend": bend}.items():
        squares, size = values**2, np.abs(values)
        features[f"{name}_kurtosis"] = np.log(np.maximum((squares**2).mean(axis=0), 1))
        features[f"{name}_mean_size"] = size.mean(axis=0)
        features[f"{name}_skew"] = np.sqrt(np.abs((squares * values).mean(axis=0)))
        features[f"{name}_bursts"] = _persistence(size, lag)
    return features


def _shape_by_band(
    level: NDArray[np.float64],
    lag: int,
    slow: NDArray[np.float64],
    middle: NDArray[np.float64],
    fast: NDArray[np.float64],
) -> dict[str, NDArray[np.float64]]:
    """The same below, within and above 0.02 to 0.1 Hz, where BOLD responses lie."""
    skew, change = (middle**3).mean(axis=0), _standardize(level[lag:] - level[:-lag])
    return {
        "slow_mean_size": np.abs(slow).mean(axis=0),
        "middle_mean_size": np.abs(middle).mean(axis=0),
        "middle_skew": np.sqrt(np.abs(skew)),
        "fast_skew": np.sqrt(np.abs((fast**3).mean(axis=0))),
        "fast_size_follows_level": np.abs((_standardize(np.abs(fast)) * level).mean(axis=0)),
        "rises_faster_than_falls": np.tanh(3 * skew) * np.tanh(3 * (change**3).mean(axis=0)),
    }


def _persistence(values: NDArray[np.float64], lag: int) -> NDArray[np.float64]:
    """The autocorrelation over 2 to 5 lags: at any single one, a regular task would dominate."""
    values = _standardize(values)
    shifts = np.minimum(lag * np.arange(2, 6), len(values) - 1)
    return np.mean([(values[shift:] * values[:-shift]).mean(axis=0) for shift in shifts], axis=0)


def _standardize(values: NDArray[np.float64]) -> NDArray[np.float64]:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, np.inf)


@cache
def _model(interval: float) -> Model:
    """Read the weights, which have a row for each interval and feature, and a column per kind."""
    text = files(__package__).joinpath(MODEL_FILE).read_text("utf-8")
    table = pd.read_csv(StringIO(text), sep="\t", comment="#", index_col=[0, 1]).loc[interval]
    return Model(table.columns.str.startswith("noise"), table.values[0], table.values[1:])
