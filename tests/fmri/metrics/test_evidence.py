import numpy as np
import pytest
from scipy import signal, stats

from lca_pipeline.fmri.metrics.evidence import slow_trends, task_evidence

TIMES = np.arange(200) * 2.0
TRENDS = slow_trends(TIMES)


def blocks(period, phase=0.0):
    return np.sin(2 * np.pi * (TIMES / period + phase)).clip(0)


def autocorrelated(rho, count, seed=0):
    white = np.random.default_rng(seed).standard_normal((len(TIMES) + 100, count))
    return signal.lfilter([1], [1, -rho], white, axis=0)[100:]


def test_the_correlation_is_that_of_the_residuals():
    y, x = autocorrelated(0.5, 1) + blocks(40)[:, None], blocks(40)[:, None]
    left = [each - TRENDS @ np.linalg.lstsq(TRENDS, each)[0] for each in (y, x)]
    r, p = task_evidence(y, x, TRENDS)
    assert r[0] == pytest.approx(stats.pearsonr(*left).statistic[0]) and p[0] < 0.05


@pytest.mark.parametrize("rho", [0, 0.6, 0.95])
@pytest.mark.parametrize("conditions", [1, 8])
def test_chance_passes_at_about_the_stated_rate(rho, conditions):
    design = np.column_stack([blocks(30 + 7 * k, k / 3) for k in range(conditions)])
    p = task_evidence(autocorrelated(rho, 4000), design, TRENDS)[1]
    assert np.mean(p < 0.01) < 0.015 and 0.03 < np.mean(p < 0.2) < 0.25


def test_a_drift_does_not_follow_a_condition_that_comes_late():
    late = (blocks(30) * (TIMES > 280))[:, None]
    drift = (TIMES / 400)[:, None] ** 2 + 0.01 * autocorrelated(0.8, 1)
    r, p = task_evidence(drift, late, TRENDS)
    assert np.corrcoef(drift.T, late.T)[0, 1] > 0.4 and abs(r[0]) < 0.3 and p[0] > 0.01


def test_motion_that_follows_the_task_does_not_count_as_the_task():
    task = blocks(40)[:, None]
    motion = task + 0.2 * autocorrelated(0.5, 1, seed=1)
    both = np.hstack([motion, task]) + 0.1 * autocorrelated(0, 2, seed=2)
    assert (task_evidence(both, task, TRENDS)[1] < 1e-6).all()
    artifact, response = task_evidence(both, task, TRENDS, motion=motion)[1]
    assert artifact > 0.01 and response < 1e-6


def test_nothing_is_claimed_without_a_regressor_or_without_volumes():
    y = autocorrelated(0, 2)
    assert np.isnan(task_evidence(y, TRENDS[:, :1], TRENDS)).all()
    assert np.isnan(task_evidence(y[:8], blocks(8)[:8, None], slow_trends(TIMES[:8]))).all()


@pytest.mark.parametrize(("start", "end"), [(60, 400), (200, 400), (120, 280)])
def test_a_slow_design_is_not_taken_for_drift_and_leaves_the_others_their_trends(start, end):
    slow = ((start <= TIMES) & (end > TIMES)).astype(float)
    noise = 0.1 * autocorrelated(0.3, 2)
    rising = signal.lfilter([0.15], [1, -0.85], slow)
    courses = np.column_stack([rising, blocks(40) + TIMES / 40]) + noise
    r = task_evidence(courses, np.column_stack([slow, blocks(40)]), TRENDS)[0]
    assert r.min() > 0.75
