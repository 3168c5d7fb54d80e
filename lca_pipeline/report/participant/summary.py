"""The figures at the top of the page, which say whether a run worked."""

from typing import Any

import numpy as np

from lca_pipeline.derivatives.record import Summary
from lca_pipeline.derivatives.stored import StoredRun, concerns, summarize
from lca_pipeline.fmri.labels.assign import is_noise
from lca_pipeline.fmri.space import Grid
from lca_pipeline.report.participant.components import task_correlations
from lca_pipeline.report.participant.maps import format_sizes
from lca_pipeline.system.text import counted

CONCERN_NAMES = {
    "motion": "too much motion",
    "degrees_of_freedom": "costly denoising",
    "dvars": "DVARS raised",
    "few_voxels": "too few voxels",
}


def headline(run: StoredRun) -> dict[str, Any]:
    """The run's `Summary` with the words that the page sets around it."""
    fit, summary, doubted = run.decomposition, summarize(run), concerns(run)
    n_noise = int(is_noise(run.metrics).sum())
    troubles = [CONCERN_NAMES.get(kind, kind.replace("_", " ")) for kind in doubted]
    return {
        "extent": _extent(run),
        "method": run.method,
        "is_given": bool(run.origin.files("mixing")),
        "converged": fit.converged,
        "choice": _choice(run),
        "n_by_variance": len(fit.by_variance),
        "n_signal": fit.n_components - n_noise,
        "n_noise": n_noise,
        "n_unstable": summary.unstable_components if fit.n_components else None,
        "best_task": _best_task(run, summary),
        "mean_displacement": summary.mean_framewise_displacement,
        "concerns": doubted,  # the warnings that put the result in doubt, by their kind
        "warnings": [text for text in run.warnings if text not in doubted.values()],
        "troubles": ", ".join(troubles if fit.converged else [*troubles, "not converged"]),
    }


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
