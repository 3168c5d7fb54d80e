"""The paper's two numerical checks of its theory."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.lca import inference
from lca_pipeline.lca.densities import logistic_log_density
from lca_pipeline.lca.estimator import LCA, fit_quietly
from lca_pipeline.lca.matching import match
from lca_pipeline.paper import designs
from lca_pipeline.paper.comparators import DENSITIES, METHODS
from lca_pipeline.paper.figures import draw_histograms
from lca_pipeline.paper.studies import StudyOptions, in_parallel

N_SAMPLES, N_FEATURES = 10_000, 4
_VARIANCES = ("empirical_variance", "asymptotic_variance", "estimated_variance")
_HEADER = ("method", "source", "feature", "replicates", *_VARIANCES, "coverage")


def run_asymptotics(
    folder: Path, methods: Sequence[str], replicates: int, options: StudyOptions
) -> Path:
    """Sets the spread of the unmixing matrix beside the supplement's. Variances are times n."""
    mixing = designs.random_mixing(np.random.default_rng(options.seed), N_FEATURES)
    entries = list(product(designs.ASYMPTOTIC_SOURCES, range(1, N_FEATURES + 1)))
    rows = []
    for method in methods:
        tasks = [(mixing, DENSITIES[method], number, options) for number in range(replicates)]
        done = dict(in_parallel(_replicate, tasks, options.nprocs, method))
        misses, errors = np.sqrt(N_SAMPLES) * np.stack([done[n] for n in sorted(done)], axis=1)
        estimated = (errors**2).mean(0)
        # A fitted density has no closed form, so only its sample version is known.
        exact = logistic_variances(mixing).ravel() if method == "logis-lca" else estimated * np.nan
        coverage = (np.abs(misses) < ndtri(0.975) * errors).mean(0)
        figures = np.column_stack([(misses**2).mean(0), exact, estimated, coverage])
        rows += [(method, *at, replicates, *row) for at, row in zip(entries, figures, strict=True)]
        draw_histograms(
            folder / f"errors_{method}.png",
            f"{METHODS[method]}, {replicates:,} replicates",
            np.reshape([f"{source}, feature {n}" for source, n in entries], (-1, N_FEATURES)),
            misses,
            np.where(np.isnan(exact), estimated, exact),
        )
    write_tsv(folder / "summary.tsv", _HEADER, zip(*rows, strict=True))
    return folder / "summary.tsv"


def logistic_variances(mixing: np.ndarray) -> np.ndarray:
    """n times the variances of Logis-LCA's unmixing matrix, from the true distributions."""
    known = designs.ASYMPTOTIC_SOURCES.values()
    nodes, weights = zip(*(source.quadrature() for source in known), strict=True)
    sources, unmixing = np.column_stack(nodes), np.linalg.inv(mixing)
    return inference.asymptotic_variances(
        unmixing[:2], (unmixing**2).sum(0), logistic_log_density, sources, np.column_stack(weights)
    )


def run_mismatch(folder: Path, seed: int) -> Path:
    """The criterion of each distribution, for the logistic and for a spline fitted to a sample."""
    rng, rows = np.random.default_rng(seed), []
    for name, distribution in designs.DISTRIBUTIONS.items():
        values, weights = distribution.quadrature()
        spline = LCA(1, w_init=[[1.0]], random_state=0).fit(distribution.sample(rng, (1000, 1)))
        oriented = values[:, None] * np.sign(spline.components_)
        criteria = [
            inference.expected_mismatch(density, oriented, weights).item()
            for density in (logistic_log_density, spline.log_density)
        ]
        rows.append((name, *np.round(criteria, 4)))
    write_tsv(folder / "summary.tsv", ("source", "logistic", "spline"), zip(*rows, strict=True))
    return folder / "summary.tsv"


def _replicate(
    mixing: np.ndarray, density: str, number: int, options: StudyOptions
) -> tuple[int, np.ndarray]:
    """The errors of the unmixing matrix and their standard errors: 2 x entries."""
    rng = np.random.default_rng([options.seed, number, 1])
    data = designs.asymptotic_design(rng, mixing, N_SAMPLES).data
    model = LCA(2, density=density, search="restarts", n_starts=options.n_starts)
    with threadpool_limits(1):
        fit_quietly(model.set_params(random_state=number), data)
        errors = inference.standard_errors(model, data)
    gain = (model.components_ @ mixing[:, :2]).T
    truth, order = match(gain)
    estimate = model.components_[order] * np.sign(gain[truth, order])[:, None]
    miss = estimate - np.linalg.inv(mixing)[:2]
    return number, np.stack([miss.ravel(), errors[order].ravel()])
