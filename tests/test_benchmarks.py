"""The measures behind the README's figures, on data whose right values are known."""

import numpy as np
import pytest

from benchmarks import outcomes
from benchmarks.cleanings import after_aroma
from benchmarks.planted import Planting
from benchmarks.trial import Trial
from lca_pipeline.fmri.metrics.task import task_design
from lca_pipeline.fmri.series import Condition, Events, Series, Timing
from lca_pipeline.fmri.space import Grid


def test_planted_effects_gain_from_less_noise_and_not_from_shrinking():
    rng, grid = np.random.default_rng(0), Grid(np.ones((12, 12, 12), bool), np.diag([4.0, 4, 4, 1]))
    noise, artifact = rng.standard_normal((2, 150, grid.size), np.float32)
    series = Series(noise + 0.75 * artifact, grid, Timing(150, 2.0), np.ones(grid.mask.shape))
    planting, nothing = Planting(series, Events(), [0]), np.zeros((150, 0))
    cleaned = planting.measure(planting.data - 0.75 * artifact, nothing)
    assert (cleaned["Kept"], cleaned["Gain"]) == pytest.approx((1, 1.25), abs=0.06)
    halved = planting.measure(planting.data / 2, nothing)
    assert (halved["Kept"], halved["Gain"]) == pytest.approx((0.5, 1), abs=0.03)


def test_the_task_is_that_of_every_condition():
    rng, timing = np.random.default_rng(0), Timing(150, 2.0)
    onsets = np.arange(10, 280, 30.0).reshape(3, 3).T
    events = Events(tuple(Condition(str(own), own, np.full(3, 12.0), np.ones(3)) for own in onsets))
    evoked = np.zeros((3, 150, 1000), np.float32)
    evoked[..., :50] = 20 * task_design(events, timing).regressors.T[..., None]
    noise = rng.standard_normal((150, 1000), np.float32)
    trial = Trial(noise + evoked.sum(axis=0), np.ones(150, bool), timing, events)
    for lost in evoked:
        assert trial._task_left(trial.data, trial.data - lost) == pytest.approx(2 / 3, abs=0.02)


def test_the_agreement_of_task_maps_gives_their_signal_to_noise():
    rng = np.random.default_rng(0)
    maps = np.array([[0.5], [8]]) * rng.normal(size=(2, 20_000)) + rng.normal(size=(3, 2, 20_000))
    assert outcomes.signal_to_noise(outcomes.map_agreement(maps)) == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(
    "names",
    [
        ("sub-1_task-a.ica/melodic_mix", "sub-1_task-a.ica/aroma_noise.txt"),
        ("sub-1_task-a/melodic.ica/melodic_mix", "sub-1_task-a/classified_motion_ICs.txt"),
        (
            "sub-1/func/sub-1_task-a_desc-MELODIC_mixing.tsv",
            "sub-1/func/sub-1_task-a_AROMAnoiseICs.csv",
        ),
    ],
)
def test_aroma_removes_the_listed_components_counted_from_one(tmp_path, names):
    rng = np.random.default_rng(0)
    mixing, maps = rng.normal(size=(30, 3)), rng.normal(size=(3, 9))
    mixing -= mixing.mean(axis=0)
    (tmp_path / names[0]).parent.mkdir(parents=True)
    np.savetxt(tmp_path / names[0], mixing)
    (tmp_path / names[1]).write_text("1,3")
    cleaned = after_aroma(mixing @ maps + 100, "sub-1_task-a_space-X_res-2", tmp_path)
    np.testing.assert_allclose(cleaned, mixing[:, [1]] @ maps[[1]] + 100, atol=1e-4)
    assert after_aroma(mixing @ maps, "sub-2_task-a", tmp_path) is None
