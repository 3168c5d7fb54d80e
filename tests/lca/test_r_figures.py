"""Against figures from the authors' R code, for inputs that are made here.

They are from `tiltedgaussian(x, df = 8)` and `mlcaFP(X, 2, restarts.pbyd = 5, restarts.dbyd = 5)`
in jngcaFunctions.R of thebrisklab/Likelihood-component-analysis-LNGCA, with R 4.5.3 and gam 1.22.7.
Our spline has other knots, so it agrees less closely than the logistic fit, most of all for t(3).
"""

import numpy as np
import pytest
from scipy import stats

from lca_pipeline import LCA
from lca_pipeline.lca.matching import prmse
from tests.lca.sources import standardize

SOURCES = {"t3": stats.t(3), "gumbel": stats.gumbel_r(), "laplace": stats.laplace()}
POINTS = np.array([-1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2])
LOG_DENSITY = {
    "t3": [-2.633, -1.713, -0.911, -0.570, -0.912, -1.712, -2.633, -3.503],
    "gumbel": [-2.281, -1.117, -0.746, -0.884, -1.262, -1.762, -2.330, -2.933],
    "laplace": [-2.461, -1.717, -0.983, -0.583, -0.983, -1.717, -2.461, -3.182],
}
# The mean log-likelihood, and the unmixing matrix's two rows in one list.
FITS = {
    ("t3", "logistic"): (
        -2.494845,
        [-1.4591, 0.3866, 1.0826, 0.99, 3.0785, 2.094, -1.0607, -1.3618, -0.954, -2.8452],
    ),
    ("t3", "spline"): (
        -2.308175,
        [-1.4497, 0.3834, 1.0765, 0.9837, 3.0641, -2.0962, 1.061, 1.3618, 0.955, 2.8478],
    ),
    ("gumbel", "logistic"): (
        -2.782818,
        [-1.4991, 0.3768, 1.0678, 1.0057, 3.0835, -2.0121, 1.0293, 1.302, 0.8876, 2.7055],
    ),
    ("gumbel", "spline"): (
        -2.630018,
        [1.5266, -0.4207, -1.1322, -1.0295, -3.1844, -2.0733, 1.0559, 1.3433, 0.9397, 2.7974],
    ),
}


def mixture(name):
    """Two sources under three stronger Gaussians. NumPy never changes RandomState's numbers."""
    rng = np.random.RandomState(0)
    sources = SOURCES[name].ppf(rng.random_sample((2000, 2)))
    latent = np.hstack([standardize(sources), 3 * rng.standard_normal((2000, 3))])
    return latent @ rng.standard_normal((5, 5))


@pytest.mark.parametrize("name", SOURCES)
def test_the_spline_density_is_that_of_r(name):
    quantiles = standardize(SOURCES[name].ppf((np.arange(2000) + 0.5) / 2000))
    model = LCA(1, w_init=[[1]]).fit(quantiles[:, None])
    found = model.log_density(model.transform(POINTS[:, None]))[:, 0]
    np.testing.assert_allclose(found, LOG_DENSITY[name], atol=0.05)


@pytest.mark.parametrize(("name", "density"), FITS)
def test_the_sources_and_their_likelihood_are_those_of_r(name, density):
    data, (log_likelihood, unmixing) = mixture(name), FITS[name, density]
    model = LCA(2, density=density, n_starts=3, random_state=0).fit(data)
    sources = model.transform(data)
    assert prmse(sources, data @ np.reshape(unmixing, (2, 5)).T) < 0.01
    ours = model.log_density(sources * np.sqrt(1 - 1 / len(data))).sum(1).mean()  # R has n - 1
    assert ours == pytest.approx(log_likelihood, abs=1e-5 if density == "logistic" else 0.03)
