import numpy as np
import pytest
from scipy import signal, stats

from lca_pipeline.fmri.denoising.systemic import sample_voxels, systemic_regressor
from lca_pipeline.fmri.metrics.evidence import slow_trends
from tests.fmri.denoising.test_design import TIMING, blocks

FITTED = np.ones(160, bool)
TASK = stats.zscore(blocks(range(10, 320, 40), 20))
VEINS = np.arange(8000) % 30 == 0


def brain(seed, chance=0.0):
    """Voxels that share a slow course, the veins most. It follows the task by `chance`."""
    rng = np.random.default_rng(seed)
    blood = signal.lfilter([1], [1, -0.7], rng.normal(size=160))
    blood = stats.zscore(blood - TASK[:, 0] * (TASK[:, 0] @ blood) / 160) + chance * TASK[:, 0]
    loadings = np.where(VEINS, rng.uniform(2, 5, 8000), 0.3)
    return blood, loadings, 500 + np.outer(blood, loadings) + rng.normal(size=(160, 8000))


def regressor(data, conditions=TASK, fitted=FITTED):
    trends = slow_trends(TIMING.times[: len(data)][fitted])
    sample = sample_voxels(np.float32(data), np.arange(data.shape[1]), trends, fitted)[0]
    return systemic_regressor(np.float64(sample[fitted]), conditions[fitted], trends, fitted)


def slopes(data, *confounds):
    return np.linalg.lstsq(np.column_stack([TASK, slow_trends(TIMING.times), *confounds]), data)[0][
        0
    ]


@pytest.mark.parametrize("seed", range(3))
def test_it_takes_what_follows_the_design_by_chance_out_of_the_estimates(seed):
    _, _, data = brain(seed, chance=0.2)
    assert slopes(data[:, ~VEINS]).mean() > 0.04
    assert abs(slopes(data[:, ~VEINS], regressor(data)).mean()) < 0.01


@pytest.mark.parametrize("size", [0.3, 1, 3])
@pytest.mark.parametrize("seed", range(2))
def test_a_response_in_some_of_the_veins_stays(size, seed):
    _, loadings, data = brain(seed, chance=0.1)
    active = np.arange(8000) < 2400
    data += size * TASK * loadings * active
    found = slopes(data, regressor(data))[active].sum() / (size * loadings[active].sum())
    assert found > 0.97


def test_a_response_of_the_whole_brain_stays():
    _, loadings, data = brain(0)
    data += TASK * loadings
    assert slopes(data, regressor(data)).sum() / slopes(data).sum() == pytest.approx(1, abs=0.03)


def test_a_weak_response_that_all_conditions_share_stays():
    _, loadings, data = brain(1)
    data += 0.5 * TASK * loadings
    conditions = np.hstack([blocks([onset], 20) for onset in range(10, 320, 40)])
    found = slopes(data, regressor(data, conditions))
    assert found.sum() / slopes(data).sum() == pytest.approx(1, abs=0.05)


def test_dropped_volumes_are_interpolated_and_affect_no_other():
    blood, _, data = brain(0)
    fitted = np.isin(np.arange(160), (0, 50), invert=True)
    data[~fitted] = np.nan
    column = regressor(data, TASK[:, :0], fitted)
    assert column[0] == column[1] and column[50] == pytest.approx(column[[49, 51]].mean())
    assert column[fitted].std() == pytest.approx(1) and np.corrcoef(column, blood)[0, 1] > 0.85


def test_a_run_with_more_volumes_than_veins_gives_the_same_course():
    blood, _, data = brain(0)
    assert np.corrcoef(regressor(data[:, :900:6]), blood)[0, 1] > 0.85


def test_a_run_with_no_freedom_left_gets_zeros():
    data = brain(0)[2][:12]
    assert not regressor(data, np.eye(12)[:, :9], FITTED[:12]).any()
