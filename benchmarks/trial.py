"""A real run with weak effects planted in it, and what a cleaning does to them."""

import numpy as np
from nilearn.glm.contrasts import compute_contrast
from nilearn.glm.first_level import run_glm
from numpy.typing import NDArray

from benchmarks.cleanings import residual
from lca_pipeline.fmri.metrics.task import task_design
from lca_pipeline.fmri.series import Condition, Events, Timing

EFFECTS = 40
EFFECT_T = 0.12  # the spread of an effect's t values: far too weak to become a component
NULL_DESIGNS, NULL_COLUMNS, ALPHA = 20, 4000, 0.001
HIGH_PASS = 1 / 128


def made_up_condition(timing: Timing, has_blocks: bool, rng: np.random.Generator) -> Condition:
    """Draw blocks of 10 to 30 s, or brief events that are 7 s apart on average."""
    end = timing.times[-1]
    if has_blocks:
        duration = rng.uniform(10, 30)
        onsets = np.arange(-rng.uniform(0, 2 * duration), end, 2 * duration)
    else:
        duration, onsets = 0.5, np.sort(rng.uniform(0, end, int(end / 7) + 3))
    ones = np.ones(len(onsets))
    return Condition("made up", onsets, duration * ones, ones)


class Trial:
    """`data` are the volumes x columns of the series, and `kept` marks the steady volumes."""

    def __init__(self, data: NDArray, kept: NDArray, timing: Timing, events: Events) -> None:
        rng = np.random.default_rng(0)
        conditions = task_design(events, timing).regressors[kept]
        self.kept, self.task = kept, conditions[:, np.ptp(conditions, axis=0) > 0]
        count = int(2 * timing.n_volumes * timing.repetition_time * HIGH_PASS)
        phase = np.pi * (np.flatnonzero(kept) + 0.5) / timing.n_volumes
        self.trends = np.cos(np.outer(phase, np.arange(count + 1)))
        self.known = np.hstack([self.trends, self.task])
        self.scale = residual(data[kept] - data[kept].mean(axis=0), self.known).std(axis=0)
        made_up = [made_up_condition(timing, n % 2, rng) for n in range(EFFECTS + NULL_DESIGNS)]
        responses = [task_design(Events((each,)), timing).regressors for each in made_up]
        responses = residual(np.hstack(responses)[kept], self.known)
        responses /= np.linalg.norm(responses, axis=0)
        self.planted, self.absent = np.split(responses.astype(np.float32), [EFFECTS], axis=1)
        self.maps = EFFECT_T * rng.choice(np.float32([-1, 1]), (EFFECTS, data.shape[1]))
        self.data = data.copy()
        self.data[kept] += self.planted @ self.maps * self.scale

    def measure(self, cleaned: NDArray) -> dict[str, float]:
        before, after = (
            each[self.kept] - each[self.kept].mean(axis=0) for each in (self.data, cleaned)
        )
        (full, spread_before), (left, spread) = self._effects(before), self._effects(after)
        dvars = np.linalg.norm(np.diff(after, axis=0), axis=1)
        return {
            "gain": np.exp(np.log(np.maximum(left / full, 0.01) * spread_before / spread).mean()),
            "kept": np.mean(left / full),
            "task": self._task_left(before, after),
            "spike": dvars.max() / np.median(dvars),
            "false": self._false_positives(after),
        }

    def _effects(self, data: NDArray) -> tuple[NDArray, NDArray]:
        """Each effect's amplitude, and the spread of its estimates about that."""
        estimates = self.planted.T @ data / self.scale
        amplitudes = estimates @ np.linalg.pinv(self.maps)
        return np.diag(amplitudes), (estimates - amplitudes @ self.maps).std(axis=1)

    def _task_left(self, before: NDArray, after: NDArray) -> float:
        """The share that is left of all conditions' response, in its strongest 1% of columns."""
        if not self.task.size:
            return np.nan
        contrast = np.linalg.pinv(self.known)[self.trends.shape[1] :].mean(axis=0)
        full, left = contrast @ before / self.scale, contrast @ after / self.scale
        top = full > np.quantile(full, 0.99)
        return left[top].sum() / full[top].sum()

    def _false_positives(self, data: NDArray) -> float:
        """The share of columns that nilearn's AR(1) GLM passes for designs that never happened."""
        sample = data[:, :: -(-data.shape[1] // NULL_COLUMNS)].astype(np.float64)
        passed = []
        for response in self.absent.T:
            design = np.column_stack([response, self.known])
            test = compute_contrast(*run_glm(sample, design, "ar1"), np.eye(design.shape[1])[0])
            passed.append(np.mean(np.minimum(test.p_value(), test.one_minus_pvalue()) < ALPHA / 2))
        return float(np.mean(passed))
