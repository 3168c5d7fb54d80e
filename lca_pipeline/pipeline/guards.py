"""Keeps a new fit from costing the user a review, or the result of another image."""

import re
from pathlib import Path

from lca_pipeline.derivatives.names import RunPaths, component_names
from lca_pipeline.errors import Notice, RefusedError
from lca_pipeline.fmri.labels.assign import EDITED
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.pipeline.plan import Plan
from lca_pipeline.pipeline.request import Request
from lca_pipeline.system.checksums import fingerprint


def refuse_to_lose(review: Review, paths: RunPaths, reason: str) -> None:
    """Raise an error if a person has reviewed the fit that another would replace."""
    if review.decisions:
        n_edits = len(review.of_kind(EDITED))
        kind = f"edited labels ({n_edits})" if n_edits else "reviewed labels"
        raise RefusedError(
            f"has {kind} that would not apply to a new fit, and one is needed because {reason}",
            "Choose another output folder, or give --overwrite, which keeps a copy of the labels",
            paths.metrics,
        )


def refuse_another_image(request: Request, plan: Plan) -> None:
    """Refuse to replace the result of another image of the same name, outside BIDS."""
    if request.subject or not plan.earlier:
        return
    other, now = (origin.files("bold")[0] for origin in (plan.earlier.origin, plan.origin))
    is_another = other.path != now.path and other.fingerprint != now.fingerprint
    if is_another and fingerprint(Path(other.path)) == other.fingerprint:
        raise RefusedError(
            f"is the result of another image with the same name, {other.path}",
            "Give each image an output folder of its own, or replace it with --overwrite",
            request.paths.record,
        )


def set_aside(review: Review, paths: RunPaths) -> Notice:
    """Keep the review of a fit that is being replaced in a table of its own."""
    name = re.sub(r"[^a-z0-9]", "", review.fit_id)[:12]
    decided = [review.decisions[index] for index in sorted(review.decisions)]
    columns: dict[str, list[str]] = {
        "component": component_names(len(decided)),
        "label": [each.label for each in decided],
        "reason": [each.reason for each in decided],
        "decision": [each.kind for each in decided],
        "fit_id": [name] * len(decided),
    }
    write_tsv(copy := paths.superseded_labels(name), list(columns), columns.values())
    text = "The reviewed labels of an earlier fit do not apply to this one. They are kept in"
    return Notice("labels_set_aside", f"{text} {copy.name}.")
