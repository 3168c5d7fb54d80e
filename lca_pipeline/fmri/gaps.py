"""Time courses with gaps, where volumes were censored or damaged.

Joining the stretches on either side of a gap would make a jump that never happened. Arrays have
a row for each input volume, and `fitted` marks those that entered the fit.
"""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Mask = NDArray[np.bool_]

AR_ORDER = 6  # enough for a slow response beside a rhythm, such as breathing
FEWEST_PAIRS = 20  # of volumes, from which a further coefficient is estimated


def follows(fitted: Mask) -> Mask:
    """Mark the fitted volumes that directly follow a fitted one."""
    return fitted & np.append(False, fitted[:-1])


def changes(values: NDArray[np.float64], fitted: Mask) -> NDArray[np.float64]:
    """Return the differences between adjacent fitted volumes."""
    return np.diff(values, axis=0)[follows(fitted)[1:]]


def span(fitted: Mask) -> slice:
    """Select the volumes from the first fitted one to the last."""
    volumes = np.flatnonzero(fitted)
    return slice(volumes[0], volumes[-1] + 1)


def bridged(timecourses: NDArray[np.float64], fitted: Mask) -> NDArray[np.float64]:
    """Return the `span` of volumes x time courses with its gaps filled, for spectra and lags."""
    return filled(timecourses, fitted)[span(fitted)]


def interpolate_dropped(volumes: Iterator[NDArray], dropped: Collection[int]) -> Iterator[NDArray]:
    """Yield the volumes, with each dropped one on the line between its nearest kept neighbours.

    At either end of the run it is the nearest kept volume. Left as it was, a blank or bright
    volume would be a spike that takes over any regression which does not censor it.
    """
    before, waiting = None, 0
    for index, volume in enumerate(volumes):
        if index in dropped:
            waiting += 1
            continue
        start = volume if before is None else before
        for step in range(1, waiting + 1):
            yield start + (volume - start) * (step / (waiting + 1))
        before, waiting = volume.copy(order="K") if index + 1 in dropped else None, 0
        yield volume
    if before is not None:
        yield from (before.copy(order="K") for _ in range(waiting))


def filled(timecourses: NDArray[np.float64], fitted: Mask) -> NDArray[np.float64]:
    """Fill the gaps within the `span` of volumes x time courses, and copy the other volumes.

    A gap gets a seeded draw from the time course's own autoregressive model, given the volumes
    around it. Unlike zeros or an interpolation, that keeps the spectrum and the tails.
    """
    timecourses = timecourses.copy()
    inner, known = timecourses[span(fitted)], fitted[span(fitted)]
    if not known.all():
        line = np.vander(np.linspace(-1, 1, len(known)), 2)
        trends = line @ np.linalg.lstsq(line[known], inner[known])[0]
        for column, trend in zip(inner.T, trends.T, strict=True):
            column[~known] = trend[~known] + _draw_missing(np.where(known, column - trend, np.nan))
    return timecourses


def _draw_missing(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Draw the NaNs of a centred series from their Gaussian distribution, given the rest."""
    taps, spread = autoregression(values)
    order = len(taps) - 1
    values = np.pad(values, order, constant_values=np.nan)  # the run's surroundings are unknown too
    missing = np.flatnonzero(np.isnan(values))
    # The series' precision matrix is banded, and holds the autocorrelation of the taps.
    band = np.correlate(taps, taps, "full")
    lags = missing - np.array([np.roll(missing, shift) for shift in range(order, -1, -1)])
    root = linalg.cholesky_banded(np.append(band[order:], 0)[lags.clip(0, order + 1)])
    from_known = np.convolve(np.nan_to_num(values), band)[missing + order]
    noise = spread * np.random.default_rng(0).standard_normal(len(missing))
    drawn = linalg.solve_banded((0, order), root, noise)
    drawn -= linalg.cho_solve_banded((root, False), from_known)
    return drawn[order : len(drawn) - order]


def autoregression(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Fit a whitening filter by Burg's method between the NaNs. Return it and its output's SD."""
    forward, backward, variance = values[1:], values[:-1], float(np.nanvar(values))
    taps: NDArray[np.float64] = np.ones(1)
    for _ in range(AR_ORDER):
        both = np.isfinite(forward + backward)
        energy = np.sum(forward[both] ** 2 + backward[both] ** 2)
        if both.sum() < FEWEST_PAIRS or not energy:
            break
        reflection = float(np.clip(-2 * forward[both] @ backward[both] / energy, -0.995, 0.995))
        taps = np.append(taps, 0) + reflection * np.append(taps, 0)[::-1]
        variance *= 1 - reflection**2
        forward, backward = forward + reflection * backward, backward + reflection * forward
        forward, backward = forward[1:], backward[:-1]
    return taps, float(np.sqrt(variance))
