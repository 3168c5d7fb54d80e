"""Every method of the paper's studies, behind one call that returns the estimated sources."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from picard import picard
from picard.densities import Tanh

from lca_pipeline.lca.estimator import LCA, fit_quietly
from lca_pipeline.lca.inference import one_step
from lca_pipeline.lca.search.fixed_point import orthonormalize
from lca_pipeline.lca.search.starts import widen
from lca_pipeline.lca.whiten import Whitening, fit_whitening
from lca_pipeline.paper.factor_analysis import factor_analysis, starting_mixings

_GAUSSIAN_LOG_COSH = 0.3745672075  # E log cosh(N) for a standard normal N
_FASTICA_STEPS, _FASTICA_TOLERANCE = 200, 1e-6

DENSITIES = {"logis-lca": "logistic", "spline-lca": "spline"}
METHODS = {
    "d-fastica": "D-FastICA",
    "ifa": "IFA",
    "pca-infomax": "PCA+Infomax",
    "pca-prodenica": "PCA+ProDenICA",
    "virta": "Virta",
    "local-virta": "Local+Virta",
    "logis-lca": "Logis-LCA",
    "spline-lca": "Spline-LCA",
    "default": "Default search",
}

# Every start is optimized until it can gain no more than a tenth of a log-likelihood unit in 1000
# samples. Only the best one goes on to the estimator's own tolerance.
ROUGH_TOLERANCE = 1e-4
ROUGH_STEPS = 30


def deflation_fastica(whitened: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Deflationary FastICA: the sources (samples x Q) from the best of `starts`.

    `starts` is starts x Q x features, and all are optimized at once.
    scikit-learn either reduces the data by PCA first or estimates every direction, Gaussian ones
    included. Here only the wanted directions are estimated.
    """
    columns = np.ascontiguousarray(whitened.T, dtype=np.float32)
    unmixing = np.array(starts, dtype=np.float32)
    for row in range(unmixing.shape[1]):
        unmixing[:, row] = _pursue(columns, unmixing[:, row], unmixing[:, :row])
    sources = np.abs(unmixing @ columns)
    log_cosh = (sources + np.log1p(np.exp(-2 * sources))).mean(2) - np.log(2)
    best = ((log_cosh - _GAUSSIAN_LOG_COSH) ** 2).sum(1).argmax()
    return whitened @ unmixing[best].T


def _pursue(columns: np.ndarray, starts: np.ndarray, found: np.ndarray) -> np.ndarray:
    """One more direction for each start, orthogonal to those that it has `found`."""
    directions = starts / np.linalg.norm(starts, axis=1, keepdims=True)
    active = np.arange(len(starts))
    for _ in range(_FASTICA_STEPS):
        old, earlier = directions[active], found[active]
        tanh = np.tanh(old @ columns)
        slope = 1 - np.vecdot(tanh, tanh) / columns.shape[1]
        new = tanh @ columns.T / columns.shape[1] - slope[:, None] * old
        new -= ((earlier @ new[..., None]) * earlier).sum(1)
        new /= np.sqrt(np.vecdot(new, new))[:, None]
        directions[active] = new
        active = active[1 - np.abs(np.vecdot(new, old)) > _FASTICA_TOLERANCE]
        if not active.size:
            break
    return directions


def infomax(principal: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The sources from the best of `starts` (starts x Q x Q), most likely first.

    `principal` holds the leading Q principal components, whitened: samples x Q.
    """
    logistic = Tanh({"alpha": 0.5})  # tanh(s / 2) is the score of the logistic density
    signals = np.ascontiguousarray(principal.T, dtype=float)
    best, best_likelihood = signals, -np.inf
    for start in starts:
        with warnings.catch_warnings():
            # A start that stalls only loses the comparison below.
            warnings.filterwarnings("ignore", message="Picard did not converge")
            _, unmixing, sources = picard(
                signals,
                logistic,
                ortho=False,
                extended=False,
                whiten=False,
                centering=False,
                check_fun=False,
                w_init=start,
                max_iter=100,
                tol=1e-4,
            )
        likelihood = np.linalg.slogdet(unmixing)[1] - logistic.log_lik(sources).mean(1).sum()
        if likelihood > best_likelihood:
            best, best_likelihood = sources, likelihood
    best = best / best.std(1, keepdims=True)
    return best[np.argsort(logistic.log_lik(best * np.pi / np.sqrt(3)).mean(1))].T


@dataclass(frozen=True, eq=False)
class Comparison:
    """One data set. Each method draws its own starts, so none depends on which others ran."""

    data: np.ndarray
    n_components: int
    n_starts: int
    seed: int
    true_mixing: np.ndarray  # the paper starts factor analysis from it too

    def sources(self, method: str) -> np.ndarray:
        """Samples x components."""
        whitened = self._whitening.apply(self.data)
        leading = whitened[:, : self.n_components]
        match method:
            case "d-fastica":
                return deflation_fastica(whitened, self._random_starts(self._whitening.rank))
            case "ifa":
                return factor_analysis(self.data, self._mixings())[0]
            case "pca-infomax":
                return infomax(leading, self._random_starts(self.n_components))
            case "pca-prodenica":
                starts = self._random_starts(self.n_components)
                return self._fit_best(leading, starts, "spline").transform(leading)
            case "virta":
                model = self._virta
            case "local-virta":
                model = one_step(self.data, self._virta, "logistic")
            case "default":
                model = fit_quietly(LCA(self.n_components, random_state=self.seed), self.data)
            case _:
                model = self._best_of_starts(DENSITIES[method])
        return model.transform(self.data)

    def _best_of_starts(self, density: str) -> LCA:
        """The paper's starts: half in the principal subspace, and half anywhere."""
        starts = self._random_starts(self._whitening.rank)
        principal = self._random_starts(self.n_components)[: self.n_starts // 2]
        for index, start in enumerate(principal):
            starts[index] = widen(start, self._whitening.rank)
        return self._fit_best(self.data, starts @ self._whitening.whitener.T, density)

    def _fit_best(self, data: np.ndarray, starts: np.ndarray, density: str) -> LCA:
        model = partial(LCA, self.n_components, density=density, random_state=self.seed)
        rough = fit_quietly(model(w_init=starts, tol=ROUGH_TOLERANCE, max_iter=ROUGH_STEPS), data)
        return fit_quietly(model(w_init=rough.components_), data)

    def _random_starts(self, span: int) -> np.ndarray:
        shape = (self.n_starts, self.n_components, span)
        starts = np.random.default_rng([self.seed, span]).standard_normal(shape)
        return np.array([orthonormalize(start) for start in starts])

    def _mixings(self) -> np.ndarray:
        """Nine for the paper's 20 starts. With three densities each, they stand for its 28."""
        count = max(self.n_starts // 2 - 1, 2)
        rng = np.random.default_rng(self.seed)
        mixings = starting_mixings(self.data, self.n_components, count, rng)
        mixings[-1] = self.true_mixing
        return mixings

    @cached_property
    def _virta(self) -> LCA:
        return self._best_of_starts("virta")

    @cached_property
    def _whitening(self) -> Whitening:
        return fit_whitening(self.data)
