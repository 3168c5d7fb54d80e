"""The short cuts of the search, each against the long way."""

import numpy as np
import pytest

from lca_pipeline.lca.components import search
from lca_pipeline.lca.likelihood import SOFTNESS, HyperbolicLikelihood, Likelihood
from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.lca.search.dimension import complement
from lca_pipeline.lca.search.fixed_point import ascend, orthonormalize, resume
from lca_pipeline.lca.search.pooled import pool
from lca_pipeline.lca.spline import SplineDensity
from lca_pipeline.lca.whiten import whiten
from tests.lca.sources import hidden_sources, standardize


def test_the_hyperbolic_likelihood_matches_its_closed_form():
    whitened = whiten(hidden_sources(0, 20_000)[0])[0]
    unmixing = orthonormalize(np.random.default_rng(0).standard_normal((3, 6)))
    sources = unmixing @ whitened.T
    root = np.sqrt(SOFTNESS + sources**2)
    found = HyperbolicLikelihood(whitened.astype(np.float32), SplineDensity()).evaluate(unmixing)
    np.testing.assert_allclose(found.value, -root.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(found.gradient, -(sources / root) @ whitened / 20_000, atol=1e-5)
    curvature = (SOFTNESS / root**3 - sources**2 / root).mean(axis=1)
    np.testing.assert_allclose(found.curvature, curvature, atol=1e-5)


def test_half_of_a_split_source_goes_before_a_weaker_source():
    rng = np.random.default_rng(0)
    size = 20_000
    # Two maps that share most of their support, and a weak one elsewhere.
    support = rng.random(size) < 0.03
    twins = support[:, None] * (6 + 2.5 * rng.standard_normal((size, 2)))
    weak = 3.0 * (rng.random(size) < 0.03)
    data = np.column_stack([twins, weak]) + rng.standard_normal((size, 3))
    likelihood = Likelihood(whiten(standardize(data))[0], SplineDensity())
    start = orthonormalize(standardize(data).T @ likelihood.whitened)
    three = ascend(likelihood, start, 0, 1e-7)
    assert three.values.argmin() == 2
    pairs = [np.arange(3) != dropped for dropped in range(3)]
    totals = [resume(likelihood, three[pair], 3, 1e-7).total for pair in pairs]
    kept = three.keep_mask(2)
    assert kept[2] and totals[np.argmin(kept)] > totals[2]


def test_pooling_recovers_sources_that_no_search_has_together():
    data, sources = hidden_sources(0, 5000, n_sources=3)
    likelihood = Likelihood(whiten(data)[0], SplineDensity())
    truth = orthonormalize(sources.T @ likelihood.whitened)
    noise = complement(truth)[:1]
    searches = [ascend(likelihood, np.vstack([truth[[0, q]], noise]), 0, 1e-7) for q in (1, 2)]
    pooled = pool(likelihood, searches)
    assert np.abs(truth @ pooled.unmixing.T).max(axis=1).min() > 0.98


@pytest.mark.parametrize("asked", [1, 4])
def test_the_searches_are_as_many_as_asked_for_and_independent(asked):
    likelihood = Likelihood(whiten(hidden_sources(0, n_noise=30)[0])[0], SplineDensity())
    found = search(likelihood, SearchOptions(6, n_searches=asked))
    totals = [record.log_likelihood for record in found.records if record.kind == "search"]
    assert len(totals) == len(set(totals)) == asked
