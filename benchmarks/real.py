"""Cleaning and networks on your own preprocessed runs, beside motion regression and ICA.

The tables of `outcomes` come first. For the others, each run gets weak effects, and is fitted
with default settings and without its events. Gain is how much better the effects can be detected
than with no cleaning, and Kept the share of their amplitude that is left. Task is that share of
the real task. Spike is the largest DVARS over the median. Networks are slow, clustered maps that
are found in the participant's next run too.
"""

import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.decomposition import FastICA

from benchmarks import outcomes
from benchmarks.cleanings import AROMA, MOTION, NONE, after_aroma, motion_terms, residual
from benchmarks.data import file_flags, given_folder, real_runs
from benchmarks.measure import print_table, run_lca
from benchmarks.trial import Trial
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.denoising.adaptive import (
    adaptive_model,
    least_squares_fit,
    prior_variances,
    removed_part,
)
from lca_pipeline.fmri.denoising.regression import regression
from lca_pipeline.fmri.fitting.prepare import prepare
from lca_pipeline.fmri.fitting.scaling import NOISE
from lca_pipeline.fmri.labels.assign import is_noise
from lca_pipeline.fmri.screening.volumes import screen
from lca_pipeline.fmri.series import Series
from lca_pipeline.fmri.space import Space
from lca_pipeline.io.bids.layout import Dataset, RunInputs
from lca_pipeline.io.events import read_events
from lca_pipeline.io.images.loading import load_series, open_image
from lca_pipeline.lca.matching import match
from lca_pipeline.pipeline.describe import measure, relabel
from lca_pipeline.pipeline.request import request_for
from lca_pipeline.pipeline.side_files import read_context
from lca_pipeline.settings import Settings

ICA_COUNTS = (30, 50)
SAME_R = 0.4  # |r|
COLUMNS = {
    "Runs": ("gain", "size"),
    "Mean gain": ("gain", "mean"),
    "Least gain": ("gain", "min"),
    "Kept": ("kept", "mean"),
    "Least task": ("task", "min"),
    "Largest spike": ("spike", "max"),
    "False positives per 1,000": ("false", lambda rates: 1000 * rates.mean()),
}


@dataclass(frozen=True)
class Tried:
    scores: list[dict]  # one for each cleaning
    fits: dict[str, StoredRun]


def main(scratch: Path) -> None:
    outcomes.main(scratch)
    scores, networks = [], []
    for _, runs in groupby(real_runs(), lambda run: run.subject):
        tried = [_try_run(run, scratch / "real") for run in runs]
        scores += [score for each in tried for score in each.scores]
        for one, other in zip(tried, tried[1:] + tried[:1], strict=True):
            networks += _networks(one, other) if one is not other else []
    if scores:
        table = pd.DataFrame(scores)
        print_table(table.groupby("Cleaning", sort=False).agg(**COLUMNS))
        print_table(table.pivot_table("gain", "Gain of each run", "Cleaning", sort=False))
    if networks:
        print_table(pd.DataFrame(networks).groupby("Method", sort=False).sum())


def _try_run(inputs: RunInputs, folder: Path) -> Tried:
    image, events = open_image(inputs.bold), read_events(list(inputs.events))
    request = request_for(inputs, folder, Settings(), Dataset({}))
    context = read_context(request, Settings(), request.origin(Settings()))
    timing = context.timing
    series = load_series(image, inputs.mask, timing)
    dropped = screen(series, "auto", context.confounds, keep_mild=True)
    kept = np.isin(np.arange(timing.n_volumes), dropped.volumes, invert=True)
    usable = np.ptp(series.data[kept], axis=0) > 0
    trial = Trial(series.data[:, usable], kept, timing, events)
    series = replace(series, data=trial.data, space=series.space.select(usable))

    ours, cleaned = _run_command(inputs, series, folder)
    peers = {f"PCA+FastICA at {n}": _pca_ica(ours, series, n) for n in ICA_COUNTS}
    cleanings = [*_baselines(inputs, series, ours, peers), *cleaned.items()]
    scores = [
        {"Gain of each run": inputs.stem, "Cleaning": name, **trial.measure(data)}
        for name, data in cleanings
    ]
    return Tried(scores, peers | {"lca-fmri": ours})


