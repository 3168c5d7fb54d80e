from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from lca_pipeline.fmri.denoising import adaptive
from lca_pipeline.fmri.denoising.design import joined_design, whitener
from lca_pipeline.fmri.metrics.task import task_design
from lca_pipeline.fmri.series import Condition, Events, Timing
from lca_pipeline.fmri.space import Grid

GRID = Grid(np.ones((20, 20, 4), bool), np.eye(4))
TIMING = Timing(160, 2.0)


def blocks(onsets, seconds):
    onsets = np.array(onsets, float)
    condition = Condition("on", onsets, np.full(len(onsets), seconds), np.ones(len(onsets)))
    return task_design(Events((condition,)), TIMING).regressors


def study(design, delay, where, dropped=(), seed=0):
    """A late response with no component, which has leaked into the time course of an artifact."""
    rng, pole = np.random.default_rng(seed), np.exp(-2 / delay)
    response = signal.lfilter([1 - pole], [1, -pole], design[:, 0])
    fitted = np.isin(np.arange(160), dropped, invert=True)
    artifacts = rng.normal(size=(160, 3))
    artifacts[:, 0] = 0.7 * artifacts[:, 0] + (response - response.mean()) / response.std()
    artifacts = (artifacts - artifacts[fitted].mean(axis=0)) * fitted[:, None]
    maps = 3.0 * (np.arange(GRID.size) // 300 == np.arange(3)[:, None])
    wanted = 500 + 4 * np.outer(response, where) + rng.normal(size=(160, GRID.size))
    fit = SimpleNamespace(
        mixing=artifacts, dropped=dropped, fitted=fitted, n_components=3, rank=150
    )
    return fit, (wanted + artifacts @ maps).astype(np.float32), wanted


def denoised(model, data):
    def volumes():
        return (row.reshape(GRID.mask.shape) for row in data)

    solution = adaptive.solve_image(volumes(), model, np.ones(3, bool), [GRID])
    return np.reshape(list(solution.clean(volumes())), data.shape), solution


@pytest.mark.parametrize(
    ("design", "delay", "dropped"),
    [(blocks([90], 400), 50, ()), (blocks([40, 190], 70), 20, (0, 77, 78))],
)
def test_a_slow_response_stays_and_the_artifact_that_resembles_it_goes(design, delay, dropped):
    where = np.arange(GRID.size) % 1200 < 200  # within the artifact's map, and outside all maps
    fit, data, wanted = study(design, delay, where, dropped)
    data[list(dropped)] = 9000
    plain = adaptive.adaptive_model(fit, TIMING, None)
    model = replace(plain, design=joined_design(design, fit.mixing, data, TIMING, fit.fitted))
    truth = wanted[fit.fitted][:, where].mean(axis=1)

    def kept(cleaned):
        return np.polyfit(truth, cleaned[fit.fitted][:, where].mean(axis=1), 1)[0]

    cleaned, solution = denoised(model, data)
    assert kept(denoised(plain, data)[0]) < 0.5
    assert kept(cleaned) == pytest.approx(1, abs=0.05)
    assert np.var((cleaned - wanted)[fit.fitted]) < 0.05 * np.var((data - wanted)[fit.fitted])
    centred = data - data[fit.fitted].mean(axis=0)
    removed = adaptive.removed_part(model, np.ones(3, bool), solution.prior, centred)
    np.testing.assert_allclose(data - removed, cleaned, atol=5e-3)


def test_only_conditions_at_risk_join():
    rng, fitted = np.random.default_rng(0), np.ones(160, bool)
    noise, brain = rng.normal(size=(160, 20)), rng.normal(size=(160, 50))
    quick, holds = blocks(range(5, 320, 28), 14), blocks(range(20, 300, 56), 15)
    design = np.hstack([quick, holds, np.zeros((160, 1))])

    def joined(design, noise, brain):
        return joined_design(design, noise, brain, TIMING, fitted)[:, ::4]

    assert joined(design[:, :0], noise, brain).shape == (160, 0)
    assert joined(design, noise, brain).shape == (160, 0)
    np.testing.assert_array_equal(joined(design, noise, brain + np.roll(holds, 6))[:, :1], holds)
    nodding = np.c_[noise, quick + 0.2 * rng.normal(size=(160, 1))]
    np.testing.assert_array_equal(joined(design, nodding, brain)[:, :1], quick)
    assert joined(blocks([100], 400), noise[:, :0], brain).shape == (160, 1)


def test_whitening_inverts_the_covariance_of_each_stretch():
    fitted = np.isin(np.arange(9), (0, 4), invert=True)
    times = np.flatnonzero(fitted)
    covariance = 0.5 ** np.abs(times[:, None] - times) * np.equal.outer(times < 4, times < 4) / 0.75
    whiten = whitener(fitted, 0.5).toarray()
    np.testing.assert_allclose(whiten @ covariance @ whiten.T, np.eye(7), atol=1e-12)
