"""What people decided about a fit's components, and the labels that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from lca_pipeline.fmri.labels.assign import EDIT_REASON, EDITED, NOISE, Edit

CONFIRMED = "confirmed"
ACCEPTED_REASON = "Accepted in a review, before the automatic label changed"
DECIDED_COLUMNS = ("label", "reason", "label_source")


@dataclass(frozen=True)
class Decision:
    """A person's label for one component.

    They changed it (edited), repeated it (confirmed), or left it when they applied other labels
    (accepted). One that `--override-review` gave back to the rules is overridden.
    """

    label: str
    kind: Literal["edited", "confirmed", "accepted", "overridden"]
    reason: str = ""  # the person's own, for an edit


@dataclass(frozen=True)
class Review:
    """The decisions on one fit, by component from 0: none, or one for every component."""

    fit_id: str = ""
    decisions: Mapping[int, Decision] = field(default_factory=dict)

    @property
    def noise(self) -> tuple[int, ...] | None:
        """The components, from 1, that people left as noise; None if nobody reviewed the fit."""
        numbers = (index + 1 for index, each in self.decisions.items() if each.label == NOISE)
        return tuple(sorted(numbers)) if self.decisions else None

    def of_kind(self, kind: str) -> list[int]:
        """Return the components, from 0, with this kind of decision."""
        return sorted(index for index, each in self.decisions.items() if each.kind == kind)

    def labels(self, automatic: Sequence[str]) -> list[str]:
        """Return the labels in force: people's, and otherwise the automatic ones."""
        return [self._standing(index, label).label for index, label in enumerate(automatic)]

    def columns(self, automatic: Sequence[str], reasons: Sequence[str]) -> dict[str, list[str]]:
        """Return the metrics table's `DECIDED_COLUMNS`, given the automatic labels and reasons."""
        rows: list[tuple[str, str, str]] = []
        for index, (label, reason) in enumerate(zip(automatic, reasons, strict=True)):
            decided = self._standing(index, label)
            if decided.kind == EDITED:
                rows.append((decided.label, decided.reason or EDIT_REASON, EDITED))
            elif decided.label != label:
                rows.append((decided.label, ACCEPTED_REASON, EDITED))
            else:
                rows.append((label, reason, CONFIRMED if decided.kind == CONFIRMED else "auto"))
        return {name: [row[at] for row in rows] for at, name in enumerate(DECIDED_COLUMNS)}

    def with_labels(
        self, given: Mapping[int, Edit], automatic: Sequence[str], chosen: bool = True
    ) -> "Review":
        """Apply a person's labels, which accepts those of the components that they do not name.

        A label that repeats the present one confirms it, if the person has `chosen` the rows: a
        run's own table lists every component, looked at or not.
        """
        decisions = {index: self._standing(index, label) for index, label in enumerate(automatic)}
        for index, edit in given.items():
            was = decisions[index]
            if was.kind == EDITED and was.label == edit.label:
                earlier = was.reason if chosen else ""  # the own table can clear a reason
                decisions[index] = replace(was, reason=edit.reason or earlier)
            elif was.label == edit.label:
                decisions[index] = Decision(edit.label, "confirmed") if chosen else was
            elif edit.label == automatic[index]:
                decisions[index] = Decision(edit.label, "confirmed")
            else:  # a reason does not outlive its label
                reason = "" if edit.reason in (was.reason, ACCEPTED_REASON) else edit.reason
                decisions[index] = Decision(edit.label, "edited", reason)
        return replace(self, decisions=decisions)

    def with_table(self, table: Mapping[int, Edit], automatic: Sequence[str]) -> "Review":
        """Apply what a person changed in the run's own metrics table, if anything."""
        changed = self.with_labels(table, automatic, chosen=False)
        return self if changed == self.with_labels({}, automatic) else changed

    def overridden_by(self, automatic: Sequence[str]) -> "Review":
        """Give way to the automatic labels wherever they differ, except in edits."""
        decisions = dict(self.decisions)
        for index, each in self.decisions.items():
            if each.kind != EDITED and each.label != automatic[index]:
                decisions[index] = Decision(each.label, "overridden")
        return replace(self, decisions=decisions)

    def _standing(self, index: int, automatic: str) -> Decision:
        decided = self.decisions.get(index)
        if decided is None or decided.kind == "overridden":
            return Decision(automatic, "accepted")
        return decided
