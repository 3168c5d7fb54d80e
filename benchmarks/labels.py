"""How often the label rules are right, and how many of their mistakes are marked as doubts.

On simulated runs; on time courses that people labelled (--labelled), which also test `task_p`;
and between two analyses of the same runs, one of them smoothed (--out and --smoothed).
"""

from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from benchmarks.data import given_folder
from benchmarks.measure import print_table, run_lca
from lca_pipeline.demo.dataset import Truth, write_dataset
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.derivatives.upgrade.runs import with_all_measures
from lca_pipeline.fmri.labels.assign import NOISE, automatic_labels, is_noise
from lca_pipeline.fmri.labels.doubt import doubts
from lca_pipeline.fmri.metrics.evidence import slow_trends, task_evidence
from lca_pipeline.fmri.metrics.task import correlate, task_design
from lca_pipeline.fmri.series import Condition, Events, Timing
from lca_pipeline.settings.labels import LabelSettings
from training import temporal_score
from training.classifier import measures_of
from training.temporal_score import DESIGNS, LABELLED_TR, Examples

PARTICIPANTS = 8
RECOVERED_ABOVE = 0.5  # |r| of a source's map with its best component
SAME_ABOVE = 0.7  # |r| of two analyses' time courses


def main(scratch: Path) -> None:
    _simulated(scratch)
    print_table(tasks_kept_blind())
    if labelled := given_folder("labelled"):
        runs = temporal_score.labelled_runs(labelled)
        print_table(against_people(runs), 3)
        print_table(false_tasks(runs), 4)
    if (plain := given_folder("out")) and (smoothed := given_folder("smoothed")):
        print_table(across_smoothing(plain, smoothed), 3)


def against_people(runs: list[Examples]) -> pd.DataFrame:
    """Label time courses alone, with scores from a model that saw nothing of their person."""
    table = temporal_score.tabulate(runs)
    scores = temporal_score.held_out_scores(temporal_score.training_table(runs, LABELLED_TR), table)
    metrics = pd.concat([pd.DataFrame(measures_of(run)) for run in runs], ignore_index=True)
    metrics["temporal_noise_score"] = scores
    noise, known = np.char.startswith(table.kinds, "noise"), table.kinds == "signal_known"
    labelled = metrics.assign(**automatic_labels(metrics, LabelSettings()))
    called = (labelled["auto_label"] == NOISE).to_numpy()
    doubted = np.array(doubts(labelled, LabelSettings()), bool)
    shares = {
        "Noise caught": called[noise].mean(),
        "Known signal kept": 1 - called[known].mean(),
        "All signal kept": 1 - called[~noise].mean(),
        "In doubt": doubted.mean(),
        "Missed noise in doubt": doubted[noise & ~called].mean(),
        "Lost known signal in doubt": doubted[known & called].mean(),
    }
    return pd.Series(shares).to_frame("Share").rename_axis("Components")


def tasks_kept_blind() -> pd.DataFrame:
    """Label simulated responses to tasks by their time courses alone, without the events."""
    rng, kept = np.random.default_rng(0), {}
    for tr in (0.8, 2.0, 3.0):
        times = np.arange(0, 400, tr)
        for name, design in DESIGNS.items():
            courses = [temporal_score.task_response(times, design, rng) for _ in range(100)]
            courses.append(rng.normal(size=len(times)))  # or the run would look low-passed
            measures = measures_of(Examples(np.column_stack(courses), tr, np.array([])))
            labels = np.array(automatic_labels(measures, LabelSettings())["auto_label"][:-1])
            kept[name, f"Kept at a TR of {tr:g} s"] = np.mean(labels != NOISE)
    return pd.Series(kept).unstack().rename_axis("Design")


