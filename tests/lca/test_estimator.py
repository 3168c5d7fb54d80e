import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_transformer_n_iter, estimator_checks_generator

from lca_pipeline import LCA, local_virta
from lca_pipeline.lca.matching import prmse
from lca_pipeline.lca.spline import SplineDensity
from tests.lca.sources import hidden_sources, standardize


@pytest.fixture(scope="module")
def fitted():
    data, sources = hidden_sources(0)
    return LCA(2, random_state=0).fit(data), data, sources


@pytest.mark.parametrize(
    "model", [LCA(1, n_starts=2, random_state=0), pytest.param(LCA(), marks=pytest.mark.system)]
)
def test_scikit_learn_checks(model):
    """All but the array API check, which scikit-learn runs only under SCIPY_ARRAY_API."""
    checks = list(estimator_checks_generator(model))
    assert len(checks) > 30
    for estimator, check in checks:
        if "array_api" not in getattr(check, "func", check).__name__:
            check(estimator)


def test_the_default_counts_an_iteration_when_it_finds_no_component():
    check_transformer_n_iter("LCA", LCA())


def test_finds_the_low_variance_sources_that_pca_drops(fitted):
    model, data, sources = fitted
    assert prmse(model.transform(data), sources) < 0.1
    assert prmse(FastICA(2, random_state=0).fit_transform(data), sources) > 1.3


def test_sources_are_white_skewed_and_ordered(fitted):
    model, data, _ = fitted
    sources = model.transform(data)
    np.testing.assert_allclose(np.cov(sources.T, ddof=0), np.eye(2), atol=1e-9)
    assert (stats.skew(sources) > 0).all()
    assert model.negentropy_[0] > model.negentropy_[1]
    assert model.log_density(sources).mean(0).sum() == pytest.approx(
        model.log_likelihood_, abs=1e-3
    )
    assert model.converged_ and (model.stability_ > 0.99).all()


def test_mixing_is_the_least_squares_fit(fitted):
    model, data, _ = fitted
    sources = model.transform(data)
    expected = np.linalg.lstsq(sources, data - data.mean(axis=0))[0]
    np.testing.assert_allclose(model.mixing_, expected.T, atol=1e-9)
    np.testing.assert_allclose(model.inverse_transform(sources), sources @ expected + data.mean(0))


def test_units_and_collinear_columns_change_nothing(fitted):
    model, data, _ = fitted
    changed = np.column_stack([data * np.geomspace(1e-5, 1e5, 6), data[:, 0] - data[:, 1]])
    assert prmse(LCA(2, random_state=1).fit_transform(changed), model.transform(data)) < 0.01


def test_the_seed_fixes_the_result_for_any_number_of_threads():
    data, _ = hidden_sources(1, 60_000, 6)
    one, two, four = (LCA(2, random_state=3, n_jobs=jobs).fit(data) for jobs in (1, 2, 4))
    np.testing.assert_array_equal(one.components_, two.components_)
    np.testing.assert_array_equal(one.components_, four.components_)


@pytest.mark.parametrize("seed", range(4))
def test_the_default_does_no_worse_than_restarts_on_a_small_table(seed):
    rng = np.random.default_rng(seed)
    data = np.hstack([rng.logistic(size=(300, 2)), rng.standard_normal((300, 5))])
    pooled, restarts = (
        LCA(2, search=search, n_starts=20, random_state=seed).fit(data)
        for search in ("pooled", "restarts")
    )
    assert pooled.log_likelihood_ > restarts.log_likelihood_ - 1e-4


def test_only_the_spline_finds_a_sub_gaussian_source():
    rng = np.random.default_rng(0)
    data = np.column_stack([rng.uniform(size=2000), rng.standard_normal((2000, 3))])
    errors = [
        prmse(LCA(1, density=density, random_state=0).fit_transform(data), data[:, :1])
        for density in ("spline", "logistic")
    ]
    assert errors[0] < 0.1 and errors[1] > 1


