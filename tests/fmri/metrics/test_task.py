import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import gamma

from lca_pipeline.fmri.metrics.task import correlate, lag_warnings, strongest, task_design
from lca_pipeline.fmri.series import Condition, Events, Timing


def condition(onsets, durations, name="a", weights=1.0):
    return Condition(
        name, *map(np.array, np.broadcast_arrays(np.array(onsets, float), durations, weights))
    )


def response(timing, *args, **kwargs):
    return task_design(Events((condition(*args, **kwargs),)), timing).regressors[:, 0]


@pytest.mark.parametrize("tr", [0.72, 2.0])
@pytest.mark.parametrize("duration", [0.0, 1.0, 16.0])
@pytest.mark.filterwarnings("ignore")
def test_regressors_agree_with_nilearn(tr, duration):
    from nilearn.glm.first_level import compute_regressor

    timing = Timing(200, tr, start_time=0.4 * tr)
    onsets, weights = np.array([-6.0, 21.3, 58.9, 101.0]), np.array([1, 2, 0.5, 1])
    theirs = compute_regressor((onsets, np.full(4, duration), weights), "spm", timing.times)[0]
    ours = response(timing, onsets, duration, weights=weights)
    assert np.corrcoef(ours, theirs[:, 0])[0, 1] > 0.999


def test_an_impulse_gives_the_difference_of_two_gamma_densities():
    timing = Timing(60, 0.5)
    expected = gamma.pdf(timing.times - 3, 6) - gamma.pdf(timing.times - 3, 16) / 6
    np.testing.assert_allclose(response(timing, [3], 0), expected / (5 / 6), atol=1e-4)


def test_a_long_block_settles_at_its_weight():
    assert response(Timing(50, 2.0), [0], 200, weights=3)[-1] == pytest.approx(3)


def test_start_time_shifts_the_sampling():
    shifted = response(Timing(40, 2.0, start_time=1.0), [10], 8)
    np.testing.assert_allclose(shifted, response(Timing(40, 2.0), [9], 8), atol=1e-12)


def test_events_past_the_end_give_no_correlation_rather_than_zero():
    design = task_design(Events((condition([500], 5, "late"),)), Timing(50, 2.0))
    assert np.isnan(correlate(np.arange(50.0)[:, None], design.regressors)).all()
    assert "late" in design.warnings[1]


def test_events_within_the_run_give_no_warning():
    assert task_design(Events((condition([-4, 60], 10),)), Timing(50, 2.0)).warnings == ()


def test_events_whose_weights_cancel_are_also_taken_unweighted():
    def design(*conditions):
        return task_design(Events(conditions), Timing(130, 2.0))

    onsets, signs = np.arange(10, 250, 30), np.tile([1.0, -1.0], 4)
    centred = condition(onsets, 8, "gain", signs)
    assert design(centred).names == ("gain", "gain_unweighted")
    assert (design(centred).regressors[:, 1] == response(Timing(130, 2.0), onsets, 8)).all()
    assert design(centred, condition(onsets, 8, "cue")).names == ("gain", "cue")
    assert design(condition(onsets, 8, "gain", signs + 0.9)).names == ("gain",)
    assert design(condition(onsets, 30, "contrast", signs)).names == ("contrast",)


def test_correlation_is_pearsons():
    a, b = np.random.default_rng(0).normal(5, 2, (2, 30, 3))
    np.testing.assert_allclose(correlate(a, b), np.corrcoef(a.T, b.T)[:3, 3:])


def test_the_strongest_correlation_keeps_its_sign():
    values = np.array([[0.2, -0.7, np.nan], [np.nan] * 3])
    np.testing.assert_array_equal(strongest(values), [-0.7, np.nan])


@pytest.mark.parametrize(("count", "repeats", "duration"), [(9, 1, 2), (20, 2, 0), (15, 1, 12)])
def test_conditions_of_single_trials_are_taken_together(count, repeats, duration):
    timing = Timing(400, 1.5)
    onsets = np.linspace(5, 560, count * repeats).reshape(repeats, count)
    trials = [condition(onsets[:, i], duration, f"face{i}") for i in range(count)]
    design = task_design(Events((condition([9, 90, 200], 1, "press"), *trials)), timing)
    assert design.names == ("press", "single_trials")
    np.testing.assert_allclose(design.regressors[:, 1], response(timing, onsets.ravel(), duration))
    assert f"{count} conditions have only one or two trials" in design.warnings[0]


def test_conditions_of_one_block_each_stay_apart():
    blocks = tuple(condition([8 + 36 * i], 27.5, f"kind{i}") for i in range(8))
    design = task_design(Events(blocks), Timing(405, 0.72))
    assert len(design.names) == 8
    assert not design.warnings


@pytest.mark.parametrize(("step", "duration", "tr"), [(15, 15, 2.0), (3, 1, 0.8), (2.5, 0, 1.0)])
def test_events_without_a_pause_are_flat(step, duration, tr):
    events = Events((condition(np.arange(6, 300, step), duration),))
    design = task_design(events, Timing(int(300 / tr), tr))
    assert "nearly flat" in design.warnings[0]
    assert not design.informative.size


@pytest.mark.parametrize(("onset", "volumes"), [(40, 150), (180, 1500)])
def test_one_block_after_a_baseline_is_not_flat(onset, volumes):
    design = task_design(Events((condition([onset], 2 * volumes),)), Timing(volumes, 2.0))
    assert design.informative.size
    assert not design.warnings


def test_a_fast_design_with_jitter_is_not_flat():
    onsets = np.cumsum(np.random.default_rng(0).uniform(2, 6, 70))
    design = task_design(Events((condition(onsets, 1),)), Timing(int(onsets[-1] / 2) + 2, 2.0))
    assert not design.warnings


@pytest.mark.parametrize("tr", [0.8, 2.5])
@pytest.mark.parametrize("duration", [1, 15])
@pytest.mark.parametrize(("late", "words"), [(-7, "leads"), (4, "lags"), (1.5, ""), (None, "")])
def test_a_response_at_the_wrong_time_is_named(tr, duration, late, words):
    rng, timing = np.random.default_rng(1), Timing(int(360 / tr), tr)
    onsets = np.arange(12, 330, 37) if duration > 1 else np.sort(rng.uniform(10, 340, 30))
    mixing = lfilter([1], [1, -(0.8 ** (tr / 2))], rng.normal(size=(timing.n_volumes, 60)), axis=0)
    if late is not None:
        true = response(timing, onsets + late, duration)
        mixing[:, 4] = true / true.std() + 0.4 * rng.normal(size=len(true))
    design = task_design(Events((condition(onsets, duration),)), timing)
    voxels, fitted = rng.normal(size=(len(mixing), 400)), np.arange(len(mixing)) > 2
    found = lag_warnings(
        mixing, fitted, design, timing, voxels + mixing[:, [4]] * (np.arange(400) < 60)
    )
    # The same response in every voxel is a breath-hold's.
    assert not lag_warnings(mixing, fitted, design, timing, voxels + 0.3 * mixing[:, [4]])
    assert len(found) == bool(words)
    if words:
        assert found[0].startswith(f"Component 5 {words}")
        assert float(found[0].split(" by ")[1].split()[0]) == pytest.approx(abs(late), abs=0.6)
