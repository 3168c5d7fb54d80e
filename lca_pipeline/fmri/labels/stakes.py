"""What each component's label decides: its share of the grey matter's signal, and of the task."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct

from lca_pipeline.fmri.decomposition import Decomposition
from lca_pipeline.fmri.gaps import bridged

BAND = (1 / 128, 0.1)  # Hz. Analyses filter out what is slower, and BOLD has little that is faster
SAMPLED_COLUMNS = 30_000  # about so many are enough
DIMMEST = 1 / 3  # of the mask, which is about the share of white matter and rim


class Stakes(NamedTuple):
    """Shares from 0 to 1, one for each component."""

    grey: NDArray[np.float64]  # of the variance within `BAND`, in the average grey-matter voxel
    task: NDArray[np.float64]  # of the squared effects there, for the condition that it holds most


def label_stakes(
    fit: Decomposition, mean: NDArray, regressors: NDArray[np.float64], repetition_time: float
) -> Stakes:
    """Estimate what removing each component takes from the series, from the fit alone.

    `mean` has a value for each column, and `regressors` is volumes x conditions. What the
    components leave counts as white noise.
    """
    if not fit.n_components:
        return Stakes(np.zeros(0), np.zeros(0))
    courses, design = (_cosines(each, fit.fitted) for each in (fit.mixing, regressors))
    courses *= np.sqrt(fit.variance_explained / (courses**2).sum(axis=0))
    noise = max(1 - fit.variance_explained.sum(), 0.01) / len(courses)  # in each cosine
    hertz = np.arange(1, len(courses) + 1) / (2 * (len(courses) + 1) * repetition_time)
    in_band = (hertz > BAND[0]) & (hertz <= BAND[1])

    power = (courses[in_band] ** 2).sum(axis=0)
    sample = slice(None, None, len(mean) // SAMPLED_COLUMNS | 1)  # odd, or stripes would alias
    squares = fit.maps[:, sample] ** 2
    variance = power @ squares + noise * max(in_band.sum(), 1)
    weights = _grey_matter(mean[sample], variance) / variance
    reach = squares @ weights

    # A design that is itself slow is not analysed with the usual filter.
    fast = design * (hertz > BAND[0])[:, None]
    is_slow = (fast**2).sum(axis=0) < 0.5 * (design**2).sum(axis=0)
    estimator = np.linalg.pinv(np.where(is_slow, design, fast)[:, design.std(axis=0) > 1e-9])
    effects = (estimator @ courses) ** 2 * reach
    total = effects.sum(axis=1) + noise * (estimator**2).sum(axis=1) * weights.sum()
    return Stakes(power * reach, (effects / total[:, None]).max(axis=0, initial=0))


def _cosines(series: NDArray[np.float64], fitted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Transform volumes x series to cosines x series, from the slowest on and without the mean."""
    return dct(bridged(series, fitted), axis=0, norm="ortho")[1:]


def _grey_matter(mean: NDArray, variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weigh evenly the columns that are not dim, and that fluctuate more than most of those.

    Tissue maps would do better, but many runs have none, and a study needs one measure for all.
    """
    bright = mean >= np.quantile(mean, DIMMEST)
    grey = bright & (variance >= np.median(variance[bright]))
    return grey / grey.sum()
