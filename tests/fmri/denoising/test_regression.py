from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from lca_pipeline.fmri.denoising import quality
from lca_pipeline.fmri.denoising.regression import (
    denoise_volumes,
    regression,
)

REGRESSIONS = ("nonaggr", "aggr", "orthaggr")
NOISE = np.array([False, True, False, True, True])


def make(seed=0, volumes=41, dropped=()):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(volumes, 5)) @ (np.eye(5) + 0.5 * rng.normal(size=(5, 5)))
    data = 1000 + mixing @ rng.normal(0, 5, (5, 60)) + rng.normal(size=(volumes, 60))
    mixing[list(dropped)] = 0
    return mixing, data.astype(np.float32)


def least_squares(mixing, data, noise, method):
    """With an intercept in the model, and by QR, where the product centres and takes an SVD."""

    def fit(columns, target):
        design = np.column_stack([columns, np.ones(len(columns))])
        return linalg.lstsq(design, target, lapack_driver="gelsy")[0][:-1]

    if not noise.any():
        return data
    centred = mixing - mixing.mean(axis=0)
    removed = centred[:, noise]
    if method == "nonaggr":
        return data - removed @ fit(mixing, data)[noise]
    if method == "orthaggr":
        removed = removed - centred[:, ~noise] @ fit(mixing[:, ~noise], removed)
    return data - removed @ fit(removed, data)


def streamed(data, model):
    volumes = denoise_volumes(lambda: (row.reshape(3, 4, 5) for row in data), model)
    return np.array(list(volumes)).reshape(data.shape)


@pytest.mark.parametrize("method", REGRESSIONS)
@given(seed=st.integers(0, 999), noise=st.lists(st.booleans(), min_size=5, max_size=5))
def test_streaming_agrees_with_least_squares(method, seed, noise):
    (mixing, data), noise = make(seed), np.array(noise)
    model = regression(mixing, (), noise, method)
    expected = least_squares(mixing, data.astype(float), noise, method)
    np.testing.assert_allclose(streamed(data, model), expected, atol=2e-3, rtol=0)
    assert model.degrees_of_freedom == noise.sum()


@pytest.mark.parametrize("method", REGRESSIONS)
def test_dropped_volumes_pass_through_and_affect_no_other(method):
    dropped = (*range(17), 30)  # more than a whole block
    mixing, data = make(dropped=dropped)
    data[list(dropped)] = 1e9
    kept = np.delete(np.arange(len(data)), dropped)
    cleaned = streamed(data, regression(mixing, dropped, NOISE, method))
    assert (cleaned[list(dropped)] == 1e9).all()
    expected = least_squares(mixing[kept], data[kept].astype(float), NOISE, method)
    np.testing.assert_allclose(cleaned[kept], expected, atol=2e-3, rtol=0)


@pytest.mark.parametrize("method", REGRESSIONS)
@pytest.mark.parametrize("count", [0, 5])
def test_no_noise_gives_the_input_bit_for_bit(method, count):
    mixing, data = make()
    model = regression(mixing[:, :count], (), np.zeros(count, bool), method)
    assert np.array_equal(streamed(data, model), data)
    assert model.degrees_of_freedom == 0


def test_collinear_time_courses_remove_their_span_and_no_round_off():
    mixing, data = make()
    mixing[:, 4] = 1e-9 * (mixing[:, 1] + mixing[:, 3])
    two = NOISE & (np.arange(5) < 4)
    model = regression(mixing, (), NOISE, "aggr")
    assert model.degrees_of_freedom == 2
    np.testing.assert_allclose(model.apply(data), least_squares(mixing, data, two, "aggr"), 1e-5)

    mixing[:, NOISE] = mixing[:, [0, 2, 0]] * [2, -1, 3]
    assert np.array_equal(streamed(data, regression(mixing, (), NOISE, "orthaggr")), data)


def test_drift_that_a_high_pass_kept_out_of_the_fit_stays_and_biases_nothing():
    mixing, data = make()
    drift = np.cos(np.pi * (np.arange(len(data)) + 0.5) / len(data))[:, None]
    mixing -= drift * (drift.T @ mixing) / (drift.T @ drift)
    model = regression(mixing, (), NOISE, "nonaggr")
    np.testing.assert_allclose(model.apply(data + 50 * drift), model.apply(data) + 50 * drift)


def test_constant_and_broken_voxels_stay_finite_and_alone():
    mixing, data = make()
    model = regression(mixing, (), NOISE, "nonaggr")
    expected = streamed(data, model)
    data[:, 0], data[5, 1], data[0, 2], data[:, 3] = 7, np.nan, np.inf, np.nan
    cleaned = streamed(data, model)
    assert np.array_equal(cleaned[:, :4], np.nan_to_num(data[:, :4], posinf=0))
    assert np.array_equal(cleaned[:, 4:], expected[:, 4:])


@pytest.mark.parametrize("method", REGRESSIONS)
def test_quality_predicts_what_the_denoised_series_shows(method):
    mixing, data = make(dropped=(0,))
    data[0] += 200
    useless = np.tile(np.float32([np.nan, 3]), (len(data), 1))
    summary = quality.measure_quality(np.hstack([useless, data]), (0,))
    model = quality.removal(summary, SimpleNamespace(mixing=mixing, dropped=(0,)), NOISE, method)
    cleaned = least_squares(mixing[1:], data[1:].astype(float), NOISE, method)
    cleaned = np.vstack([data[0], cleaned])
    for series, each in ((data, None), (cleaned, model)):
        expected = np.sqrt((np.diff(series, axis=0) ** 2).mean(axis=1))
        np.testing.assert_allclose(quality.dvars(summary, each), [np.nan, *expected], rtol=1e-3)
    removed = 1 - cleaned[1:].var(axis=0).sum() / data[1:].var(axis=0).sum()
    assert quality.variance_removed(summary, model, (0,)) == pytest.approx(removed, abs=1e-4)
    shown = (data - data[1:].mean(axis=0)) / data[1:].std(axis=0)
    np.testing.assert_allclose(quality.carpet(summary, (0,)), shown, atol=1e-2)


def test_displacement_counts_rotations_at_50_mm():
    motion = np.array([[0] * 6, [1, -2, 0, 0.01, 0, -0.02]])
    np.testing.assert_allclose(quality.framewise_displacement(motion), [np.nan, 4.5])
