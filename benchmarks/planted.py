"""Effects of known size, planted in your own runs, and what each cleaning does for a model of them.

Each run gets six made-up conditions that evoke patches of grey matter, with peak t values of
about 3 to 8, and four that evoke nothing. The command sees their events, as it would a lab's.
Kept is the share of the effects' amplitude that nilearn's AR(1) model finds. Gain is that over
the error of the estimates in grey matter, against no cleaning. Each person counts once.
"""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.first_level import run_glm
from numpy.typing import NDArray
from scipy import ndimage, stats

from benchmarks.cleanings import AROMA, MOTION, NONE, after_aroma, motion_terms, residual
from benchmarks.data import file_flags, given_folder, real_runs
from benchmarks.measure import print_table, run_lca
from benchmarks.trial import made_up_condition
from lca_pipeline.derivatives.cleaning import systemic
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.benefit.glm import drifts
from lca_pipeline.fmri.metrics.task import task_design
from lca_pipeline.fmri.series import Events, Series
from lca_pipeline.fmri.smoothing import smooth
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.bids.layout import Dataset, RunInputs
from lca_pipeline.io.events import read_events
from lca_pipeline.io.images.loading import load_series, open_image
from lca_pipeline.pipeline.request import request_for
from lca_pipeline.pipeline.side_files import read_context
from lca_pipeline.settings import Settings

PEAKS = np.array([3, 4, 5, 6, 7, 8, 0, 0, 0, 0])
PATCHES, SIGMAS_MM, FWHM, ALPHA = 5, (5, 14), 6.0, 0.001
DRAWS = 2  # of the designs and the patches, for each run
OURS = "lca-fmri"


class Planting:
    """A run's series with the effects added. `maps` are their true sizes."""

    def __init__(self, series: Series, events: Events, seed: list[int]) -> None:
        rng, timing, self.space = np.random.default_rng(seed), series.timing, series.space
        made_up = [made_up_condition(timing, n % 2, rng) for n in range(len(PEAKS))]
        made_up = [replace(each, name=f"planted{n}") for n, each in enumerate(made_up)]
        self.events = Events((*made_up, *events.conditions))
        self.design = np.hstack([task_design(self.events, timing).regressors, drifts(timing)])
        left = residual(series.data - series.data.mean(axis=0), self.design)
        self.noise = left.std(axis=0) + 1e-9
        slowness = (np.mean(left[1:] * left[:-1], axis=0) / self.noise**2)[None]
        smooth(slowness, self.space, FWHM)
        inner = ndimage.binary_erosion(self.space.mask, iterations=2)[self.space.mask]
        self.grey = inner & (slowness[0] > np.median(slowness))
        errors = np.linalg.norm(np.linalg.pinv(self.design)[: len(PEAKS)], axis=1)
        patches = np.array([self._patches(rng) for _ in PEAKS])
        self.maps = (PEAKS * errors)[:, None] * patches * self.noise
        responses = self.design[:, : len(PEAKS)]
        self.data = series.data + np.float32((responses - responses.mean(axis=0)) @ self.maps)
        self.errors = self.fit(self.data, self.design[:, :0])[0] - self.maps

    def _patches(self, rng: np.random.Generator) -> NDArray:
        places = np.argwhere(self.space.mask) * self.space.voxel_sizes
        centres, sigmas = rng.choice(places[self.grey], PATCHES), rng.uniform(*SIGMAS_MM, PATCHES)
        distances = np.linalg.norm(places[:, None] - centres, axis=2)
        return np.exp(-0.5 * (distances / sigmas) ** 2).max(axis=1)

    def fit(self, data: NDArray, confounds: NDArray) -> tuple[NDArray, float]:
        """Return the planted conditions' estimates, and the false positives in 1,000 voxels."""
        design = np.hstack([self.design, confounds])
        labels, models = run_glm(np.float64(data), design, "ar1", bins=20)
        estimates, t = np.zeros((2, len(PEAKS), data.shape[1]))
        for label, model in models.items():
            variances = np.outer(np.diag(model.cov)[: len(PEAKS)], model.dispersion)
            estimates[:, labels == label] = model.theta[: len(PEAKS)]
            t[:, labels == label] = model.theta[: len(PEAKS)] / np.sqrt(variances + 1e-30)
        limit = stats.t.isf(ALPHA / 2, len(design) - design.shape[1])
        return estimates, 1000 * float(np.mean(np.abs(t[PEAKS == 0]) > limit))

    def measure(self, data: NDArray, confounds: NDArray) -> dict[str, float]:
        estimates, false = self.fit(data, confounds)
        change = (estimates - self.errors - self.maps) / self.noise
        kept = 1 + np.sum(change * self.maps / self.noise) / np.sum((self.maps / self.noise) ** 2)
        errors = np.float32(np.vstack([self.errors, estimates - kept * self.maps]))
        plain = self._ratio(errors / self.noise)
        smooth(errors, self.space, FWHM)
        gains = {"Gain": kept * plain, "Smoothed": kept * self._ratio(errors)}
        return {"Kept": kept, **gains, "False in 1,000": false}

    def _ratio(self, errors: NDArray) -> float:
        before, after = np.split(np.linalg.norm(errors[:, self.grey], axis=1), 2)
        return float(stats.gmean(before / after))


