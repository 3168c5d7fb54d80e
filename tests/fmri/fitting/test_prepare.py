import tracemalloc

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.stats import zscore

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.fitting.prepare import prepare
from lca_pipeline.fmri.fitting.scaling import TOTAL
from lca_pipeline.fmri.screening.volumes import dummy_volumes
from lca_pipeline.fmri.series import Series, Timing
from lca_pipeline.fmri.space import Grid


def noise(volumes=40, columns=512, seed=0):
    return np.random.default_rng(seed).normal(1000, 10, (volumes, columns)).astype(np.float32)


def prepared(data, dropped=(), fwhm=None, high_pass=None):
    mask = np.ones((data.shape[1] // 16, 4, 4), bool)
    series = Series(data, Grid(mask, np.eye(4)), Timing(len(data), 2.0), np.zeros(mask.shape))
    return prepare(series, dropped, fwhm, high_pass, TOTAL)


def test_each_kept_voxel_is_standardized_over_the_kept_volumes():
    data = noise()
    data[:, 3], data[:, 4], data[7, 5], data[9, 6] = 7, 0, np.nan, np.inf
    data[0, 8] = np.nan  # only in a dropped volume
    expected = zscore(np.delete(data[2:], [3, 4, 5, 6], axis=1).astype(float))
    result = prepared(data, dropped=(0, 1))
    np.testing.assert_allclose(result.data, expected, atol=1e-5)
    assert np.flatnonzero(~result.space.mask).tolist() == [3, 4, 5, 6]
    assert "4 of the 512 voxels" in result.warnings[0]


def test_no_second_copy_of_the_series_is_made():
    data = noise(60, 64_000)
    data[:, 0] = 0
    tracemalloc.start()
    result = prepared(data, dropped=(0,), high_pass=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.shares_memory(result.data, data) and result.data.flags.c_contiguous
    assert peak < 0.4 * data.nbytes


def test_the_high_pass_zeroes_the_slow_terms_of_the_cosine_transform():
    data = noise(102)
    spectrum = dct(data[2:].astype(float), axis=0)
    spectrum[np.arange(100) / (2 * 100 * 2.0) <= 0.011] = 0
    result = prepared(data, dropped=(0, 1), high_pass=0.011)
    np.testing.assert_allclose(result.data, zscore(idct(spectrum, axis=0)), atol=1e-5)


def test_a_high_pass_that_leaves_nothing_is_refused_and_one_that_does_nothing_is_noted():
    with pytest.raises(InputError, match="in Hz"):
        prepared(noise(), high_pass=0.5)
    assert "too short" in prepared(noise(), high_pass=0.001).warnings[0]


def test_smoothing_comes_before_standardizing_and_spreads_no_nan():
    data = noise()
    data[3, 100] = np.nan
    result = prepared(data, fwhm=3).data
    np.testing.assert_allclose(result.std(axis=0), 1, atol=1e-5)
    assert np.mean(result[:, 1:] * result[:, :-1]) > 0.5


def test_too_few_voxels_or_volumes_fail_with_the_counts():
    with pytest.raises(InputError, match=r"32 usable voxels .* 40 volumes"):
        prepared(noise(40, 32))
    with pytest.raises(InputError, match="has 5 volumes"):
        dummy_volumes(noise(5), "auto", ())
    with pytest.raises(InputError, match="40 are dummy volumes and 0 remain"):
        dummy_volumes(noise(), "auto", range(40))
