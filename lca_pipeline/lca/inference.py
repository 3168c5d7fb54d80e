"""The paper's asymptotic theory: standard errors, density mismatch, and the two-stage estimator.

It assumes independent rows, so it does not hold for voxels.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lca_pipeline.lca.densities import LogDensity, SquaredCumulants, logistic_log_density
from lca_pipeline.lca.estimator import LCA, fit_quietly
from lca_pipeline.lca.whiten import fit_whitening

# Of finite differences: wide enough to measure the curvature at a kink, such as the Laplace's.
_STEP = 0.02


def standard_errors(model: LCA, X: ArrayLike) -> NDArray[np.float64]:
    """Asymptotic standard errors of a model's unmixing matrix.

    This is Corollary 1 in the supplement of the paper that `LCA` cites, with sample moments.
    The rows of X must be independent, so never use this on the voxels of an image.

    Parameters
    ----------
    model : LCA
        A fitted model.
    X : array of shape (n_samples, n_features)
        The data that the model was fitted to.

    Returns
    -------
    errors : array of shape (n_components, n_features)
        One for each entry of `model.components_`. A component that fails the mismatch criterion
        gets NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from lca_pipeline import LCA, standard_errors
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.laplace(size=2000), rng.normal(size=(2000, 2))])
    >>> model = LCA(1, random_state=0).fit(X)
    >>> z = model.components_ / standard_errors(model, X)
    >>> (abs(z) > 3).tolist()  # only the first column carries the source
    [[True, False, False]]
    """
    sources = np.asarray(model.transform(X), dtype=np.float64)
    data, n_samples = np.asarray(X), len(sources)
    if not np.allclose(sources.T @ sources / n_samples, np.eye(sources.shape[1]), atol=1e-4):
        raise ValueError("X must be the data that the model was fitted to.")
    contrast = _cumulant_contrast(sources) if model.density == "virta" else model.log_density
    whitener = fit_whitening(data if data.dtype == np.float32 else data.astype(float)).whitener
    variances = asymptotic_variances(model.components_, (whitener**2).sum(1), contrast, sources)
    return np.sqrt(variances / n_samples)


def mismatch_criterion(density: Any, sources: ArrayLike) -> NDArray[np.float64]:
    """Whether a density that is not the true one can still recover each source.

    Parameters
    ----------
    density : "logistic", LCA or object
        The density to fit with: by name, a fitted model's, or an object with a
        `log_density(values)` method.
    sources : array of shape (n_samples, n_sources) or (n_samples,)
        Independent draws from the sources. They are standardized here.

    Returns
    -------
    criterion : array of shape (n_sources,)
        E r'(s) - E s r(s), where r is the derivative of the log density. Below 0, the source is
        a local maximum of the likelihood, so the density can recover it. This is Assumption 5(i)
        of the paper that `LCA` cites.

    Examples
    --------
    The logistic density recovers a heavy-tailed source, but not a uniform one.

    >>> import numpy as np
    >>> from lca_pipeline import mismatch_criterion
    >>> rng = np.random.default_rng(0)
    >>> sources = np.column_stack([rng.laplace(size=5000), rng.uniform(size=5000)])
    >>> (mismatch_criterion("logistic", sources) < 0).tolist()
    [True, False]
    """
    values = np.asarray(sources, dtype=np.float64)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not np.isfinite(values).all() or not np.ptp(values, axis=0).all():
        raise ValueError("The sources must be finite samples x sources, and each must vary.")
    values = (values - values.mean(0)) / values.std(0)
    return expected_mismatch(working_log_density(density), values)


def expected_mismatch(
    log_density: LogDensity, values: NDArray, weights: NDArray | None = None
) -> NDArray[np.float64]:
    """E r'(s) - E s r(s) for each column of points x sources, whose rows have these `weights`."""
    score, score_slope = _derivatives(log_density, values)
    return _expectation(score_slope - values * score, weights)


