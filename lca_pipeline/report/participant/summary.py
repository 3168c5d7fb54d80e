"""The verdict at the top of the page: is the run usable, and what did cleaning do?"""

from typing import Any

import numpy as np

from lca_pipeline.derivatives import verdict
from lca_pipeline.derivatives.record import CLEANINGS, Record, Summary
from lca_pipeline.derivatives.stored import StoredRun, removals
from lca_pipeline.fmri.denoising.quality import dvars, framewise_displacement
from lca_pipeline.fmri.gaps import follows
from lca_pipeline.fmri.space import Grid
from lca_pipeline.report.brain.thumbnails import Thumbnails, colour_limit
from lca_pipeline.report.participant.components import task_correlations
from lca_pipeline.report.participant.maps import format_sizes
from lca_pipeline.system.text import counted

Z_SHOWN = 3.29  # p < 0.001, two-sided


def headline(run: StoredRun, record: Record) -> dict[str, Any]:
    """Return the record's figures with the words that the page sets around them."""
    fit, summary, concerns = run.decomposition, record.summary, record.concerns or {}
    benefit, jerk = record.benefit, _jerk(run)
    warnings = [text for text in run.warnings if text not in concerns.values()]
    troubles = [verdict.CONCERN_TITLES[code] for code in concerns]
    cautions = {
        "A sudden movement": jerk,
        "The search for components did not converge": not fit.converged,
        f"It has {counted(len(warnings), 'warning')}": warnings,
    }
    causes = troubles or [text for text, applies in cautions.items() if applies]
    tone = "bad" if troubles else "care" if causes else "good"
    return {
        "extent": _extent(run),
        "tone": tone,
        "verdict": {"bad": "Not as it is", "care": "Yes, with care", "good": "Yes"}[tone],
        "causes": causes,
        "jerk": jerk,
        "concerns": concerns,  # the warnings that put the result in doubt, by their code
        "warnings": warnings,
        "benefit": benefit,
        "worth": verdict.worth(benefit) if benefit else "not measured",
        "is_loss": bool(verdict.losses(benefit)),
        "rival": verdict.rival_in_words(benefit) if benefit else "",
        "cleanings": _cleanings(record),
        "denoising_method": run.settings.method,
        "compcor": "aCompCor" if run.sample and run.sample.is_anatomical else "temporal CompCor",
        "is_too_short": benefit is None and run.sample is not None,
        "method": run.method,
        "is_given": bool(run.origin.files("mixing")),
        "converged": fit.converged,
        "choice": _choice(run),
        "n_by_variance": len(fit.by_variance),
        "n_signal": fit.n_components - len(record.noise_components),
        "n_noise": len(record.noise_components),
        "n_unstable": summary.unstable_components if fit.n_components else None,
        "best_task": _best_task(run, summary),
        "mean_displacement": summary.mean_framewise_displacement,
        "max_displacement": summary.max_framewise_displacement,
    }


def _cleanings(record: Record) -> list[dict[str, Any]]:
    """Return the rows of the table of cleanings. Where signal was lost, no gain is praised."""
    if not (benefit := record.benefit):
        return []
    rows = []
    for name, each in benefit.cleanings.items():
        is_lossy = name in ("lca", "systemic") and verdict.losses(benefit)
        words = verdict.worth(benefit) if is_lossy else verdict.gain_in_words(each.gain)
        rows.append({"name": name, "title": CLEANINGS[name], "worth": words, "figures": each})
    return rows


def task_maps(run: StoredRun, thumbnails: Thumbnails) -> list[dict[str, Any]]:
    """Draw each condition's z map before and after, on the same slices and in the same colours."""
    if not (maps := run.task_maps):
        return []
    pairs = []
    for name, *both in zip(run.design.names, maps.before, maps.after, strict=False):
        z = np.array(both, np.float32)
        limit = colour_limit(z.ravel(), (-Z_SHOWN, Z_SHOWN))
        pictures = [thumbnails.png(each, Z_SHOWN, z.mean(axis=0), limit) for each in z]
        counts = (np.abs(z) > Z_SHOWN).sum(axis=1)
        pairs.append({"name": name, "pictures": pictures, "counts": counts, "limit": limit})
    return pairs


def _jerk(run: StoredRun) -> dict[str, Any] | None:
    """Describe the head's largest step, if it is a jerk, with the spike that it left."""
    steps = follows(run.decomposition.fitted)
    if run.motion is None or not steps.any():
        return None
    moved = np.where(steps, framewise_displacement(run.motion), 0)
    if moved[at := int(moved.argmax())] < verdict.JERK_MM:
        return None
    models = None, removals(run).get(run.settings.method)
    changes = (dvars(run.quality, model) for model in models)
    spikes = [each[at] / np.median(each[steps]) for each in changes]
    return {"mm": moved[at], "volume": at + 1, "spikes": spikes}


def _extent(run: StoredRun) -> str:
    volumes = counted(run.timing.n_volumes, "volume")
    if dropped := run.decomposition.dropped:
        volumes += f" ({len(dropped)} dropped)"
    columns = counted(run.space.size, run.space.unit)
    if isinstance(run.space, Grid):
        columns += f" of {format_sizes(run.space.voxel_sizes)}"
    return " \N{MIDDLE DOT} ".join([volumes, f"TR {run.timing.repetition_time:g} s", columns])


def _choice(run: StoredRun) -> str:
    """How the number of components came about."""
    if run.origin.files("mixing"):
        return "as given"
    if run.settings.n_components != "auto":
        return "as asked for"
    dimension = run.decomposition.dimension
    return "stopped at the cap" if dimension and dimension.capped else "chosen from the data"


def _best_task(run: StoredRun, summary: Summary) -> dict[str, Any] | None:
    if summary.best_task_r is None:
        return None
    index = run.metrics["component"].tolist().index(summary.best_task_component)
    names, correlations = task_correlations(run)
    condition = names[int(np.nanargmax(np.abs(correlations[index])))]
    return {"number": index + 1, "condition": condition, "r": summary.best_task_r}