def main(scratch: Path) -> None:
    rows = [
        {"Person": inputs.subject, "Run": inputs.stem, "Draw": draw, **row}
        for number, inputs in enumerate(real_runs())
        for draw in range(DRAWS)
        for row in _try_run(inputs, scratch / "planted", [number, draw])
    ]
    if not rows:
        return
    table = pd.DataFrame(rows)
    people = table.groupby(["Cleaning", "Person"], sort=False).mean(numeric_only=True)
    people["Ours ahead by"] = -people["Gain"].sub(people["Gain"][OURS], level="Person")
    groups = people.drop(columns=["Draw", "Stated"]).groupby("Cleaning", sort=False)
    print("Means over people, with 95% intervals:\n")
    print_table(groups.agg(with_interval).assign(People=groups.size()))
    ours = table[table["Cleaning"] == OURS]
    print_table(ours.groupby("Run")[["Gain", "Stated"]].mean())
    off = (ours["Stated"] - ours["Gain"]).abs()
    print(f"The stated gain is off by {off.mean():.3f} on average, and {off.max():.3f} at worst.\n")


def with_interval(values: pd.Series) -> str:
    mean, reach = values.mean(), values.sem() * stats.t.ppf(0.975, len(values) - 1)
    return f"{mean:.2f}" + (f" ({mean - reach:.2f} to {mean + reach:.2f})" if reach > 0 else "")


def _try_run(inputs: RunInputs, folder: Path, seed: list[int]) -> Iterator[dict]:
    request = request_for(inputs, folder, Settings(), Dataset({}))
    timing = read_context(request, Settings(), request.origin(Settings())).timing
    image = open_image(inputs.bold)
    series = load_series(image, inputs.mask, timing)
    if not isinstance(series.space, Grid):
        return
    planting = Planting(series, read_events(list(inputs.events)), seed)
    folder.mkdir()
    bold, events = folder / inputs.bold.name.removesuffix(".gz"), folder / "events.tsv"
    image.write_series(bold, map(series.space.unmask, planting.data), timing)
    pd.concat(
        pd.DataFrame({"onset": c.onsets, "duration": c.durations, "trial_type": c.name})
        for c in planting.events.conditions
    ).to_csv(events, sep="\t", index=False)
    flags = [*file_flags(inputs, events=False), "--events", events, "--denoising-method=adaptive"]
    run_lca("fit", bold, folder / "out", *flags)
    run = read_run(next(folder.glob("out/*_desc-lca_decomposition.json")))
    for name, data, confounds in _cleanings(run, planting, inputs.stem):
        stated = run.benefit.gain if name == OURS and run.benefit else np.nan
        yield {"Cleaning": name, **planting.measure(data, confounds), "Stated": stated}
    shutil.rmtree(folder)


def _cleanings(
    run: StoredRun, planting: Planting, stem: str
) -> Iterator[tuple[str, NDArray, NDArray]]:
    """Yield each cleaning's name, its series, and the regressors that it adds to the model."""
    data, nothing = planting.data, planting.design[:, :0]
    yield NONE, data, nothing
    if run.motion is not None:
        yield "6 motion parameters", data, motion_terms(run.motion)[:, :6]
        yield MOTION, data, motion_terms(run.motion)
    yield "CompCor", data, run.sample.compcor
    if (by_aroma := after_aroma(data, stem, given_folder("peers"))) is not None:
        yield AROMA, by_aroma, nothing
    cleaned = open_image(run.paths.denoised("adaptive")).read(planting.space.mask)
    yield OURS, cleaned, nothing
    if (column := systemic(run)) is not None:
        yield f"{OURS} with the systemic regressor", cleaned, column[:, None]
