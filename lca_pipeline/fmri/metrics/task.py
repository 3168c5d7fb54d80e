"""The responses that a task predicts, and how closely and how late time courses follow them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.series import Condition, Events, Timing
from lca_pipeline.system.text import counted

# SPM's canonical response: a gamma density of shape 6, less a sixth of one of shape 16.
_HRF_SECONDS = 32.0
_HRF_GRID = np.linspace(0, _HRF_SECONDS, 3201)
_EVENTS_AT_ONCE = 512
SINGLE_TRIALS = "single_trials"
_FEWEST_POOLED = 8  # with fewer one-trial conditions, a chance match stays unlikely
_MOST_BLOCKS = 12  # a design may show each of this many conditions in one or two long blocks
_BLOCK_SECONDS = 10.0
_BASELINE_SHARE, _BASELINE_VOLUMES = 0.1, 60  # either is a baseline, as before an injection
_MAIN_EFFECT_R = 0.5  # with the events unweighted: below it, a regressor misses their response

REACH_SECONDS, STEP_SECONDS = 24.0, 0.25  # the shifts that are tried: up to a dozen lost volumes
LEAST_SECONDS = 2.5  # healthy responses differ this much from the canonical one, at any TR
# Slices that were not corrected lead by up to a TR, and a quick response adds this to it.
EARLY_SECONDS = 1.5
LEAST_R = 0.5  # a weaker match says little about timing
LEAST_DEVIATIONS = 5.0  # beyond chance, as every component is tried at every shift
# The median voxel's r is at most 0.06 in real tasks, and 0.14 or more for breath-holds of 1%.
BRAIN_WIDE_R = 0.1
AS_GOOD = 0.95  # a design that repeats fits at several shifts, and the smallest is taken


@dataclass(frozen=True, eq=False)
class Design:
    """The predicted response to each condition, at every input volume."""

    names: tuple[str, ...]
    regressors: NDArray[np.float64]  # volumes x conditions
    warnings: tuple[Notice, ...] = ()

    @property
    def all_events(self) -> NDArray[np.float64]:
        return self.regressors.sum(axis=1)

    @property
    def informative(self) -> NDArray[np.float64]:
        """Volumes x those of the conditions, and of all events together, that are not flat."""
        every = np.column_stack([self.regressors, self.all_events])
        return every[:, ~is_flat(every)]


def task_design(events: Events, timing: Timing) -> Design:
    """Convolve each condition with the canonical response, in continuous time.

    Written out because importing nilearn's GLM takes longer than a small fit. The tests
    compare the two.
    """
    events = _with_main_effects(_pool_single_trials(events), timing)
    regressors = np.zeros((timing.n_volumes, len(events.conditions)))
    for index, condition in enumerate(events.conditions):
        regressors[:, index] = _response(condition, timing.times)
    names = tuple(condition.name for condition in events.conditions)
    checks = (_late_events, _flat_responses)
    found = [warning for check in checks for warning in check(events, regressors, timing)]
    return Design(names, regressors, (*events.warnings, *found))


def is_flat(regressors: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the columns that stay near one high level with no baseline, or at 0.

    Events without a pause vary only as they begin and end, which any drift would match.
    """
    level = np.median(regressors, axis=0)
    near = np.abs(regressors - level) < 0.1 * np.abs(level)
    resting = np.count_nonzero(np.abs(regressors) < 0.1 * np.abs(level), axis=0)
    has_baseline = resting >= min(_BASELINE_SHARE * len(regressors), _BASELINE_VOLUMES)
    return ((near.mean(axis=0) >= 0.8) & ~has_baseline) | (np.ptp(regressors, axis=0) == 0)


def correlate(timecourses: NDArray[np.float64], regressors: NDArray) -> NDArray[np.float64]:
    """Pearson's r, time courses x regressors. NaN, never 0, where one of them is constant."""
    return np.clip(_unit_columns(timecourses).T @ _unit_columns(regressors), -1, 1)