def test_an_asymmetric_density_of_ones_own_keeps_its_sign():
    rng = np.random.default_rng(0)
    source = standardize(-rng.gumbel(size=(3000, 1)))
    data = np.hstack([source, rng.standard_normal((3000, 2))])
    law = stats.gumbel_l(loc=0.45, scale=0.78)
    model = LCA(1, density=SimpleNamespace(log_density=law.logpdf), random_state=0).fit(data)
    assert np.mean(model.transform(data) * source) > 0.99
    assert model.log_likelihood_ == pytest.approx(law.logpdf(source).mean(), abs=0.01)


def test_stopping_early_is_reported():
    data, _ = hidden_sources(2, n_noise=10)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = LCA(2, search="restarts", n_starts=1, max_iter=1, random_state=0).fit(data)
    assert not model.converged_


@pytest.mark.filterwarnings("error")
def test_a_sound_fit_and_a_single_step_on_purpose_do_not_warn(fitted):
    assert LCA(random_state=0).fit(fitted[1]).n_components_ == 2
    assert local_virta(fitted[1], 2, random_state=0).n_iter_ == 1


def test_auto_warns_at_its_cap(monkeypatch):
    options = LCA._options
    monkeypatch.setattr(LCA, "_options", lambda self: replace(options(self), max_components=2))
    with pytest.warns(UserWarning, match="stopped at its cap"):
        assert LCA(random_state=0).fit(hidden_sources(0, 1000, n_sources=3)[0]).n_components_ == 2


def test_volumes_by_voxels_are_refused():
    with pytest.raises(ValueError, match=r"transpose.*ImageLCA"):
        LCA().fit(np.zeros((20, 50_000), np.float32))


def test_an_image_or_a_path_is_sent_to_the_estimator_for_images(fitted):
    volumes = np.zeros((2, 2, 2, 3))
    image = nib.Nifti1Image(volumes, np.eye(4))
    for given in (image, [image], nib.GiftiImage(), volumes, "bold.nii.gz", Path("bold.nii.gz")):
        for method in (LCA().fit, fitted[0].transform):
            with pytest.raises(ValueError, match="ImageLCA"):
                method(given)


def test_a_fitted_model_survives_pickling(fitted):
    model, data, _ = fitted
    sources = model.transform(data)
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(restored.log_density(sources), model.log_density(sources))


def test_a_pickle_with_the_coarse_knots_at_a_high_df_is_upgraded(fitted):
    model, data, _ = fitted
    sources, old = model.transform(data), pickle.loads(pickle.dumps(model))
    old.df, old._density = 16.0, SplineDensity(16.0)  # as release 0.1 stored it
    restored = pickle.loads(pickle.dumps(old))
    np.testing.assert_array_equal(restored.log_density(sources), model.log_density(sources))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_components": 7}, "has rank 6"),
        ({"n_components": 0}, "n_components"),
        ({"n_components": 1.5}, "n_components"),
        ({"density": "splines"}, "density"),
        ({"search": None}, "search"),
        ({"n_starts": 0}, "n_starts"),
        ({"df": 2}, "df"),
        ({"max_iter": "9"}, "max_iter"),
        ({"tol": np.nan}, "tol"),
        ({"w_init": "pca"}, "w_init"),
        ({"n_jobs": 1.5}, "n_jobs"),
        ({"random_state": "x"}, "seed"),
        ({"n_components": 2, "w_init": np.ones((3, 6))}, r"w_init have shape \(3, 6\)"),
        ({"n_components": 1, "w_init": np.zeros((1, 6))}, "source that varies"),
    ],
)
def test_bad_settings_are_named(fitted, settings, message):
    with pytest.raises(ValueError, match=message):
        LCA(**settings).fit(fitted[1])


@pytest.mark.parametrize("count", [0, 1, 3])
def test_auto_counts_the_sources_of_a_table(count):
    data, _ = hidden_sources(count, 1000, n_sources=count)
    model = LCA(random_state=0).fit(data)
    assert model.n_components_ == count and model.converged_
    assert model.transform(data).shape == (1000, count)


def test_auto_can_keep_every_direction():
    data, _ = hidden_sources(0, 1000, n_noise=0, n_sources=3)
    assert LCA(random_state=0).fit(data).n_components_ == 3
