"""What knowing the events does to a GLM, for designs that never happened (needs --out).

Gain is the error of the estimates with no cleaning, over that with it. A design that changes
neither a label nor adaptive's model gives the same series whether it is known or not.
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
from benchmarks.trial import ALPHA, made_up_response
from lca_pipeline.derivatives.cleaning import model_of, systemic
from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.fmri.denoising.adaptive import removed_part, solve_image
from lca_pipeline.fmri.denoising.design import without
from lca_pipeline.fmri.denoising.systemic import evenly
from lca_pipeline.fmri.labels.assign import is_noise
from lca_pipeline.fmri.metrics.describe import task_tests
from lca_pipeline.fmri.metrics.task import Design
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.pipeline.describe import relabel

DESIGNS, COLUMNS = 250, 2000  # in each run


def main(_: Path) -> None:
    if not (out := given_folder("out")):
        return
    runs = (read_run(path) for path in sorted(out.rglob(f"*{RECORD_ENDING}")))
    table = pd.DataFrame(row for run in runs for row in _trials(run))
    means = table.groupby("Cleaning", sort=False).mean(numeric_only=True)
    print_table(means.assign(Gain=np.exp(means["Gain"])), 3)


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
        response = made_up_response(run.timing, bool(number % 2), rng)[:, None]
        seeing = _knowing(run, response)
        model, noise = model_of(seeing), is_noise(seeing.metrics)
        protects, joins = (noise != is_noise(blind.metrics)).any(), model.design.any()
        changes = {"Share that changes a label": float(protects), "Share that joins": float(joins)}
        seen = raw - removed_part(model, noise, prior, raw) if protects or joins else unseen
        column = systemic(seeing, np.column_stack([response, run.design.regressors]))
        design = np.column_stack([response[fit.fitted], known])
        assert column is not None
        tests = {
            "None": _test(raw[fit.fitted], design),
            "Events hidden": _test(unseen[fit.fitted], design),
            "Events seen": _test(seen[fit.fitted], design),
            "With the systemic regressor": _test(
                seen[fit.fitted], np.c_[design, column[fit.fitted]]
            ),
        }
        for name, (error, false) in tests.items():
            row = {"Gain": np.log(tests["None"][0] / error), "False in 1,000": 1000 * false}
            rows.append({"Cleaning": name} | row | (changes if name == "Events seen" else {}))
    return rows


def _knowing(run: StoredRun, regressors: NDArray) -> StoredRun:
    """Label the run again, as if these were its task."""
    design = Design(("made up",) * regressors.shape[1], regressors)
    tests = task_tests(run.decomposition, design, run.timing, run.motion)
    metrics = run.metrics.assign(**{each.name: each.values for each in tests})
    return relabel(replace(run, design=design, metrics=metrics))


def _test(data: NDArray, design: NDArray) -> tuple[float, float]:
    """Return the first regressor's error in nilearn's AR(1) GLM, and the share that passes."""
    test = compute_contrast(*run_glm(data, design, "ar1", bins=20), np.eye(design.shape[1])[0])
    passed = np.minimum(test.p_value(), test.one_minus_pvalue()) < ALPHA / 2
    return float(np.sqrt(np.mean(test.effect_size() ** 2))), float(passed.mean())