def false_tasks(runs: list[Examples]) -> pd.DataFrame:
    """Count how often real time courses pass `task_p` for a task that never happened."""
    rng, rows = np.random.default_rng(0), {}
    for volumes in (100, 200, 300):
        timing = Timing(volumes, LABELLED_TR)
        found = []
        for run in runs:
            for design in DESIGNS.values():
                gap, jitter = rng.uniform(*design.gap), rng.uniform(*design.jitter)
                onsets = np.cumsum(gap * (1 - jitter + jitter * rng.exponential(size=volumes)))
                onsets = onsets[onsets < timing.times[-1] + gap] - gap * rng.uniform()
                lengths = np.full(len(onsets), gap * rng.uniform(*design.busy))
                events = Events((Condition("task", onsets, lengths, np.ones(len(onsets))),))
                regressors, trends = (
                    task_design(events, timing).regressors,
                    slow_trends(timing.times),
                )
                found.append(task_evidence(run.timecourses[:volumes], regressors, trends)[1])
        p = np.concatenate(found)
        rows[volumes] = {f"task_p < {level}": np.mean(p < level) for level in (0.05, 0.01, 0.001)}
    return pd.DataFrame(rows).T.rename_axis("Volumes")


def across_smoothing(plain: Path, smoothed: Path) -> pd.DataFrame:
    """Match the components of two output folders, and count those that get the same label."""
    rows = []
    for subject in sorted(folder.name[4:] for folder in plain.glob("sub-*/")):
        for records in zip(*(find_stored(x, subject) for x in (plain, smoothed)), strict=True):
            runs = [with_all_measures(read_run(record)) for record in records]
            fitted = runs[0].decomposition.fitted & runs[1].decomposition.fitted
            r = np.abs(correlate(*(run.decomposition.mixing[fitted] for run in runs)))
            pairs = np.array(linear_sum_assignment(-r))
            first, second = pairs[:, r[*pairs] > SAME_ABOVE]
            same = _blind(runs[0])[first] == _blind(runs[1])[second]
            rows.append(pd.DataFrame({"Same label": same, "Participant": subject}))
    table = pd.concat(rows)
    by_person = pd.concat([table, table.assign(Participant="all")]).groupby("Participant")
    return by_person.mean().assign(Matched=by_person.size())


def _blind(run: StoredRun) -> NDArray[np.str_]:
    settings = LabelSettings(protect_task=False)
    return np.array(automatic_labels(run.metrics, settings)["auto_label"])


def _simulated(scratch: Path) -> None:
    data, output = scratch / "labels-data", scratch / "labels-output"
    truths = write_dataset(data, size="demo", n_subjects=PARTICIPANTS, seed=11)
    run_lca("run", data, output, "--n-components", "10", "--denoising-method", "nonaggr")
    sources = pd.DataFrame([row for truth in truths for row in _recovered(truth, output)])
    counts = sources.groupby("Source").agg(
        **{
            "Recovered": ("noise", "size"),
            "Labelled noise": ("noise", "sum"),
            "In doubt": ("doubted", "sum"),
            "Amplitude left by nonaggr, median": ("left", "median"),
        }
    )
    print_table(counts)


def _recovered(truth: Truth, output: Path) -> Iterator[dict[str, object]]:
    run = read_run(find_stored(output, truth.subject)[0])
    r = np.abs(truth.maps @ run.decomposition.maps.T) / run.space.size
    before, after = (
        _amplitudes(path, run.space.mask, truth)
        for path in (truth.bold, run.paths.denoised("nonaggr"))
    )
    noise, doubted = is_noise(run.metrics), np.array(doubts(run.metrics, run.settings.labels), bool)
    for kind, row, left in zip(truth.kinds, r, after / before, strict=True):
        if row[best := row.argmax()] > RECOVERED_ABOVE:
            yield {"Source": kind, "noise": noise[best], "doubted": doubted[best], "left": left}


def _amplitudes(path: Path, mask: NDArray[np.bool_], truth: Truth) -> NDArray[np.float64]:
    """Each source's coefficient when the series is fitted by the true maps and time courses."""
    series = np.asarray(nib.load(path).dataobj, float)[mask]
    series -= series.mean(axis=1, keepdims=True)
    return np.diag(np.linalg.pinv(truth.maps.T) @ series @ np.linalg.pinv(truth.timecourses).T)