def strongest(correlations: NDArray[np.float64]) -> NDArray[np.float64]:
    """The signed value of largest size in each row; NaN where a row has none."""
    if not correlations.shape[1]:
        return np.full(len(correlations), np.nan)
    best = np.nan_to_num(np.abs(correlations), nan=-1).argmax(axis=1)
    return correlations[np.arange(len(correlations)), best]


def _pool_single_trials(events: Events) -> Events:
    """Merge many conditions of one or two trials, as one of them would match any spike."""
    rare = [c for c in events.conditions if len(c.onsets) <= 2]
    if len(rare) <= _MOST_BLOCKS:
        rare = [c for c in rare if (c.durations < _BLOCK_SECONDS).all()]
    if len(rare) < _FEWEST_POOLED:
        return events
    pooled = Condition(
        SINGLE_TRIALS, *np.hstack([[c.onsets, c.durations, c.weights] for c in rare])
    )
    note = Notice(
        "single_trials_pooled",
        f"{len(rare)} conditions have only one or two trials each, so they were taken together "
        f"as one, {SINGLE_TRIALS}. To tell kinds of trial apart, name the kinds in trial_type.",
    )
    others = [c for c in events.conditions if c not in rare]
    return Events((*others, pooled), (*events.warnings, note))


def _canonical_hrf() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The response to an impulse and to a step, on `_HRF_GRID`. The step settles at 1."""
    t = _HRF_GRID
    impulse = np.exp(-t) * (t**5 / 120 - t**15 / np.prod(np.arange(1.0, 16)) / 6)
    step = np.concatenate([[0], np.cumsum((impulse[1:] + impulse[:-1]) / 2 * np.diff(t))])
    return impulse / step[-1], step / step[-1]


def _response(condition: Condition, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Predict the response at `times`. An impulse counts as an event of one second, as in SPM."""
    impulse, step = _canonical_hrf()
    response = np.zeros(len(times))
    for start in range(0, len(condition.onsets), _EVENTS_AT_ONCE):
        some = slice(start, start + _EVENTS_AT_ONCE)
        since, durations = times[:, None] - condition.onsets[some], condition.durations[some]
        boxcars = np.interp(since, _HRF_GRID, step) - np.interp(since - durations, _HRF_GRID, step)
        impulses = np.interp(since, _HRF_GRID, impulse, right=0)
        response += (np.where(durations > 0, boxcars, impulses) * condition.weights[some]).sum(1)
    return response


def _late_events(events: Events, _: NDArray[np.float64], timing: Timing) -> Iterator[Notice]:
    onsets = np.concatenate([[], *(condition.onsets for condition in events.conditions)])
    end = timing.start_time + timing.n_volumes * timing.repetition_time
    if late := int(np.count_nonzero(onsets > end)):
        cause = (
            "Check that the onsets are in seconds (not milliseconds) from the first volume, "
            "that the TR is right, and that the scan was not cut short"
        )
        yield Notice(
            "late_events",
            f"{late} of {counted(len(onsets), 'event')} {'starts' if late == 1 else 'start'} after "
            f"the end of the run at {end:g} s (the last at {onsets.max():g} s). {cause}.",
        )


def _flat_responses(events: Events, regressors: NDArray[np.float64], _: Timing) -> Iterator[Notice]:
    names = np.array([condition.name for condition in events.conditions], object)
    absent = np.ptp(regressors, axis=0) == 0
    if listed := ", ".join(names[absent]):
        text = f"No response is predicted within the run for {listed}: the correlation is n/a."
        yield Notice("no_response", text)
    if listed := ", ".join(names[is_flat(regressors) & ~absent]):
        yield Notice(
            "flat_response",
            f"The predicted response to {listed} is nearly flat, as its events leave no "
            "pause, so it cannot show which components follow the task. Tell the conditions "
            "apart in trial_type, and leave out the rows for rest.",
        )


