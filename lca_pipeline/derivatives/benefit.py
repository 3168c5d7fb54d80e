"""Measures what a run's labels do for its analysis, from the stored run alone."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.cleaning import model_of, systemic
from lca_pipeline.derivatives.record import Benefit, Cleaning
from lca_pipeline.derivatives.stored import StoredRun, TaskMaps, removals
from lca_pipeline.derivatives.upgrade.runs import with_all_measures
from lca_pipeline.errors import InputError
from lca_pipeline.fmri.benefit.measure import Trial, motion_regressors
from lca_pipeline.fmri.benefit.parcels import average_parcels
from lca_pipeline.fmri.benefit.sample import Sample, Survey
from lca_pipeline.fmri.denoising.adaptive import SolvedImage, removed_part
from lca_pipeline.fmri.denoising.quality import positions_of
from lca_pipeline.fmri.denoising.regression import Regression, regression
from lca_pipeline.fmri.labels.assign import is_noise, judgements
from lca_pipeline.io.confounds import read_compcor
from lca_pipeline.lca.blocks import Workers, start_workers
from lca_pipeline.settings.labels import LabelSettings
from lca_pipeline.settings.methods import METHODS


def with_sample(
    run: StoredRun, data: NDArray[np.float32], solution: SolvedImage, workers: Workers
) -> StoredRun:
    """Keep what the benefit, connectomes and task maps need of the centred volumes x columns."""
    survey = Survey(run.space, run.design.regressors, run.timing, run.decomposition.fitted, workers)
    if run.sample is None:
        compcor = _anatomical_compcor(run)
        sample = survey.sample(lambda at: data[:, at], solution.prior, run.mean, compcor)
        run = replace(run, sample=sample)
    amplitudes = solution.amplitudes[positions_of(run.space)]
    if "space" in run.origin.entities:
        run = replace(run, parcels=average_parcels(run.space, data, amplitudes))
    if not run.design.names:
        return run
    if plain := _regression(run):
        courses, amplitudes = plain.regressors, data.T @ plain.estimator.T.astype(np.float32)
    else:
        courses = solution.regressors
    before = survey.z_maps(lambda at: data[:, at])
    after = survey.z_maps(lambda at: data[:, at] - courses.astype(np.float32) @ amplitudes[at].T)
    return replace(run, task_maps=TaskMaps(before, after, run.cleaned_by))


def _anatomical_compcor(run: StoredRun) -> NDArray[np.float64] | None:
    for file in run.origin.files("confounds"):
        with suppress(InputError):  # the file may be gone, or have gaps
            return read_compcor(Path(file.path), run.timing.n_volumes)
    return None


def with_benefit(run: StoredRun) -> StoredRun:
    """Measure the benefit of the labels in force, and drop task maps that other labels gave."""
    with start_workers(1):  # the record must not depend on the number of threads
        benefit = _measure(run, run.sample) if run.sample else None
    return replace(run, benefit=benefit, task_maps=run.task_maps if _has_task_maps(run) else None)


def _has_task_maps(run: StoredRun) -> bool:
    return bool(run.task_maps and np.array_equal(run.task_maps.cleaned_by, run.cleaned_by))


def needs_series(run: StoredRun) -> bool:
    """Tell whether any measure of the run is missing or out of date that only its input gives."""
    known = run.quality.adaptive_design
    if not run.sample or known is None or not np.array_equal(known, model_of(run).design):
        return True
    return bool(run.design.names) and not _has_task_maps(run)


def confounds_of(run: StoredRun, sample: Sample) -> dict[str, NDArray[np.float64]]:
    """Return the volumes x regressors that each of the `CLEANINGS` puts into a model."""
    nothing = np.zeros((run.timing.n_volumes, 0))
    found = {"none": nothing, "compcor": sample.compcor, "lca": nothing}
    if run.motion is not None:
        found["motion6"], found["motion24"] = motion_regressors(run.motion)
    if (column := systemic(run)) is not None:
        found["systemic"] = column[:, None]
    return found


def _regression(run: StoredRun) -> Regression | None:
    """Return the run's denoising, unless it differs between voxels."""
    fit, noise, method = run.decomposition, is_noise(run.metrics), run.settings.method
    if not METHODS[method].shrinks:
        return regression(fit.mixing, fit.dropped, noise, method)
    return None if noise.any() else Regression(fit.mixing[:, :0], fit.mixing.T[:0])


def _measure(run: StoredRun, sample: Sample) -> Benefit | None:
    trial = Trial(sample, run.design.regressors, run.timing, run.decomposition.fitted)
    if trial.is_too_short:
        return None
    ours = removals(run)[run.settings.method]

    def removed(series: NDArray, columns: NDArray[np.intp]) -> NDArray:
        if plain := _regression(run):
            return series - plain.apply(series)
        return removed_part(model_of(run), is_noise(run.metrics), sample.prior[columns], series)

    cleaned, found = trial.filtered(removed), {}
    for name, confounds in confounds_of(run, sample).items():
        is_ours = name in ("lca", "systemic")
        if outcome := trial.outcome(*(cleaned if is_ours else (sample.series, 1.0)), confounds):
            shares = [None if share is None else round(share, 3) for share in outcome.task_kept]
            dof = outcome.dof_removed + (ours.degrees_of_freedom if is_ours else 0)
            found[name] = Cleaning(
                gain=round(outcome.gain, 3),
                task_kept=dict(zip(run.design.names, shares, strict=True)),
                false_positives=round(outcome.false_positives, 2),
                dof_removed=round(dof, 2),
            )
    own = found.pop("lca")
    return Benefit(**vars(own), networks_kept=_networks_kept(run), others=found)


def _networks_kept(run: StoredRun) -> float | None:
    """The default rules say what is clearly a network, so that no setting can hide a loss."""
    found = judgements(with_all_measures(run).metrics, LabelSettings())
    kept = ~is_noise(run.metrics)[[not (each.is_noise or each.in_doubt) for each in found]]
    return round(float(kept.mean()), 3) if kept.size else None
