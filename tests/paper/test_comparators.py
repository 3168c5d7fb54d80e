import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.decomposition import fastica

from lca_pipeline.lca.matching import prmse
from lca_pipeline.lca.whiten import whiten
from lca_pipeline.paper.comparators import deflation_fastica, infomax
from lca_pipeline.paper.designs import Cell
from lca_pipeline.paper.factor_analysis import factor_analysis, starting_mixings


def test_deflation_gives_the_first_sources_of_scikit_learn():
    whitened = whiten(Cell("lngca", "t3", 0.2, 2).simulate(0, 1).data)[0]
    start = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    theirs = fastica(whitened, algorithm="deflation", whiten=False, w_init=start, tol=1e-8)[2]
    ours = deflation_fastica(whitened, start[None, :2])
    np.testing.assert_allclose(np.abs(ours.T @ theirs[:, :2]) / 1000, np.eye(2), atol=2e-3)


def test_infomax_maximizes_the_logistic_likelihood_without_orthogonality():
    leading = whiten(Cell("noisy-ica", "supergauss", 5, 2).simulate(0, 1).data)[0][:, :2]

    def cost(entries):
        unmixing = entries.reshape(2, 2)
        fit = stats.logistic.logpdf(leading @ unmixing.T).mean(0).sum()
        return -fit - np.linalg.slogdet(unmixing)[1]

    best = optimize.minimize(cost, np.eye(2).ravel()).x.reshape(2, 2)
    assert prmse(infomax(leading, np.eye(2)[None]), leading @ best.T) < 2e-3


@pytest.fixture(scope="module")
def factor_fit():
    truth = Cell("noisy-ica", "subgauss", 5, 2).simulate(0, 1)
    mixings = starting_mixings(truth.data, 2, 6, np.random.default_rng(0))
    return truth, factor_analysis(truth.data, mixings)


def states(data, mixing, noise, weight, mean, variance):
    """The supplement's mixture, written out: each state's density and conditional mean."""
    for state in ([0, 0], [0, 1], [1, 0], [1, 1]):
        centre, spread = mean[[0, 1], state], np.diag(variance[[0, 1], state])
        covariance = mixing @ spread @ mixing.T + noise * np.eye(5)
        density = stats.multivariate_normal(mixing @ centre, covariance).pdf(data)
        expected = centre + (data - mixing @ centre) @ np.linalg.solve(covariance, mixing @ spread)
        yield weight[[0, 1], state].prod() * density, expected


def test_factor_analysis_reports_the_likelihood_and_conditional_means_of_its_model(factor_fit):
    truth, (sources, factors, log_likelihood) = factor_fit
    parameters = [values[0] for values in factors]
    parts = list(states(truth.data - truth.data.mean(0), *parameters))
    total = sum(density for density, _ in parts)
    means = sum((density / total)[:, None] * expected for density, expected in parts)
    assert log_likelihood == pytest.approx(np.log(total).mean(), abs=1e-6)
    np.testing.assert_allclose(sources, means, atol=1e-4)


def test_an_optimizer_cannot_improve_on_factor_analysis(factor_fit):
    truth, (sources, factors, log_likelihood) = factor_fit
    mixing, noise, *densities = (values[0] for values in factors)

    def cost(free):
        centred = truth.data - truth.data.mean(0)
        parts = states(centred, free[:10].reshape(5, 2), np.exp(free[10]), *densities)
        return -np.log(sum(density for density, _ in parts)).mean()

    best = optimize.minimize(cost, np.append(mixing, np.log(noise)), options={"maxiter": 8})
    assert -best.fun < log_likelihood + 1e-4
    assert prmse(sources, truth.sources) < 0.4