def asymptotic_variances(
    unmixing: NDArray,
    precision: NDArray,
    log_density: LogDensity,
    sources: NDArray,
    weights: NDArray | None = None,
) -> NDArray[np.float64]:
    """n times the variance of each entry of `unmixing`: diag R_q of the supplement's Corollary 1.

    `unmixing` is components x features, and `precision` the diagonal of the inverse covariance.
    Expectations are means over `sources` (samples x sources). The Greek names are the paper's.
    """
    score, score_slope = _derivatives(log_density, sources)
    mean = partial(_expectation, weights=weights)
    beta, lam, delta = mean(sources**4), mean(score * sources), mean(score_slope)
    xi = mean(score**2) - mean(score) ** 2
    gap = np.where(delta < lam, delta - lam, np.nan)
    towards_sources = ((xi - lam**2)[:, None] + xi + delta**2 - 2 * delta * lam) / (
        gap[:, None] + delta - lam
    ) ** 2
    np.fill_diagonal(towards_sources, (beta - 1) / 4)
    noise_precision = np.maximum(precision - (unmixing**2).sum(0), 0)
    return towards_sources @ unmixing**2 + np.outer((xi - lam**2) / gap**2, noise_precision)


def working_log_density(density: Any) -> LogDensity:
    """The log density, as a function of samples x sources, of a name, a model or an object."""
    if isinstance(density, LCA):
        return density.log_density
    if hasattr(density, "log_density"):
        return lambda values: np.reshape(density.log_density(values.ravel()), values.shape)
    if isinstance(density, str) and density == "logistic":
        return logistic_log_density
    raise ValueError(
        f"The density must be 'logistic', a fitted LCA or an object with a log_density method, "
        f"not {density!r}."
    )


def _expectation(values: NDArray, weights: NDArray | None) -> NDArray[np.float64]:
    # np.average alone divides by zero for a model that has no component.
    return values.mean(0) if weights is None else np.average(values, axis=0, weights=weights)


def _derivatives(function: LogDensity, values: NDArray) -> tuple[NDArray, NDArray]:
    below, at, above = (function(values + shift) for shift in (-_STEP, 0, _STEP))
    return (above - below) / (2 * _STEP), (above - 2 * at + below) / _STEP**2


def _cumulant_contrast(sources: NDArray) -> LogDensity:
    """The polynomial whose mean has the same gradient as Virta's objective at these sources."""
    cumulants = np.stack([(sources**3).mean(0), (sources**4).mean(0) - 3])
    cubic, quartic = SquaredCumulants.SHARES[:, None] * cumulants
    return lambda values: cubic * values**3 + quartic * values**4


def local_virta(
    X: ArrayLike,
    n_components: int,
    *,
    density: Any = "logistic",
    random_state: int | np.random.RandomState | None = None,
) -> LCA:
    """Fit Local+Virta: Virta's moment estimator, then one fixed-point step under a density.

    See section 3 of the paper that `LCA` cites.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
        The data.
    n_components : int
        Number of components.
    density : "logistic", "spline" or object
        The density of the second stage, as for `LCA`.
    random_state : int, RandomState or None
        Seed of the first stage's initializations.

    Returns
    -------
    model : LCA
        The fitted model. Its `converged_` may be False, because it stops after one step.

    Examples
    --------
    >>> import numpy as np
    >>> from lca_pipeline import local_virta
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.laplace(size=2000), rng.normal(size=(2000, 2))])
    >>> model = local_virta(X, 1, random_state=0)
    >>> int(abs(model.components_).argmax())  # the Laplace column
    0
    """
    virta = LCA(n_components, density="virta", search="restarts", random_state=random_state)
    return one_step(X, virta.fit(X), density)


def one_step(X: ArrayLike, first: LCA, density: Any) -> LCA:
    """Take one fixed-point step under `density` from the components of `first`."""
    start = first.components_
    if hasattr(density, "log_density"):
        # An asymmetric density fits only one sign of a source, and one step cannot flip it.
        log_density, sources = working_log_density(density), np.asarray(first.transform(X))
        flip = log_density(-sources).mean(0) > log_density(sources).mean(0)
        start = np.where(flip[:, None], -start, start)
    model = LCA(len(start), density=density, w_init=start, max_iter=1, random_state=0)
    return fit_quietly(model, X)