def _with_main_effects(events: Events, timing: Timing) -> Events:
    """Add a condition's events unweighted, if weights of both signs leave out what all evoke."""
    mixed = [
        c for c in events.conditions if c.weights.min(initial=0) < 0 < c.weights.max(initial=0)
    ]
    if not mixed:
        return events
    given = np.column_stack([_response(each, timing.times) for each in events.conditions])
    added = []
    for each in mixed:
        alike = replace(each, name=f"{each.name}_unweighted", weights=np.ones(len(each.onsets)))
        plain = _response(alike, timing.times)[:, None]
        r = correlate(plain, np.column_stack([given, given.sum(axis=1)]))
        if not is_flat(plain)[0] and not (np.abs(r) > _MAIN_EFFECT_R).any():
            added.append(alike)
    return Events((*events.conditions, *added), events.warnings)


def _unit_columns(columns: NDArray) -> NDArray[np.float64]:
    centred = columns - columns.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    constant = norms <= 1e-10 * np.linalg.norm(columns, axis=0)
    return centred / np.where(constant, np.nan, norms)


def lag_warnings(
    mixing: NDArray[np.float64],
    fitted: NDArray[np.bool_],
    design: Design,
    timing: Timing,
    voxels: NDArray,
) -> tuple[Notice, ...]:
    """Warn if the component that follows the task best leads or lags it by more than a TR.

    `voxels` (volumes x a sample of them) tell whether the whole brain follows, as after a
    breath-hold or a gas. That response comes from the blood, and is late by nature.
    """
    regressors = design.informative
    if not regressors.size or not mixing.size:
        return ()
    steps = round(REACH_SECONDS / STEP_SECONDS)
    shifts, times = STEP_SECONDS * np.arange(-steps, steps + 1), timing.times
    timecourses = mixing[fitted]
    shifted = [np.interp(times[fitted, None] - shifts, times, each) for each in regressors.T]
    usual = (np.median(np.nan_to_num(correlate(voxels[fitted], s)), axis=0) for s in shifted)
    if any((np.abs(median_r) > BRAIN_WIDE_R).any() for median_r in usual):
        return ()
    r = np.nan_to_num([correlate(timecourses, each) for each in shifted])
    condition, component, shift = _nearest_peak(np.abs(r), shifts)
    best, lag = r[condition, component, shift], shifts[shift]
    chance = _chance_spread(mixing[:, component], regressors[:, condition], fitted)
    is_real = abs(best) > max(LEAST_R, np.tanh(LEAST_DEVIATIONS * chance))
    allowed = timing.repetition_time + (EARLY_SECONDS if lag < 0 else 0)
    if not is_real or abs(lag) <= max(allowed, LEAST_SECONDS):
        return ()
    text = (
        f"Component {component + 1} {'lags' if lag > 0 else 'leads'} the predicted response to "
        f"the task by {abs(lag):.1f} s (r = {best:.2f} at that shift, and "
        f"{r[condition, component, steps]:.2f} as given). Check that the onsets count from the "
        "first volume of this file, also if volumes were removed, and that the TR is right."
    )
    return (Notice("task_lag", text),)


def _nearest_peak(strength: NDArray[np.float64], shifts: NDArray) -> NDArray[np.intp]:
    """Index the least shifted of the best peaks in regressors x components x shifts."""
    padded = np.pad(strength, ((0, 0), (0, 0), (1, 1)))
    is_peak = (strength >= padded[..., :-2]) & (strength >= padded[..., 2:])
    peaks = np.argwhere(is_peak & (strength >= AS_GOOD * strength.max()))
    return peaks[np.abs(shifts[peaks[:, 2]]).argmin()]


def _chance_spread(
    timecourse: NDArray[np.float64], regressor: NDArray[np.float64], fitted: NDArray[np.bool_]
) -> float:
    """The standard deviation of r between unrelated series that are as smooth as these two."""
    later, count = np.flatnonzero(follows(fitted)), np.count_nonzero(fitted)
    if not later.size:
        return np.inf
    own, other = (
        float(np.nan_to_num(correlate(each[later, None], each[later - 1, None])[0, 0]))
        for each in (timecourse, regressor)
    )
    # The regressor's autocorrelation falls like a Gaussian, so few lags count (Bartlett).
    lags = np.arange(1, count)
    shared = np.sum(max(own, 0) ** lags * max(other, 0) ** (lags**2))
    return float(np.sqrt((1 + 2 * shared) / count))
