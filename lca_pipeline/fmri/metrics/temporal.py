"""Features of time courses. Time courses are volumes x components.

The volumes are evenly spaced, except where `fitted` marks those that count.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.gaps import Mask, changes, follows
from lca_pipeline.fmri.metrics.task import correlate

LOWEST_HZ = 0.01  # slower changes are drift, as in ICA-AROMA
FAST_HZ = 0.1  # the haemodynamic response passes little above this
FASTEST_TASK_HZ = 0.15  # the canonical response passes about 2% of its peak power here
FASTEST_BLOCKS_HZ = 0.09  # aliased pulses near 0.1 Hz can be as steady as a task
FEWEST_CHANGES = 5  # of fewer, any two are a large share
FEWEST_CYCLES = 5  # a few jerks of the head can pass for fewer
LOW_PASSED = 0.3  # of fast_power: in an unfiltered run, some artifact has 1 or more
SUBSAMPLES, SUBSAMPLE_SHARE = 200, 0.9  # ICA-AROMA takes 1,000 of this share of the volumes
USUAL_VOLUMES = 100  # in a shorter run, measures that rise by chance are corrected for that


def motion_correlation(
    timecourses: NDArray[np.float64], motion: NDArray[np.float64], fitted: Mask | None = None
) -> NDArray[np.float64]:
    """The largest |r| with a model of head motion, as ICA-AROMA defines it (Pruim et al. 2015).

    The model holds the six parameters and their differences, each also shifted by a volume
    either way; its squares are compared with the squared time course. Averaging over
    subsamples of the volumes keeps a single jump from deciding. NaN if nothing moves.
    """
    fitted = np.ones(len(motion), bool) if fitted is None else fitted
    timecourses, motion = timecourses[fitted], motion[fitted]
    if not np.ptp(motion, axis=0).any():
        return np.full(timecourses.shape[1], np.nan)
    after_gap = np.flatnonzero(~follows(fitted)[fitted])[1:]
    steps = np.diff(motion, axis=0, prepend=motion[:1])
    steps[after_gap] = 0
    terms = np.hstack([motion, steps])
    earlier, later = np.pad(terms[:-1], ((1, 0), (0, 0))), np.pad(terms[1:], ((0, 1), (0, 0)))
    earlier[after_gap], later[after_gap - 1] = terms[after_gap], terms[after_gap - 1]
    model = np.hstack([terms, earlier, later])
    rng = np.random.default_rng(0)
    total = np.zeros(timecourses.shape[1])
    for _ in range(SUBSAMPLES):
        rows = rng.permutation(len(timecourses))[: round(SUBSAMPLE_SHARE * len(timecourses))]
        own, moved = timecourses[rows], model[rows]
        r = np.nan_to_num(np.hstack([correlate(own, moved), correlate(own**2, moved**2)]))
        total += np.abs(r).max(axis=1)
    return _as_in_usual_run(total / SUBSAMPLES, len(timecourses), _chance_motion)


def _as_in_usual_run(
    values: NDArray[np.float64], n_volumes: int, chance: Callable[[int], float]
) -> NDArray[np.float64]:
    """Rescale a short run's values so that their chance level is a usual run's. 1 stays 1."""
    if n_volumes >= USUAL_VOLUMES:
        return values
    return np.interp(values, [0, chance(n_volumes), 1], [0, chance(USUAL_VOLUMES), 1])


def _chance_motion(n_volumes: int) -> float:
    """About the 99th percentile of the largest of 72 unrelated |r|, half of them of squares."""
    return float(np.tanh(4.2 / np.sqrt(max(n_volumes - 3, 1))))


def power_spectrum(timecourses: NDArray[np.float64]) -> NDArray[np.float64]:
    """The squared FFT magnitude without the zero bin. As in MELODIC, an odd length gains a 0."""
    length = len(timecourses) + len(timecourses) % 2
    return np.abs(np.fft.rfft(timecourses, length, axis=0)[1:]) ** 2


def high_frequency_content(timecourses: NDArray[np.float64], tr: float) -> NDArray[np.float64]:
    """ICA-AROMA's frequency that halves the power above 0.01 Hz: 0 there, and 1 at Nyquist."""
    power, nyquist = power_spectrum(timecourses), 0.5 / tr
    frequencies = nyquist * np.arange(1, len(power) + 1) / len(power)
    above = frequencies > LOWEST_HZ
    if not above.any():
        return np.full(timecourses.shape[1], np.nan)
    cumulative = np.cumsum(power[above], axis=0)
    middle = np.abs(cumulative - cumulative[-1] / 2).argmin(axis=0)
    return (frequencies[above][middle] - LOWEST_HZ) / (nyquist - LOWEST_HZ)


