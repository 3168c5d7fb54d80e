"""LCA as a scikit-learn estimator."""

import warnings
from collections.abc import Callable
from numbers import Integral, Real
from os import PathLike
from typing import Any, Literal, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from lca_pipeline.lca.blocks import start_workers
from lca_pipeline.lca.components import finish, named_density, search
from lca_pipeline.lca.densities import Density, FixedDensity, SquaredCumulants
from lca_pipeline.lca.likelihood import Likelihood
from lca_pipeline.lca.options import Dimension, SearchOptions
from lca_pipeline.lca.search.restarts import best_of_starts
from lca_pipeline.lca.spline import COARSE_DF, SplineDensity
from lca_pipeline.lca.whiten import Whitening, fit_whitening


class ParameterError(ValueError, TypeError):
    """A bad parameter. It has both base classes, like scikit-learn's own error for that."""


class LCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Likelihood component analysis: the most non-Gaussian directions of the whole space.

    Parameters
    ----------
    n_components : int or "auto"
        Number of components. "auto" keeps those with more negentropy than Gaussian data of the
        same size give, which may be none. It assumes independent rows, and stops at 100.
    density : "spline", "logistic", "virta", or an object with a `log_density(values)` method
        A density of your own is used for every source, and should have mean 0 and variance 1.
        "virta" maximizes squared skewness and kurtosis, then describes the sources by splines.
    search : "pooled" or "restarts"
        The pooled search, or the paper's best of `n_starts` starts.
    n_starts : int
        Number of initializations for "restarts": one from FOBI, and random ones, of which half
        lie in the principal subspace.
    df : float
        Degrees of freedom of the spline density.
    max_iter : int
        Maximum number of iterations of one start, or of the pooled search's final optimization.
    tol : float
        Converged when no component would gain this much log-likelihood per sample from a step.
        Values below 1e-7 may be out of reach.
    w_init : array of shape (n_components, n_features) or (starts, n_components, n_features)
        Initial unmixing matrices in the form of `components_`. They replace the search.
    random_state : int, RandomState or None
        Seed of the initializations.
    n_jobs : int or None
        Number of threads. It does not change the result.

    Attributes
    ----------
    components_ : array of shape (n_components_, n_features)
        The sources are `(X - mean_) @ components_.T`: uncorrelated, with variance 1 and positive
        skew, in descending order of likelihood. Under an asymmetric density of your own, each
        source keeps the sign that the density gave it.
    mixing_ : array of shape (n_features, n_components_)
        The least-squares fit of the centred data on the sources.
    log_likelihood_ : float
        The sources' log densities, summed over the components and averaged over the samples.
    negentropy_ : array of shape (n_components_,)
        Each component's mean log density minus that of a Gaussian.
    stability_ : array of shape (n_components_,)
        Each component's mean |r| with its match in independent searches; NaN after one start.
    converged_ : bool
        Whether the stopping rule was met.
    n_iter_ : int
        Iterations of the final optimization, and at least 1.
    n_components_ : int
        Number of components that were fitted.
    mean_ : array of shape (n_features,)
        Mean of each feature.

    Warns
    -----
    ConvergenceWarning
        If the stopping rule was not met.
    UserWarning
        If "auto" stopped at its cap, so that there may be more components.

    References
    ----------
    Risk, Matteson and Ruppert (2019). Linear non-Gaussian component analysis via maximum
    likelihood. Journal of the American Statistical Association 114, 332-343.

    Examples
    --------
    A source of low variance, which PCA would drop, among Gaussian noise:

    >>> import numpy as np
    >>> from lca_pipeline import LCA
    >>> rng = np.random.default_rng(0)
    >>> source = rng.exponential(size=2000)
    >>> X = np.column_stack([source, 5 * rng.normal(size=(2000, 3))]) @ rng.normal(size=(4, 4))
    >>> found = LCA(n_components=1, random_state=0).fit_transform(X)
    >>> round(float(np.corrcoef(found[:, 0], source)[0, 1]), 2)
    1.0
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        density: Any = "spline",
        search: Literal["pooled", "restarts"] = "pooled",
        n_starts: int = SearchOptions.n_starts,
        df: float = SearchOptions.df,
        max_iter: int = SearchOptions.max_iter,
        tol: float = 1e-6,
        w_init: ArrayLike | None = None,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.density = density
        self.search = search
        self.n_starts = n_starts
        self.df = df
        self.max_iter = max_iter
        self.tol = tol
        self.w_init = w_init
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Estimate the components of X, which is samples x features, with no fewer samples."""
        dimension = self._fit(X)
        if not self.converged_:
            advice = "Raise max_iter or tol, or ask for fewer components."
            warnings.warn(f"LCA did not converge. {advice}", ConvergenceWarning, stacklevel=2)
        if dimension and dimension.capped:
            warnings.warn(
                f"n_components='auto' stopped at its cap of {SearchOptions.max_components}, so "
                "there may be more components. Give a number to go beyond it. If the rows are not "
                "independent, as voxels are not, 'auto' finds too many: for images, use ImageLCA.",
                stacklevel=2,
            )
        return self

    def _fit(self, X: ArrayLike) -> Dimension | None:
        self._check_parameters()
        _refuse_images(X)
        data = validate_data(self, X, dtype=[np.float64, np.float32], ensure_min_samples=2)
        _refuse_wide(*data.shape)
        options = self._options()
        own = hasattr(self.density, "log_density")
        density: Density = FixedDensity(self.density.log_density) if own else named_density(options)
        objective = SquaredCumulants() if self.density == "virta" else density
        with start_workers(options.threads) as workers:
            whitening = fit_whitening(data, workers)
            self._check_rank(whitening.rank, data.shape)
            whitened = whitening.apply(data, self.tol, workers)
            likelihood = Likelihood(whitened, objective, workers)
            if self.w_init is None:
                best = search(likelihood, options, tabular=True)
            else:
                starts = [("given", start) for start in self._given_starts(whitening)]
                best = best_of_starts(likelihood, starts, options)
            found = finish(best, Likelihood(whitened, density, workers))
        self.mean_ = whitening.mean
        self.components_ = found.unmixing @ whitening.whitener.T
        self.mixing_ = (found.unmixing @ whitening.dewhitener).T  # equation 9
        self.n_components_ = self._n_features_out = len(found.unmixing)
        self.log_likelihood_ = float(found.log_likelihood.sum())
        self.negentropy_, self.stability_ = found.negentropy, found.stability
        self.converged_, self.n_iter_ = found.converged, max(found.n_iter, 1)
        self._density, self._state = density, found.state
        return found.dimension

    def transform(self, X: ArrayLike) -> NDArray[np.floating]:
        """The sources of X: samples x components."""
        check_is_fitted(self)
        _refuse_images(X)
        data = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        return ((data - self.mean_) @ self.components_.T).astype(data.dtype, copy=False)

    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """The part of the data that the sources X explain: samples x features."""
        return self._sources(X) @ self.mixing_.T + self.mean_

    def log_density(self, X: ArrayLike) -> NDArray[np.float64]:
        """Each component's fitted log density at the sources X: samples x components."""
        return self._density.log_density(self._sources(X).T, self._state).T

    def _sources(self, X: ArrayLike) -> NDArray[np.float64]:
        check_is_fitted(self)
        sources = check_array(X, dtype=np.float64, ensure_min_features=0)
        if sources.shape[1] != self.n_components_:
            raise ValueError(f"Expected {self.n_components_} sources, got {sources.shape[1]}.")
        return sources

    def _check_parameters(self) -> None:
        def is_count(value: Any) -> bool:
            return isinstance(value, Integral) and int(value) >= 1

        def among(*names: str) -> Callable[[Any], bool]:
            return lambda value: isinstance(value, str) and value in names

        rules: dict[str, tuple[str, Callable[[Any], Any]]] = {
            "n_components": ("'auto' or 1 or more", lambda v: is_count(v) or among("auto")(v)),
            "density": (
                "'spline', 'logistic', 'virta' or an object with a log_density method",
                lambda v: among("spline", "logistic", "virta")(v) or hasattr(v, "log_density"),
            ),
            "search": ("'pooled' or 'restarts'", among("pooled", "restarts")),
            "n_starts": ("a whole number from 1", is_count),
            "df": ("from 3 to 30", lambda v: isinstance(v, Real) and 3 <= float(v) <= 30),
            "max_iter": ("a whole number from 1", is_count),
            "tol": ("above 0", lambda v: isinstance(v, Real) and 0 < float(v) < np.inf),
            "w_init": ("an array or None", lambda v: v is None or not np.isscalar(v)),
            "n_jobs": ("a whole number or None", lambda v: v is None or isinstance(v, Integral)),
        }
        for name, (wanted, is_valid) in rules.items():
            if not is_valid(value := getattr(self, name)):
                raise ParameterError(f"The {name!r} parameter must be {wanted}, not {value!r}.")

    def _options(self) -> SearchOptions:
        return SearchOptions(
            n_components=self.n_components,
            density="logistic" if self.density == "logistic" else "spline",
            search=self.search,
            n_starts=self.n_starts,
            df=self.df,
            max_iter=self.max_iter,
            tol=self.tol,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            threads=effective_n_jobs(self.n_jobs),
        )

    def _check_rank(self, rank: int, shape: tuple[int, ...]) -> None:
        wanted = 1 if self.n_components == "auto" else self.n_components
        if wanted > rank:
            raise ValueError(
                f"n_components={self.n_components!r} needs data of rank {wanted} or more, but X "
                f"with n_samples={shape[0]} and n_features={shape[1]} has rank {rank}."
            )

    def _given_starts(self, whitening: Whitening) -> NDArray[np.float64]:
        given = np.array(self.w_init, dtype=np.float64, ndmin=3)
        if given.shape[1:] != (self.n_components, self.n_features_in_):
            raise ValueError(
                f"The starts in w_init have shape {given.shape[1:]}, but each must have "
                f"n_components={self.n_components!r} rows and {self.n_features_in_} columns."
            )
        unmixing = given @ whitening.dewhitener.T
        norms = np.linalg.norm(unmixing, axis=2, keepdims=True)
        if not (np.isfinite(norms) & (norms > 0)).all():
            raise ValueError("Every row of w_init must be finite and give a source that varies.")
        return unmixing / norms

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Upgrade a pickle of release 0.1, whose splines had the coarse knots at any `df`."""
        super().__setstate__(state)
        density = state.get("_density")
        if isinstance(density, SplineDensity) and self._state.shape[1] != density.basis.size + 1:
            self._density = SplineDensity(COARSE_DF)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def fit_quietly(model: LCA, X: ArrayLike) -> LCA:
    """`fit` without its warnings, for callers that stop early on purpose or give their own."""
    model._fit(X)
    return model


def _refuse_images(X: Any) -> None:
    first = X[0] if isinstance(X, list | tuple) and X else X
    is_image = any(hasattr(type(first), name) for name in ("to_filename", "from_volume"))
    if isinstance(first, str | PathLike):
        kind = "a path. Read a table first, as with pandas"
    elif is_image or getattr(X, "ndim", 0) == 4:
        kind = "an image"
    else:
        return
    raise ParameterError(
        f"LCA takes an array of samples x features, but X is {kind}. "
        "To decompose an image, use lca_pipeline.ImageLCA."
    )


def _refuse_wide(n_samples: int, n_features: int) -> None:
    """Refuse more features than samples: their combinations can make any source at all."""
    if n_features > n_samples:
        raise ValueError(
            f"LCA needs more samples than features, but X has n_samples={n_samples} and "
            f"n_features={n_features}. If its columns are the samples, transpose it: in spatial "
            "LCA of fMRI the samples are the voxels. For an image, use lca_pipeline.ImageLCA, "
            "which also standardizes the voxels and allows for their smoothness."
        )
