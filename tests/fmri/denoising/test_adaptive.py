from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from lca_pipeline.fmri.denoising import adaptive, quality
from lca_pipeline.fmri.denoising.regression import regression
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grid
from lca_pipeline.lca.blocks import SERIAL, start_workers

GRID = Grid(np.ones((24, 20, 6), bool), np.eye(4))
NOISE = np.array([False, True, True, True])
VOLUMES = 60


def make(seed=0, dropped=()):
    """Four blobs with correlated time courses, and the fit that knows them."""
    rng = np.random.default_rng(seed)
    maps = np.zeros((4, *GRID.mask.shape))
    for index, blob in enumerate(maps):
        blob[3 + 4 * index : 8 + 4 * index, 4:9, index : index + 2] = 4
    maps = maps.reshape(4, -1)
    mixing = rng.normal(size=(VOLUMES, 4)) @ (np.eye(4) + 0.2)
    fitted = np.isin(np.arange(VOLUMES), dropped, invert=True)
    mixing = (mixing - mixing[fitted].mean(axis=0)) * fitted[:, None]
    wanted = 500 + mixing[:, :1] @ maps[:1] + rng.normal(size=(VOLUMES, GRID.size))
    data = (wanted + mixing[:, 1:] @ maps[1:]).astype(np.float32)
    rank = fitted.sum() - 1
    fit = SimpleNamespace(mixing=mixing, dropped=dropped, fitted=fitted, n_components=4, rank=rank)
    return fit, data, wanted, maps


def volumes_of(data):
    return (row.reshape(GRID.mask.shape) for row in data)


def denoised(fit, data, noise=NOISE, workers=SERIAL):
    model = adaptive.adaptive_model(fit, Timing(VOLUMES, 2.0), None)
    solution = adaptive.solve_image(volumes_of(data), model, noise, [GRID], workers)
    cleaned = np.array(list(solution.clean(volumes_of(data))))
    return cleaned.reshape(data.shape), solution.removed.ravel()


def test_each_voxel_gets_the_posterior_mean_and_the_trace_of_its_hat_matrix():
    fit, data, _, _ = make()
    cleaned, dof = denoised(fit, data)
    a, y = fit.mixing, data - data.mean(axis=0, dtype=float)
    b, left = np.linalg.lstsq(a, y)[:2]
    power = (b**2 / (left / (VOLUMES - 5))).reshape(4, *GRID.mask.shape)
    cross = ndimage.generate_binary_structure(2, 1)[None, :, :, None].astype(float)
    for _ in range(adaptive.AVERAGINGS):
        power = ndimage.convolve(power, cross, mode="constant")
        power /= ndimage.convolve(np.ones_like(power), cross, mode="constant")
    tau = np.maximum(power.reshape(4, -1).T - 2 * np.diag(np.linalg.inv(a.T @ a)), 0)
    for voxel in range(0, GRID.size, 7):
        # The form in the space of the volumes, which needs no inverse of the prior.
        spread = a * tau[voxel]
        hat = spread[:, NOISE] @ a[:, NOISE].T @ np.linalg.inv(spread @ a.T + np.eye(VOLUMES))
        np.testing.assert_allclose(cleaned[:, voxel], data[:, voxel] - hat @ y[:, voxel], atol=2e-3)
        assert dof[voxel] == pytest.approx(np.trace(hat), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_artifacts_go_and_the_rest_keeps_its_degrees_of_freedom(seed):
    fit, data, wanted, maps = make(seed)
    cleaned, dof = denoised(fit, data)
    plain = regression(fit.mixing, (), NOISE, "nonaggr").apply(data)
    assert np.var(cleaned - wanted) < 0.2 * np.var(plain - wanted)
    np.testing.assert_allclose(cleaned.mean(axis=0), data.mean(axis=0), atol=2e-3)
    assert dof[maps[1:].any(axis=0)].min() > 0.95
    assert dof.reshape(GRID.mask.shape)[..., 5].mean() < 0.05


def test_dropped_volumes_and_useless_voxels_pass_through():
    fit, data, _, _ = make(dropped=(0, 31))
    data[:, 5] = 7
    expected = denoised(fit, data)[0]
    data[0], data[31] = 9000, np.nan
    cleaned = denoised(fit, data)[0]
    assert (cleaned[0] == 9000).all() and (cleaned[fit.fitted, 5] == 7).all()
    np.testing.assert_array_equal(cleaned[fit.fitted], expected[fit.fitted])


def test_with_no_noise_nothing_changes():
    fit, data, _, _ = make()
    cleaned, dof = denoised(fit, data, np.zeros(4, bool))
    assert np.array_equal(cleaned, data) and not dof.any()


def test_pieces_and_threads_change_nothing(monkeypatch):
    fit, data, _, _ = make()
    whole = denoised(fit, data)[0]
    monkeypatch.setattr(adaptive, "COLUMNS_AT_ONCE", 600)
    with start_workers(3) as workers:
        np.testing.assert_allclose(denoised(fit, data, workers=workers)[0], whole, atol=1e-3)


@pytest.mark.parametrize("noise", [NOISE, np.array([True, False, True, False])])
def test_quality_predicts_the_denoised_series_for_any_labels(noise):
    fit, data, _, _ = make(dropped=(0,))
    model = adaptive.adaptive_model(fit, Timing(VOLUMES, 2.0), None)
    plain = quality.measure_quality(data, (0,))
    known, *_ = quality.with_adaptive(plain, volumes_of(data), model, NOISE, [GRID], SERIAL)
    removal = quality.removal(known, fit, noise, "adaptive")
    cleaned, dof = denoised(fit, data, noise)
    changes = np.sqrt((np.diff(cleaned, axis=0) ** 2).mean(axis=1))
    np.testing.assert_allclose(quality.dvars(known, removal)[1:], changes, rtol=1e-3)
    assert removal.degrees_of_freedom == pytest.approx(dof.mean(), abs=0.01)
    shown = np.linspace(0, GRID.size - 1, quality.CARPET_COLUMNS).astype(int)
    carpet = ((cleaned - data[1:].mean(axis=0)) / data[1:].std(axis=0))[:, shown]
    shown = known.carpet - removal.regressors @ known.adaptive_carpet[noise]
    np.testing.assert_allclose(shown / known.carpet[1:].std(axis=0), carpet, atol=1e-2)


def test_the_brain_gets_the_same_bits_whether_or_not_the_rest_is_solved_with_it():
    fit, data, _, _ = make()
    model = adaptive.adaptive_model(fit, Timing(VOLUMES, 2.0), None)
    inside = np.random.default_rng(0).random(GRID.size) < 0.7
    spaces = [GRID.select(inside), GRID.select(~inside)]
    alone, both = (adaptive.solve_image(volumes_of(data), model, NOISE, spaces[:n]) for n in (1, 2))
    stored = spaces[0].mask.ravel(order="F")
    assert np.array_equal(alone.amplitudes[stored], both.amplitudes[stored])
    assert both.amplitudes[~stored].any() and not alone.amplitudes[~stored].any()


def test_time_courses_that_repeat_each_other_are_removed_once():
    fit, data, wanted, maps = make()
    fit.mixing[:, 3] = fit.mixing[:, 2]
    data = (wanted + fit.mixing[:, 1:] @ maps[1:]).astype(np.float32)
    assert np.var(denoised(fit, data)[0] - wanted) < 0.02
