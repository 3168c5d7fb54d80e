"""Keeps a person's review: reads it, holds its labels, and guards the fit that it belongs to."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.read import read_metrics
from lca_pipeline.derivatives.record import Record
from lca_pipeline.errors import InputError, LcaError, Notice, OutputError
from lca_pipeline.fmri.labels.assign import NOISE, SIGNAL, Edit, edits_in
from lca_pipeline.io.labels import LabelFile, merge_edits, read_edits, read_label_file
from lca_pipeline.io.tabular.tsv import write_tsv
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.text import read_text

_ACCEPTED = "Accepted in a review, before the automatic label changed"


@dataclass(frozen=True)
class Review:
    """The labels of a run's metrics table, and what a person did with them."""

    fit_id: str = ""
    edits: dict[int, Edit] = field(default_factory=dict)  # by component, from 0
    noise: tuple[int, ...] = ()  # all that the table calls noise, edited or not, from 1
    reviewed_noise: tuple[int, ...] | None = None  # the same when a person last applied it

    @property
    def is_applied(self) -> bool:
        return self.reviewed_noise is not None

    def with_file(self, file: LabelFile, automatic: Sequence[str]) -> "Review":
        """Lay a label file over the table. The person saw the table's labels, and accepts them."""
        noise = _noise_after(self.noise, file)
        return Review(self.fit_id, merge_edits(file, automatic, self.edits), noise, noise)

    def agreement(self, automatic: Sequence[str]) -> str:
        """Say how well the automatic labels agree with the reviewed ones."""
        called = {index + 1 for index, label in enumerate(automatic) if label == NOISE}
        n_signal = len(automatic) - len(self.noise)
        return (
            f"the automatic labels caught {len(called & set(self.noise))} of your "
            f"{len(self.noise)} noise components, and kept "
            f"{n_signal - len(called - set(self.noise))} of your {n_signal} signal ones"
        )

    def edits_over(self, automatic: Sequence[str], hold: bool = True) -> dict[int, Edit]:
        """Return the person's edits and, with `hold`, those that keep the accepted labels."""
        edits = {index: edit for index, edit in self.edits.items() if edit.reason != _ACCEPTED}
        for index, label in enumerate(automatic if hold and self.is_applied else ()):
            accepted = NOISE if index + 1 in self.noise else SIGNAL
            if accepted != label:
                edits.setdefault(index, Edit(accepted, _ACCEPTED))
        return edits


def read_review(paths: RunPaths, record: Record | None) -> Review:
    """Read the metrics table, applied or not; or our own copy if the table was deleted."""
    if not paths.metrics.exists():
        return _stored_review(paths, record)
    try:
        if "\n" not in read_text(paths.metrics).strip():
            return _stored_review(paths, record)  # no component, or an emptied file
        table = read_label_file(paths.metrics)
        count = record.number_of_components if record else len(table.labels)
        fit_id = table.fit_id or (record.fit_id if record else "")
        applied = Review()
        if record and record.fit_id == fit_id:
            with suppress(OutputError):  # our copy is about to be written again
                applied = _stored_review(paths, record)
        edits, noise = read_edits(paths.metrics, count, applied.edits), _noise_after((), table)
        if not (record and record.fit_id == fit_id):
            return Review(fit_id, edits, noise, noise if edits else None)
        was_saved = fingerprint(paths.metrics) != record.files.get(paths.metrics.name)
        return Review(fit_id, edits, noise, noise if was_saved else record.reviewed_noise)
    except LcaError as error:
        remedy = f"{error.remedy.rstrip('.')}. Or delete the table, to have it written again"
        raise InputError(error.cause, remedy, paths.metrics) from None


def refuse_to_lose(review: Review, paths: RunPaths, reason: str) -> None:
    """Raise an error if a person has reviewed the fit that another would replace."""
    if review.is_applied:
        kind = f"edited labels ({len(review.edits)})" if review.edits else "reviewed labels"
        raise OutputError(
            f"has {kind} that would not apply to a new fit, and one is needed because {reason}",
            "Choose another output folder, or give --overwrite, which keeps a copy of the labels",
            paths.metrics,
        )


def set_aside(review: Review, paths: RunPaths) -> Notice:
    """Keep the reviewed labels of a fit that is being replaced in a file of their own."""
    labels = review.edits or {number - 1: Edit(NOISE, _ACCEPTED) for number in review.noise}
    name = re.sub(r"[^a-z0-9]", "", review.fit_id)[:12]
    copy, indices = paths.superseded_labels(name), sorted(labels)
    columns = {
        "component": [f"lca_{index + 1:03d}" for index in indices],
        "label": [labels[index].label for index in indices],
        "reason": [labels[index].reason for index in indices],
        "fit_id": [name] * len(indices),
    }
    write_tsv(copy, list(columns), columns.values())
    return Notice(
        "labels_set_aside",
        f"The reviewed labels of an earlier fit do not apply to this one. They are kept in "
        f"{copy.name}.",
    )


def another_fit(fit_id: str, path: Path) -> InputError:
    return InputError(
        f"These labels are of fit {fit_id}, which is not among the selected runs: the run was "
        "fitted again since, or the labels are of another run",
        "Components differ from fit to fit, so label the present ones in the present report",
        path,
    )


def _noise_after(before: Iterable[int], file: LabelFile) -> tuple[int, ...]:
    """Return the noise components, from 1, once the file's labels are laid over them."""
    unnamed = () if file.rest_is_signal else (n for n in before if n - 1 not in file.labels)
    named = (index + 1 for index, edit in file.labels.items() if edit.label == NOISE)
    return tuple(sorted([*unnamed, *named]))


def _stored_review(paths: RunPaths, record: Record | None) -> Review:
    if not record:
        return Review()
    edits = edits_in(read_metrics(paths)) if record.edited_components else {}
    return Review(record.fit_id, edits, record.noise_components, record.reviewed_noise)