def _run_command(inputs: RunInputs, series: Series, folder: Path) -> tuple[StoredRun, dict]:
    """The stored fit of `series`, and the series as the command cleaned it."""
    folder.mkdir()
    image, bold = open_image(inputs.bold), folder / inputs.bold.name
    image.write_series(bold, map(series.space.unmask, series.data), series.timing)
    flags, methods = file_flags(inputs, events=False), ("nonaggr", "adaptive")
    run_lca("fit", bold, folder / "out", *flags, "--denoising-method", *methods)
    run = read_run(next(folder.glob("out/*_desc-lca_decomposition.json")))
    cleaned = {}
    for method in methods:
        stored = load_series(open_image(run.paths.denoised(method)), inputs.mask, series.timing)
        cleaned[f"lca-fmri, `{method}`"] = _within(stored.data, stored.space, series.space)
    shutil.rmtree(folder)
    return run, cleaned


def _within(values: NDArray, space: Space, other: Space) -> NDArray:
    """Rows over the columns of `space`, as rows over those of `other`."""
    return np.array([space.unmask(row)[other.mask] for row in values])


def _pca_ica(ours: StoredRun, series: Series, count: int) -> StoredRun:
    """Scaled by the noise as in MELODIC, and labelled by our rules."""
    fit = ours.decomposition
    copy = replace(series, data=_within(series.data, series.space, ours.space), space=ours.space)
    data = prepare(copy, fit.dropped, None, None, NOISE).data
    ica = FastICA(min(count, fit.rank), whiten_solver="eigh", tol=1e-3, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        maps = ica.fit_transform(data.T).T
    signs = np.sign((maps**3).sum(axis=1))
    mixing = np.zeros((len(series.data), len(maps)))
    mixing[fit.fitted] = ica.mixing_ * signs
    unknown = np.full(len(maps), np.nan)
    names = ("log_likelihood", "negentropy", "variance_explained", "stability")
    fit = replace(fit, maps=maps * signs[:, None], mixing=mixing, **dict.fromkeys(names, unknown))
    run = replace(ours, decomposition=fit)
    metrics = measure(run, run.timing, run.design, run.motion, None, NOISE)[0]
    return relabel(replace(run, metrics=metrics))


def _baselines(
    inputs: RunInputs, series: Series, ours: StoredRun, peers: dict[str, StoredRun]
) -> Iterator[tuple[str, NDArray]]:
    kept = ours.decomposition.fitted
    data = series.data - series.data[kept].mean(axis=0)
    yield NONE, data
    if ours.motion is not None:
        cleaned = data.copy()
        cleaned[kept] = residual(data[kept], motion_terms(ours.motion[kept]))
        yield MOTION, cleaned
    if (by_aroma := after_aroma(data, inputs.stem, given_folder("peers"))) is not None:
        yield AROMA, by_aroma
    for name, run in peers.items():
        fit, noise = run.decomposition, is_noise(run.metrics)
        yield (
            f"{name}, `nonaggr`",
            regression(fit.mixing, fit.dropped, noise, "nonaggr").apply(data),
        )
    model = adaptive_model(fit, series.timing, None)
    energy = (data[kept].astype(np.float64) ** 2).sum(axis=0)
    amplitudes, _, variances = least_squares_fit(model, (model.estimator @ data).T, energy)
    prior = prior_variances(model, amplitudes, variances, series.space)
    yield f"{name}, our `adaptive`", data - removed_part(model, noise, prior, data)


def _networks(one: Tried, other: Tried) -> Iterator[dict]:
    for method, run in one.fits.items():
        later = other.fits[method]
        if later.space.mask.shape != run.space.mask.shape:
            continue
        maps = run.decomposition.maps
        back = np.zeros(len(maps), bool)
        if len(maps) and later.decomposition.n_components:
            others = _within(later.decomposition.maps, later.space, run.space)
            r = np.corrcoef(maps, others)[: len(maps), len(maps) :]
            rows, columns = match(r)
            back[rows] = np.abs(r[rows, columns]) > SAME_R
        metrics, noise = run.metrics, is_noise(run.metrics)
        like = (metrics.fast_power < 0.6) & (metrics.cluster_fraction > 0.5)
        like &= ~(metrics.slice_fraction > 0.4) & back
        yield {
            "Method": method,
            "Components": len(maps),
            "Networks": int((like & ~noise).sum()),
            "Networks labelled noise": int((like & noise).sum()),
        }
