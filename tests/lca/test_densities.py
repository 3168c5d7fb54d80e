import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from lca_pipeline.lca import cells
from lca_pipeline.lca.densities import FixedDensity, SquaredCumulants, logistic_log_density
from lca_pipeline.lca.spline import SplineDensity, spline_basis
from tests.lca.sources import standardize

LINE = np.sinh(np.linspace(-9.5, 9.5, 100_001))
USABLE = ["logistic", "t3", "gumbel", "subgauss", "supergauss", "sparse20000mild"]


def cell_weights(sample):
    return cells.linear_counts(*cells.bracketing_cells(sample[None])) / len(sample)


def fit(sample, df=8.0):
    density = SplineDensity(df)
    scores = density.fit(cell_weights(sample), density.initial_state(1), 1e-13)
    return scores, lambda points: density.log_density(points[None], scores.state)[0]


def assert_proper(sample, df=8.0):
    density = np.exp(fit(sample, df)[1](LINE))
    assert np.trapezoid(density, LINE) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(density * LINE, LINE) == pytest.approx(sample.mean(), abs=0.01)


@pytest.mark.parametrize("name", USABLE)
def test_spline_agrees_with_r_where_bins_are_populated(shared, name):
    folder = shared / "data/reference/a_density"
    grid = pd.read_csv(folder / f"{name}_grid.csv").query("count >= 10")
    _, log_density = fit(np.loadtxt(folder / f"{name}_sample.csv"))
    np.testing.assert_allclose(log_density(grid["grid"].to_numpy()), grid["logf"], atol=0.05)


@pytest.mark.parametrize("name", [*USABLE, "sparse20000"])
def test_spline_is_a_density_on_the_reference_samples(shared, name):
    assert_proper(np.loadtxt(shared / f"data/reference/a_density/{name}_sample.csv"))


@pytest.mark.parametrize("seed", range(20))
def test_spline_is_a_density_on_t3_at_the_papers_size(seed):
    assert_proper(standardize(np.random.default_rng(seed).standard_t(3, 230_459)))


@pytest.mark.parametrize("size", [1000, 20_000, 230_459])
def test_spline_is_a_density_with_one_value_of_400(size):
    sample = np.append(np.random.default_rng(0).standard_normal(size), 400)
    assert_proper(sample)
    assert_proper(standardize(sample))


@pytest.mark.parametrize("df", [8.0, 30.0])
@given(seed=st.integers(0, 10**6), power=st.floats(0.2, 4), zeros=st.floats(0, 0.95))
@example(seed=999999, power=4.0, zeros=0.75)  # one value of 43, among many ties
def test_spline_is_a_density_on_any_shape(df, seed, power, zeros):
    rng = np.random.default_rng(seed)
    assert_proper(standardize(rng.exponential(size=2000) ** power * (rng.random(2000) > zeros)), df)


def test_spline_likelihood_approaches_the_entropy():
    sample = np.random.default_rng(0).gumbel(size=500_000)
    entropy = stats.gumbel_r(scale=1 / sample.std()).entropy()
    assert fit(standardize(sample))[0].value[0] == pytest.approx(-entropy, abs=0.004)


@pytest.mark.parametrize("df", [4.0, 8.0, 12.0, 16.0, 30.0])
@pytest.mark.parametrize("source", [stats.t(5), stats.expon(), stats.norm()])
def test_spline_has_the_chosen_degrees_of_freedom(df, source):
    """The trace of the smoother, built from its definition."""
    scores, _ = fit(standardize(source.rvs(5000, random_state=0)), df)
    basis, state = SplineDensity(df).basis, scores.state[0]
    mass = np.exp(basis.at_nodes @ state[:-1] + basis.log_node_weights)
    information = basis.at_nodes.T @ (mass[:, None] * basis.at_nodes)
    smoother = np.linalg.solve(information + np.exp(state[-1]) * basis.penalty, information)
    assert np.trace(smoother) == pytest.approx(df, abs=1e-3)


def test_spline_slope_is_the_derivative_of_the_refitted_likelihood():
    rng = np.random.default_rng(0)
    sample = standardize(rng.gumbel(size=20_000))
    push = np.sin(2 * sample) + 0.3 * sample
    ahead, behind = (fit(sample + step * push)[0].value[0] for step in (5e-3, -5e-3))
    slopes = np.interp(sample, cells.CENTRES, fit(sample)[0].slope[0])
    assert np.mean(slopes * push) == pytest.approx((ahead - behind) / 1e-2, rel=2e-3)


def test_spline_basis_derivatives_match_finite_differences():
    basis = spline_basis(1)
    scores, log_density = fit(standardize(np.random.default_rng(0).standard_t(3, 5000)))
    points = cells.CENTRES[1:-1]
    expected = (log_density(points + 1e-5) - log_density(points - 1e-5)) / 2e-5
    np.testing.assert_allclose(
        (scores.state[0, :-1] @ basis.slope_at_cells)[1:-1], expected, atol=1e-5
    )


def test_logistic_is_the_true_log_density_far_out_too():
    values = np.array([-400.0, -3, 0, 0.5, 400])
    expected = stats.logistic(scale=np.sqrt(3) / np.pi).logpdf(values)
    np.testing.assert_allclose(logistic_log_density(values), expected)


def test_a_density_that_underflows_is_continued_and_a_bounded_one_refused():
    density = FixedDensity(lambda values: np.log(stats.norm.pdf(values)))
    weights = cell_weights(np.array([0.0, 100.0]))
    assert -2600 < density.fit(weights, density.initial_state(1), 0).value[0] < -1000
    with pytest.raises(ValueError, match="finite from -5 to 5"):
        FixedDensity(stats.uniform(-2, 4).logpdf)


def test_squared_cumulants_match_scipy():
    sample = standardize(np.random.default_rng(0).gamma(3, size=5000))
    value = SquaredCumulants().fit(cell_weights(sample), np.empty((1, 0)), 0).value
    expected = 0.8 * stats.skew(sample) ** 2 + 0.2 * stats.kurtosis(sample) ** 2
    assert value[0] == pytest.approx(expected, rel=1e-3)


def test_every_value_goes_to_the_nearest_cell():
    values = np.sinh(np.linspace(-7, 7, 5001, dtype=np.float32))[None]
    found = np.empty(values.shape, np.uint16)
    cells.nearest_cells(values, found)
    widths = np.gradient(cells.CENTRES)[found]
    assert (np.abs(cells.CENTRES[found] - values) < 0.55 * widths).all()
