"""The benefit's measures, on series whose right figures are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.glm import ARModel
from scipy import signal, stats

from lca_pipeline.fmri.benefit.glm import Glm, drifts
from lca_pipeline.fmri.benefit.measure import Trial, motion_regressors
from lca_pipeline.fmri.benefit.sample import Survey
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grid
from lca_pipeline.lca.blocks import SERIAL

TIMING, GRID = Timing(200, 2.0), Grid(np.ones((20, 20, 10), bool), np.eye(4))
FITTED = ~np.isin(np.arange(200), (0, 1, 90))
NOTHING = np.zeros((200, 0))
BLOCKS = np.column_stack([np.arange(200) // 8 % 4 == n for n in (1, 3)]).astype(float)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal((200, GRID.size), np.float32)


def survey(conditions=NOTHING):
    return Survey(GRID, conditions, TIMING, FITTED, SERIAL)


def trial(data, conditions=NOTHING):
    """The sample's `prior` holds the numbers of its columns."""
    data = np.where(FITTED[:, None], data, 1e4).astype(np.float32)
    numbers, mean = np.arange(GRID.size), np.ones(GRID.mask.shape)
    sample = survey(conditions).sample(lambda at: data[:, at], numbers, mean, None)
    return Trial(sample, conditions, TIMING, FITTED), sample


def test_t_values_are_those_of_nilearn():
    data = signal.lfilter([1], [1, -0.4], noise()[:, :50], axis=0) + BLOCKS[:, :1]
    design = np.hstack([BLOCKS, drifts(TIMING)])
    model = Glm(design, np.ones(200, bool), 0.4)
    weights = np.linalg.pinv(model.whiten(design))[:1].T
    ours = model.t_values(data, weights / np.linalg.norm(weights))[0]
    assert ours == pytest.approx(ARModel(design, 0.4).fit(data).t(0), abs=0.1)  # but for volume 1


def test_the_z_values_of_pure_noise_are_standard_normal():
    data = signal.lfilter([1], [1, -0.4], noise(), axis=0).astype(np.float32)
    for z in survey(BLOCKS).z_maps(lambda at: data[:, at]).astype(float):
        assert stats.kstest(z, "norm").statistic < 0.04


def test_useless_regressors_cost_their_degrees_of_freedom():
    tried, sample = trial(noise())
    plain = tried.outcome(sample.series, 1, NOTHING)
    assert (plain.gain, plain.task_kept, plain.dof_removed) == (1, [], 0)
    assert 0.6 < plain.false_positives < 2
    useless = tried.outcome(sample.series, 1, noise(1)[:, :40])
    assert useless.dof_removed == 40
    assert useless.gain == pytest.approx((1 - 40 / 190) ** 0.5, abs=0.03)
    assert tried.outcome(sample.series, 1, noise(1)[:, :185]) is None


def test_removing_noise_gains_its_share_and_scaling_the_data_gains_nothing():
    artifact = 0.75 * noise(1)
    tried, sample = trial(noise() + artifact)
    cleaned = sample.series - artifact[:, sample.prior]
    assert tried.outcome(cleaned, 1, NOTHING).gain == pytest.approx(1.25, abs=0.02)
    halved, passed = tried.filtered(lambda series, _: series / 2)
    assert passed == pytest.approx(0.5)
    assert tried.outcome(halved, passed, NOTHING).gain == pytest.approx(1)


@pytest.mark.parametrize("kept", [1, 0.6, 0])
def test_the_choice_of_voxels_does_not_bias_the_share_that_is_kept(kept):
    """The strongest voxels owe a third of their estimate to noise that the cleaning removes."""
    effect = np.outer(BLOCKS[:, 0], np.arange(GRID.size) < 1000)
    tried, sample = trial(0.3 * noise() + noise(1) + effect, BLOCKS)
    cleaned = (0.3 * noise() + kept * effect)[:, sample.prior]
    real, absent = tried.outcome(cleaned, 1, NOTHING).task_kept
    assert real == pytest.approx(kept, abs=0.07)
    assert absent is None


def test_conditions_that_leave_no_rest_are_measured():
    design = np.column_stack([BLOCKS[:, 0], 1 - BLOCKS[:, 0]])
    effect = np.outer(design[:, 0], np.arange(GRID.size) < 200)
    tried, sample = trial(noise() + effect, design)
    shares = tried.outcome((noise() + 0.5 * effect)[:, sample.prior], 1, NOTHING).task_kept
    assert shares == pytest.approx([0.5, 0.5], abs=0.05)


def test_drift_that_is_removed_does_not_pass_for_a_slow_effect_that_was_lost():
    infusion = (np.arange(200) > 99)[:, None] * 1.0
    data = noise() + infusion * (np.arange(GRID.size) < 200)
    tried, sample = trial(data, infusion)
    assert tried.outcome(sample.series, 1, NOTHING).task_kept == [1]
    drift = np.outer(np.linspace(-3, 3, 200), np.arange(GRID.size) > 3800)
    tried, sample = trial(data + drift, infusion)
    assert tried.outcome(data[:, sample.prior], 1, NOTHING).task_kept == [None]


def test_compcor_finds_the_strongest_noise_and_not_the_task():
    pulse, columns = noise(1)[:, 0], np.arange(GRID.size)
    data = (
        noise() + 3 * np.outer(pulse, columns < 100) + 20 * np.outer(BLOCKS[:, 0], columns > 3800)
    )
    leading = trial(data, BLOCKS)[1].compcor[FITTED]
    assert np.abs(np.corrcoef(leading.T, pulse[FITTED])[-1, :-1]).max() > 0.95
    assert np.abs(np.corrcoef(leading.T, BLOCKS[FITTED, 0])[-1, :-1]).max() < 0.3


def test_motion_that_never_changes_takes_no_degree_of_freedom():
    motion = np.float64(noise(1)[:, :6]) * [1, 1, 1, 1e-3, 1e-3, 0]
    tried, sample = trial(noise())
    removed = [tried.outcome(sample.series, 1, m).dof_removed for m in motion_regressors(motion)]
    assert removed == [5, 20]


@settings(max_examples=25, deadline=None)
@given(
    st.integers(10, 60),
    st.sampled_from([0.1, 2.0, 30.0, 200.0]),
    st.tuples(*[st.integers(1, 6)] * 3),
    st.integers(0, 30),
    st.sampled_from([1e-6, 1, 1e6]),
    st.booleans(),
)
def test_any_run_has_finite_figures_or_none(n_volumes, tr, shape, n_conditions, unit, is_gapped):
    rng, timing = np.random.default_rng(0), Timing(n_volumes, tr)
    grid, fitted = Grid(np.ones(shape, bool), np.eye(4)), np.ones(n_volumes, bool)
    fitted[::2] = not is_gapped
    conditions = (rng.random((n_volumes, n_conditions)) < 0.3) * rng.integers(0, 2, n_conditions)
    data = np.float32(unit * rng.standard_normal((n_volumes, grid.size)))
    surveyed = Survey(grid, conditions, timing, fitted, SERIAL)
    sample = surveyed.sample(lambda at: data[:, at], np.ones(grid.size), np.ones(shape), None)
    assert np.isfinite(surveyed.z_maps(lambda at: data[:, at])).all()
    tried = Trial(sample, conditions, timing, fitted)
    if not tried.is_too_short:
        merit = tried.outcome(*tried.filtered(lambda series, _: series / 4), sample.compcor[:, :0])
        assert merit.gain == pytest.approx(1, abs=0.01)  # a change of units is no gain
        assert all(share in (None, pytest.approx(0.75, abs=0.01)) for share in merit.task_kept)
