"""What knowing the events does to a GLM, for designs that never happened (needs --out).

A design that changes neither a label nor adaptive's model gives the same series whether it is known
or not, so only the others are tested. "Added" is their excess of false positives, over all designs.
Gain is the error of the estimates with no cleaning, over that with it.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.contrasts import compute_contrast
from nilearn.glm.first_level import run_glm
from numpy.typing import NDArray

from benchmarks.data import given_folder
from benchmarks.measure import print_table
from benchmarks.trial import made_up_condition
from lca_pipeline.derivatives.cleaning import model_of
from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.denoising.adaptive import removed_part, solve_image
from lca_pipeline.fmri.denoising.design import without
from lca_pipeline.fmri.denoising.systemic import evenly
from lca_pipeline.fmri.labels.assign import is_noise
from lca_pipeline.fmri.metrics.describe import task_tests
from lca_pipeline.fmri.metrics.task import Design, task_design
from lca_pipeline.fmri.series import Events
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.pipeline.describe import relabel

DESIGNS, COLUMNS = 500, 2000  # in each run
ALPHA = 0.001


def main(_: Path) -> None:
    if not (out := given_folder("out")):
        return
    records = sorted(out.rglob(f"*{RECORD_ENDING}"))
    table = pd.DataFrame(row for path in records for row in _trials(read_run(path)))
    means = table.groupby("Change").mean()
    means.insert(0, "Designs", table.groupby("Change").size())
    share = means["Designs"] / (DESIGNS * len(records))
    means["Added"] = share * (means["False in 1,000, seen"] - means["False in 1,000, hidden"])
    print(f"{DESIGNS * len(records)} designs\n")
    print_table(means, 3)


def _trials(run: StoredRun) -> list[dict]:
    fit, rng, rows = run.decomposition, np.random.default_rng(0), []
    blind = _knowing(run, np.empty((run.timing.n_volumes, 0)))
    image, plain = open_image(Path(run.origin.files("bold")[0].path)), model_of(blind)
    some = evenly(run.space.size, COLUMNS)
    prior = solve_image(image.volumes(), plain, is_noise(blind.metrics), [run.space]).prior[some]
    raw = image.read(run.space.mask)[:, some].astype(np.float64)
    raw -= raw[fit.fitted].mean(axis=0)
    known = np.column_stack([plain.trends, run.design.regressors[fit.fitted]])
    raw /= without(raw[fit.fitted], known).std(axis=0)
    unseen = raw - removed_part(plain, is_noise(blind.metrics), prior, raw)
    for number in range(DESIGNS):
        events = Events((made_up_condition(run.timing, bool(number % 2), rng),))
        response = task_design(events, run.timing).regressors
        seeing = _knowing(run, response)
        model, noise = model_of(seeing), is_noise(seeing.metrics)
        protects = (noise != is_noise(blind.metrics)).any()
        if protects or model.design.size:
            seen = raw - removed_part(model, noise, prior, raw)
            design = np.column_stack([response[fit.fitted], known])
            row: dict = {"Change": "A label" if protects else "The model"}
            error = _test(raw[fit.fitted], design)[0]
            for name, series in (("hidden", unseen), ("seen", seen)):
                left, false = _test(series[fit.fitted], design)
                row |= {f"Gain, {name}": error / left, f"False in 1,000, {name}": 1000 * false}
            rows.append(row)
    return rows


def _knowing(run: StoredRun, regressors: NDArray) -> StoredRun:
    """Label the run again, as if these were its task."""
    design = Design(("made up",) * regressors.shape[1], regressors)
    tests = task_tests(run.decomposition, design, run.timing, run.motion)
    metrics = run.metrics.assign(**{each.name: each.values for each in tests})
    return relabel(replace(run, design=design, metrics=metrics))


def _test(data: NDArray, design: NDArray) -> tuple[float, float]:
    """Return the first regressor's error in nilearn's AR(1) GLM, and the share that passes."""
    test = compute_contrast(*run_glm(data, design, "ar1"), np.eye(design.shape[1])[0])
    passed = np.minimum(test.p_value(), test.one_minus_pvalue()) < ALPHA / 2
    return float(np.sqrt(np.mean(test.effect_size() ** 2))), float(passed.mean())
