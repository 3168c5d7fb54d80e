"""Censored volumes must not pass for jumps, change a spectrum, or bias a test."""

import numpy as np
import pytest
from scipy import signal

from lca_pipeline.fmri.gaps import bridged, changes, filled
from lca_pipeline.fmri.metrics.evidence import slow_trends, task_evidence
from lca_pipeline.fmri.metrics.temporal import motion_correlation, spikiness

GAPS = {
    "blocks": np.r_[20:31, 77:80, 140:158],
    "scattered": np.random.default_rng(0).choice(np.arange(1, 199), 45, replace=False),
    "near the ends": np.r_[0:2, 3:9, 192:199],
}


def censored(name):
    return np.isin(np.arange(200), GAPS[name], invert=True)


def autoregressive(poles, count=150):
    drive = np.random.default_rng(1).normal(size=(400, count))
    return signal.lfilter([1], np.poly(poles).real, drive, axis=0)[200:]


def test_changes_are_only_between_neighbours():
    fitted = np.array([0, 1, 1, 0, 1, 0, 1, 1, 1], bool)
    assert changes(np.arange(9.0) ** 2, fitted).tolist() == [3, 13, 15]


def test_without_a_gap_the_fitted_volumes_are_as_they_were():
    courses, fitted = autoregressive([0.5], 3), np.r_[0, 0, np.ones(197), 0] > 0
    np.testing.assert_array_equal(bridged(courses, fitted), courses[fitted])


@pytest.mark.parametrize("name", GAPS)
@pytest.mark.parametrize("poles", [[0], [0.9, 0.7], [0.9j, -0.9j]], ids=["white", "slow", "rhythm"])
def test_filling_keeps_the_size_of_changes_and_ignores_what_the_gaps_held(name, poles):
    courses, fitted = autoregressive(poles, 40), censored(name)
    result = filled(np.where(fitted[:, None], courses, np.nan), fitted)
    np.testing.assert_array_equal(result[fitted], courses[fitted])
    for order in (0, 1, 2):
        own, true = (np.diff(each[2:], order, axis=0).var() for each in (result, courses))
        assert own == pytest.approx(true, rel=0.12)


@pytest.mark.parametrize("name", ["blocks", "scattered"])
def test_a_gap_is_no_spike_and_no_jerk_but_a_spike_beside_one_is(name):
    rng, fitted = np.random.default_rng(2), censored(name)
    across = np.cumsum(~fitted)[:, None] * 5.0  # changes only within the gaps
    assert spikiness(autoregressive([0.9, 0.7], 5) + across, fitted).max() < 0.2
    spike = 30.0 * (np.arange(200) == np.flatnonzero(fitted)[100])[:, None]
    assert spikiness(rng.normal(size=(200, 1)) + spike, fitted) > 0.6
    after_gaps = np.diff(across, axis=0, prepend=0) > 0
    course = np.roll(after_gaps, 1) + rng.normal(0, 0.02, (200, 1))
    assert motion_correlation(course, across + rng.normal(0, 0.1, (200, 6)), fitted) < 0.45


def test_a_constant_a_line_and_a_run_with_no_two_neighbours_are_filled():
    courses = np.column_stack([np.zeros(31), np.arange(31.0)])
    for fitted in (np.arange(31) % 2 == 0, np.arange(31) != 4):
        np.testing.assert_allclose(filled(courses * fitted[:, None], fitted), courses, atol=1e-9)


@pytest.mark.parametrize("name", ["blocks", "scattered"])
def test_the_task_test_is_as_strict_with_gaps_as_without(name):
    """A rapid design gains most from the noise's smoothness, which jumps at gaps would hide."""
    times, fitted = np.arange(200.0), censored(name)
    regressor = np.sin(times / 1.5)[:, None]

    def p_values(effect):
        courses = (autoregressive([0.8, 0.5]) + effect * regressor)[fitted]
        return task_evidence(courses, regressor[fitted], slow_trends(times[fitted]), fitted)[1]

    assert 0.2 < np.mean(p_values(0) < 0.3) < 0.4 and np.mean(p_values(0) < 0.01) < 0.03
    assert np.mean(p_values(2) < 0.05) > 0.8
