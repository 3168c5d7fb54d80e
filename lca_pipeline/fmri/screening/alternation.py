"""Refuse a series that interleaves two contrasts, as ASL and VASO do.

Their signal is the difference between neighbouring volumes, which the labels take for noise.
"""

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError

# Of the volumes, this share must lie to the expected side of their neighbours. Real BOLD runs
# reach 0.6, and 0.93 or more once every other volume is darkened by up to 0.3%.
_LEAST_AGREEMENT = 0.85
_LEAST_T = 15.0  # which keeps chance out of short runs
# Of the brightness, divided by the volumes: 0.1% for 100. Breathing at half the rate of the
# volumes makes them alternate too, but it soon falls out of step.
_LEAST_CHANGE = 0.1
_SPLIT = (
    "Only BOLD series of one contrast can be cleaned. For ASL or VASO, put each kind of volume "
    "into a series of its own, and fit those with their own, longer repetition time"
)


def refuse_alternation(
    data: NDArray[np.float32], volumes: NDArray[np.intp], responses: NDArray[np.float64] | None
) -> None:
    """Refuse a series whose `volumes` are darker and brighter in turn, unless its task is so."""
    level = np.full(len(data), np.nan)
    for volume in volumes:
        row = data[volume, :: 1 + data.shape[1] // 20_000]
        level[volume] = np.nan_to_num(row, posinf=0, neginf=0).mean(dtype=np.float64)
    change = _alternation(level)
    if change <= _LEAST_CHANGE * abs(np.nanmedian(level)) / len(volumes):
        return
    if responses is None or not any(_alternation(r) > r.std() for r in responses.T):
        cause = "Its volumes alternate: every other one is darker, as in ASL or VASO"
        raise InputError(cause, _SPLIT)


def _alternation(level: NDArray[np.float64]) -> float:
    """Return the difference between odd and even volumes, or 0 if it does not hold throughout."""
    steps = np.diff(level, 2) / 2 * (-1) ** np.arange(len(level) - 2)
    if not len(steps := steps[~np.isnan(steps)]):
        return 0.0
    usual = float(np.median(steps))
    error = 1.4826 * np.median(np.abs(steps - usual)) / np.sqrt(len(steps))
    holds = np.mean(steps * usual > 0) >= _LEAST_AGREEMENT and abs(usual) > _LEAST_T * error
    return abs(usual) if holds else 0.0


def require_neighbours(kept: NDArray[np.intp]) -> None:
    """Refuse a series whose usable volumes hardly ever follow one another."""
    if np.mean(np.diff(kept) == 1) < 0.1:
        cause = "Its usable volumes alternate with dark or damaged ones, so it has no time courses"
        raise InputError(cause, _SPLIT)
