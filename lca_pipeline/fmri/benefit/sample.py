"""The few voxels that are kept with a fit, so that any labels can be judged without the input."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lca_pipeline.fmri.benefit.glm import TINY, Glm, TaskGlm, drifts, squares
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grid, Space
from lca_pipeline.lca.blocks import Workers, row_blocks

SPREAD = 800  # columns from all over the mask, in which false positives are counted
CANDIDATES = 4000  # of which about a quarter are grey matter, where the gain is measured
RESPONDING, MOST_RESPONDING = 50, 1000  # for each half of each condition, and in all
STRONGEST_SHARE = 0.0025  # of the mask: the responding columns are spread over these
COMPCOR_SHARE, COMPCOR_COUNT = 0.02, 5  # as in fMRIPrep
MAPPED_CONDITIONS = 8
COLUMNS_AT_ONCE = 1024  # a block then stays in the processor's cache

Columns = NDArray[np.intp] | slice
Reader = Callable[[Columns], NDArray[np.float32]]  # gives volumes x those columns, centred


@dataclass(frozen=True, eq=False)
class Sample:
    """`SPREAD` columns from anywhere, more from grey matter, and then those that respond."""

    series: NDArray[np.float32]  # input volumes x columns, centred
    prior: NDArray[np.float32]  # columns x components: that of adaptive denoising
    grey: NDArray[np.bool_]  # for each column before the responding ones
    signs: NDArray[np.float32]  # of the responses, as halves x conditions x columns
    compcor: NDArray[np.float64]  # input volumes x regressors
    is_anatomical: NDArray[np.bool_]  # whether those are fMRIPrep's, or else temporal CompCor


@dataclass(frozen=True, eq=False)
class Survey:
    """Reads every column of a run's series, a few at a time."""

    space: Space
    conditions: NDArray[np.float64]  # input volumes x conditions
    timing: Timing
    fitted: NDArray[np.bool_]
    workers: Workers

    def sample(
        self, read: Reader, prior: NDArray, mean: NDArray, compcor: NDArray | None
    ) -> Sample:
        """Choose the columns. Nothing here depends on the labels."""
        model, size = self._model(read), self.space.size
        trends, tests = Glm(drifts(self.timing), self.fitted), np.hstack([*model.halves])

        def measure(block: NDArray[np.float32]) -> NDArray[np.float32]:
            t = model.t_values(block, tests) if tests.size else block[:0]
            return np.vstack([squares(trends.residuals(block)), t])

        (variance,), t = np.split(self._each(read, measure), [1])
        count = min(RESPONDING, MOST_RESPONDING // max(len(t), 1) + 1, size)
        reach = max(count, int(STRONGEST_SHARE * size))
        ranks = np.linspace(0, reach - 1, count).astype(np.intp)
        chosen = np.array([_largest(np.abs(row), reach)[ranks] for row in t], np.intp)
        signs = np.sign(np.take_along_axis(t, chosen.reshape(len(t), count), axis=1))
        candidates = self._anywhere(CANDIDATES)
        grey = self._grey(read, candidates, mean, Glm(model.regressors, self.fitted))
        taken = grey | (np.arange(len(grey)) < SPREAD)
        columns = np.append(candidates[taken], chosen)
        is_anatomical = np.array(compcor is not None)
        if compcor is None:
            # As its authors advise, CompCor takes no voxel that responds to the task.
            responds = np.abs(np.add(*np.split(t, 2))).max(axis=0, initial=0) > 2 * 2**0.5
            varying = _largest(variance * ~responds, max(int(COMPCOR_SHARE * size), min(size, 20)))
            compcor = _compcor(trends.residuals(read(varying)), self.fitted)
        signs = signs.reshape(2, len(t) // 2, count)
        return Sample(read(columns), prior[columns], grey[taken], signs, compcor, is_anatomical)

    def z_maps(self, read: Reader) -> NDArray[np.float16]:
        """Return the first conditions' z values, as conditions x columns."""
        model = self._model(read)
        tests, dof = model.weights[:, :MAPPED_CONDITIONS], max(model.dof, 1)
        t = self._each(read, lambda block: model.t_values(block, tests))
        t = t.clip(-1e3, 1e3)  # a perfect fit has no error
        z = np.sqrt(dof * np.log1p(t**2 / dof)) * (8 * dof + 1) / (8 * dof + 3)  # Wallace (1959)
        return np.copysign(z, t).astype(np.float16)

    def _grey(self, read: Reader, columns: NDArray, mean: NDArray, model: Glm) -> NDArray[np.bool_]:
        """Mark what behaves like grey matter: it fluctuates slowly, and is neither dark nor a rim.

        Artifacts are worst at the rim, where nobody looks for effects, so it would flatter us.
        So would the choice of a voxel by its own noise: those above and below it decide.
        """
        mask, grey = self.space.mask, np.zeros(len(columns), bool)
        if isinstance(self.space, Grid):
            beside = (read((columns + step) % self.space.size) for step in (-1, 1))
            lags, brightness = np.add(*map(model.autocorrelation, beside)), mean[mask][columns]
            grey = (lags >= np.quantile(lags, 0.6)) & (brightness >= np.quantile(brightness, 0.3))
            grey &= ndimage.binary_erosion(mask, border_value=1)[mask][columns]
        return grey if grey.mean() > 0.05 else np.arange(len(columns)) < SPREAD

    def _anywhere(self, count: int) -> NDArray[np.intp]:
        return np.random.default_rng(0).permutation(self.space.size)[:count]

    def _model(self, read: Reader) -> TaskGlm:
        return TaskGlm(self.conditions, self.timing, self.fitted, read(self._anywhere(SPREAD)))

    def _each(self, read: Reader, function: Callable[[NDArray], NDArray]) -> NDArray[np.float32]:
        blocks = row_blocks(self.space.size, COLUMNS_AT_ONCE)
        return np.hstack(list(self.workers.map(lambda columns: function(read(columns)), blocks)))


def _largest(values: NDArray, count: int) -> NDArray[np.intp]:
    top = np.argpartition(-values, count - 1)[:count]
    return top[np.argsort(-values[top], kind="stable")]


def _compcor(residuals: NDArray[np.float32], fitted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return the leading time courses of standardized columns (Behzadi et al. 2007)."""
    standard = residuals / np.sqrt(squares(residuals) + TINY)
    leading = np.linalg.eigh(standard @ standard.T)[1][:, -COMPCOR_COUNT:]
    regressors = np.zeros((len(fitted), leading.shape[1]))
    regressors[fitted] = leading
    return regressors
