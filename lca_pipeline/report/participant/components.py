"""Each component as the page's scripts and its overview need it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.clusters import cluster_rows
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.derivatives.upgrade.runs import with_all_measures
from lca_pipeline.fmri.labels.assign import EDITED
from lca_pipeline.fmri.labels.doubt import doubts
from lca_pipeline.fmri.labels.stakes import label_stakes
from lca_pipeline.fmri.metrics.describe import ONLY_LCA_BELOW, UNSTABLE_BELOW
from lca_pipeline.fmri.metrics.task import correlate
from lca_pipeline.report.brain.display import Display
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.page import short
from lca_pipeline.report.participant import curves
from lca_pipeline.report.participant.maps import Opening, map_data


def measure_descriptions(run: StoredRun) -> dict[str, str]:
    """The numeric columns of the metrics that apply to this run."""
    numeric = run.metrics.select_dtypes("number").dropna(axis="columns", how="all")
    return {name: run.descriptions.get(name, "") for name in numeric}


def task_correlations(run: StoredRun) -> tuple[list[str], NDArray[np.float64]]:
    """The conditions, and components x conditions."""
    fit = run.decomposition
    names, regressors = curves.conditions(run.design, fit.fitted)
    return names, correlate(fit.mixing[fit.fitted], regressors[fit.fitted])


def components_data(
    run: StoredRun, display: Display, levels: NDArray[np.float64], openings: list[Opening]
) -> list[dict[str, Any]]:
    fit = run.decomposition
    measures = run.metrics[list(measure_descriptions(run))].to_numpy(float)
    task_rs, clusters = task_correlations(run)[1], cluster_rows(run)
    return [
        row
        | map_data(fit.maps[index], display, levels, openings[index])
        | curves.course_data(fit.mixing[:, index], fit.fitted)
        | {
            "density": curves.density_data(fit, index),
            "clusters": [c | {"place": display.places[c["column"]]} for c in clusters[index]],
            "basins": fit.basins[index].round(3),
            "measures": short(measures[index]),
            "taskRs": task_rs[index],
            "bestCondition": np.nan_to_num(np.abs(task_rs[index])).argmax() if task_rs.size else 0,
            "ica": _nearest_ica(fit.ica.correlation[index]) if fit.ica else None,
        }
        for index, row in enumerate(_rows(run))
    ]


def review_data(run: StoredRun) -> list[dict[str, Any]]:
    """What the page must know of each component while another run is open."""
    mean, seconds = run.mean[run.space.mask], run.timing.repetition_time
    stakes = label_stakes(run.decomposition, mean, run.design.regressors, seconds)
    reasons = doubts(with_all_measures(run).metrics, run.settings.labels)
    return [
        {"doubt": doubt, "grey": grey, "task": task}
        for doubt, grey, task in zip(reasons, *short(100 * np.array(stakes), 3), strict=True)
    ]


def cards(run: StoredRun, thumbnails: Thumbnails, openings: list[Opening]) -> list[dict[str, Any]]:
    """The components of the overview."""
    return [
        row | {"picture": thumbnails.png(values, start.bounds), "lowered": start.lowered}
        for row, values, start in zip(_rows(run), run.decomposition.maps, openings, strict=True)
    ]


def _rows(run: StoredRun) -> list[dict[str, Any]]:
    """What the table shows and filters on."""
    rows = []
    for index, metrics in enumerate(run.metrics.to_dict("records")):
        marks = {
            "unstable": metrics["stability"] < UNSTABLE_BELOW,
            "by variance": metrics.get("found_by") == "variance",
            "only LCA": metrics.get("ica_r", np.nan) < ONLY_LCA_BELOW,
            "task and motion": metrics["task_and_motion"],
        }
        rows.append(
            {
                "number": index + 1,
                "name": metrics["component"],
                "autoLabel": metrics["auto_label"],
                "autoReason": metrics["auto_reason"],
                "editReason": metrics["reason"] if metrics["label_source"] == EDITED else None,
                "negentropy": metrics["negentropy"],
                "margin": metrics.get("negentropy_margin"),
                "variance": 100 * metrics["variance_explained"],
                "stability": metrics["stability"],
                "taskR": metrics.get("task_r"),
                "motionR": metrics.get("motion_r"),
                "icaR": metrics.get("ica_r"),
                "followsTask": abs(metrics["task_r"]) > run.settings.labels.task_r,
                "network": metrics.get("network") or None,
                "overlap": metrics.get("network_overlap"),
                "flags": [flag for flag, applies in marks.items() if applies],
            }
        )
    return rows


def _nearest_ica(correlations: NDArray[np.float64]) -> dict[str, Any]:
    nearest = np.abs(correlations).argmax()
    return {"number": nearest + 1, "flipped": correlations[nearest] < 0}