def fast_power(timecourses: NDArray[np.float64], tr: float) -> NDArray[np.float64]:
    """The mean power above 0.1 Hz over that above 0.01 Hz: 1 for white noise at any TR."""
    power = power_spectrum(timecourses)
    frequencies = np.arange(1, len(power) + 1) / (2 * len(power) * tr)
    if frequencies[-1] <= FAST_HZ:
        return np.full(timecourses.shape[1], np.nan)
    overall = power[frequencies > LOWEST_HZ].mean(axis=0)
    return power[frequencies > FAST_HZ].mean(axis=0) / np.where(overall > 0, overall, np.nan)


def whiteness(timecourses: NDArray[np.float64], tr: float) -> NDArray[np.float64]:
    """`fast_power` without one clock-steady rhythm that a rapid task could have evoked.

    What is left of a task's component is slow, like any BOLD signal. A pulse or breath wanders in
    frequency, and what lies under a steady one is white. NaN if none of the run's time courses is
    fast, as after a low-pass filter: being slow then says nothing.
    """
    fast = fast_power(timecourses, tr)
    frequencies, amplitudes = _sinusoids(timecourses - timecourses.mean(axis=0), tr)
    band = np.flatnonzero((frequencies > 0.95 * FAST_HZ) & (frequencies < FASTEST_TASK_HZ))
    if not len(band) or (fast < LOW_PASSED).all():
        return np.full(len(fast), np.nan)
    peaks = band[np.abs(amplitudes[band]).argmax(axis=0)]
    waves = np.exp(2j * np.pi * np.outer(tr * np.arange(len(timecourses)), frequencies[peaks]))
    rhythms = (amplitudes[peaks, np.arange(len(peaks))] * waves).real
    return np.minimum(fast, fast_power(timecourses - rhythms, tr))


def periodicity(timecourses: NDArray[np.float64], tr: float) -> NDArray[np.float64]:
    """The share of the detrended variance in one slow, steady rhythm and its second harmonic."""
    detrended = detrend(timecourses)
    frequencies, amplitudes = _sinusoids(detrended, tr)
    slowest = max(FEWEST_CYCLES / (tr * len(timecourses)), LOWEST_HZ)
    power = np.abs(amplitudes[frequencies < FASTEST_BLOCKS_HZ]) ** 2 / 2
    harmonics = power[::2]
    power[: len(harmonics)] += harmonics
    power, variance = power[frequencies[: len(power)] > slowest], detrended.var(axis=0)
    if not len(power):
        return np.full(len(variance), np.nan)
    return np.minimum(power.max(axis=0) / np.where(variance > 0, variance, np.nan), 1)


def detrend(timecourses: NDArray[np.float64]) -> NDArray[np.float64]:
    time = np.linspace(-1, 1, len(timecourses))
    centred = timecourses - timecourses.mean(axis=0)
    return centred - np.outer(time, time @ centred / (time @ time))


def _sinusoids(centred: NDArray[np.float64], tr: float) -> tuple[NDArray, NDArray[np.complex128]]:
    """Return frequencies in Hz, 8 times finer than the FFT's, and the amplitudes at them."""
    length = 8 * len(centred)
    return np.fft.rfftfreq(length, tr), 2 / len(centred) * np.fft.rfft(centred, length, axis=0)


def spikiness(timecourses: NDArray[np.float64], fitted: Mask | None = None) -> NDArray[np.float64]:
    """The share of the squared changes between volumes that the two largest hold.

    A spike is one step up and one down, so it scores near 1, as a sudden shift does.
    """
    steps = np.diff(timecourses, axis=0) if fitted is None else changes(timecourses, fitted)
    if len(steps) < FEWEST_CHANGES:
        return np.full(timecourses.shape[1], np.nan)
    return _as_in_usual_run(_two_largest(steps), len(steps) + 1, _chance_spikiness)


def _chance_spikiness(n_volumes: int) -> float:
    """The 99th percentile for white noise."""
    noise = np.random.default_rng(0).standard_normal((n_volumes, 4000))
    return float(np.quantile(_two_largest(np.diff(noise, axis=0)), 0.99))


def _two_largest(steps: NDArray[np.float64]) -> NDArray[np.float64]:
    squares = np.sort(steps**2, axis=0)
    total = squares.sum(axis=0)
    return squares[-2:].sum(axis=0) / np.where(total > 0, total, np.nan)
