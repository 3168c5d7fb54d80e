"""Labels that a person has edited: in the metrics table, the report's download or FSL's file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.labels.assign import EDIT_REASON, NOISE, SIGNAL, Edit
from lca_pipeline.io import fix_labels, tedana
from lca_pipeline.io.bids.outside import melodic_mix_in
from lca_pipeline.io.tabular.tables import Table, parse_table, read_table
from lca_pipeline.system.text import counted, read_text

COLUMNS = ("component", "label")
_COMPONENT = re.compile(r"(?:lca[_ -]?)?(\d{1,6})(?:[.,]0+)?", re.IGNORECASE)
_HEADER = re.compile(r"^(?!.*[/\\])(?=.*\b(component|label)\b).*[\t,;| ]", re.I | re.M)


@dataclass(frozen=True)
class LabelFile:
    """The labels that a file gives, by component from 0, and what it says of their run."""

    path: Path
    labels: Mapping[int, Edit]
    fit_id: str = ""
    folder: str = ""  # the `.ica` folder that an FSL file names
    rest_is_signal: bool = False  # FSL's list names all the noise; a table may name only changes
    rows: int = 0  # of an FSL file that describes components 1 to `rows`, one by one
    timecourses: Path | None = None  # those of MELODIC or tedana that lie with the file
    is_tedanas: bool = False

    def for_fit(self, count: int) -> dict[int, Edit]:
        """Return the labels that it gives a fit of `count` components, if it can be of one."""
        if wrong := [index + 1 for index in self.labels if not 0 <= index < count]:
            cause = f"It labels component {min(wrong)}, but this fit has components 1 to {count}"
            remedy = "Count from 1, and check that the labels are of this run"
            raise InputError(cause, remedy, self.path)
        if 0 < self.rows < count:
            cause = f"It has rows for {counted(self.rows, 'component')}, but this fit has {count}"
            remedy = "Check that it is whole and of this run, or keep only the list of noise ones"
            raise InputError(cause, remedy, self.path)
        return dict.fromkeys(range(count * self.rest_is_signal), Edit(SIGNAL)) | dict(self.labels)

    def for_all(self, count: int) -> dict[int, Edit]:
        """Return `for_fit` of a metrics table, which must have a row for every component."""
        if missing := set(range(count)) - self.for_fit(count).keys():
            remedy = "Put the row back: to remove a component from the data, set its label to noise"
            raise InputError(f"Component {min(missing) + 1} has no row", remedy, self.path)
        return dict(self.labels)


def read_label_file(path: Path) -> LabelFile:
    """The labels of one run."""
    first, *others = read_label_files(path)
    if others:
        raise InputError("The rows name different fits", "Keep only this run's rows", path)
    return first


def read_label_files(path: Path) -> list[LabelFile]:
    """Read a table with `component` and `label`, or a file of FSLeyes, FIX, AROMA or tedana.

    A table with a `fit_id` column may hold several runs.
    """
    text = read_text(path)
    if tedana.HEADER.search(text):
        labels = tedana.tedana_labels(parse_table(text, path, tedana.COLUMNS))
        theirs = tedana.mixing_beside(path)
        return [LabelFile(path, labels, rows=len(labels), timecourses=theirs, is_tedanas=True)]
    if not _HEADER.search(text) and (fix := fix_labels.parse_fix_labels(text, path)):
        return [_from_fix(fix, path)]
    if not text.strip():
        raise InputError("The label file is empty", "To call nothing noise, write [] in it", path)
    if not _HEADER.search(text):
        cause = f"This is no label file: it begins with {text.strip()[:40]!r}"
        remedy = (
            "Give a table with the columns component and label, a file saved by FSLeyes, or only "
            "the numbers of the noise components, like [2, 5, 7]"
        )
        raise InputError(cause, remedy, path)
    table = parse_table(text, path, COLUMNS)
    if not table.rows:
        raise InputError("The table has no rows", "Add a row for each label to set", path)
    return [LabelFile(path, _table_labels(own), fit) for fit, own in _by_fit(table).items()]


def read_metrics_table(path: Path) -> tuple[LabelFile, list[str]]:
    """Read a run's own metrics table. Returns its labels, and the automatic ones in order."""
    table = read_table(path, (*COLUMNS, "auto_label"))
    fit, *others = _by_fit(table)
    if others:
        raise InputError("The rows name different fits", "Keep only this run's rows", path)
    labels = _table_labels(table)
    automatic = sorted(zip(labels, table.column("auto_label"), strict=True))
    return LabelFile(path, labels, fit), [label.lower() for _, label in automatic]


def _from_fix(fix: fix_labels.FixLabels, path: Path) -> LabelFile:
    labels = {}
    for number in fix.noise | fix.classes.keys():
        classes = ", ".join(fix.classes.get(number, ()))
        telling = classes.lower() not in ("", SIGNAL, NOISE, "unclassified noise")
        reason = f"{EDIT_REASON}: {classes}" if telling else ""
        labels[number - 1] = Edit(NOISE if number in fix.noise else SIGNAL, reason)
    rows = len(fix.classes) if max(fix.classes, default=0) == len(fix.classes) else 0
    return LabelFile(path, labels, "", fix.folder, fix.has_list, rows, melodic_mix_in(path.parent))


def _table_labels(table: Table) -> dict[int, Edit]:
    """A reason counts as the person's own unless it is the rules' or our note of an edit."""
    reasons = zip(_optional(table, "reason"), _optional(table, "auto_reason"), strict=True)
    own = [
        "" if reason in (automatic, EDIT_REASON, "n/a") else " ".join(reason.split())
        for reason, automatic in reasons
    ]
    labels = [_label(table, row, cell) for row, cell in enumerate(table.column("label"))]
    return dict(zip(_components(table), map(Edit, labels, own), strict=True))


def _label(table: Table, row: int, cell: str) -> str:
    if cell.lower() in fix_labels.SIGNAL_CLASSES:
        return SIGNAL
    if fix_labels.is_noise_class(cell):
        return NOISE
    raise table.cell_error(row, "label", "is no label", "Write signal or noise")


def _components(table: Table) -> list[int]:
    indices: list[int] = []
    for row, cell in enumerate(table.column("component")):
        if not (match := _COMPONENT.fullmatch(cell)):
            remedy = "Write it like lca_007, or as a number from 1"
            raise table.cell_error(row, "component", "is no component", remedy)
        if (index := int(match[1]) - 1) in indices:
            raise table.cell_error(row, "component", "is there twice", "Keep one row for it")
        indices.append(index)
    return indices


def _optional(table: Table, name: str) -> tuple[str, ...]:
    return ("",) * len(table.rows) if table.find(name) is None else table.column(name)


def _by_fit(table: Table) -> dict[str, Table]:
    """Each fit's rows. Where the table names only one, a row need not repeat it."""
    cells = [cell.lower() for cell in _optional(table, "fit_id")]
    fits = [fit for fit in dict.fromkeys(cells) if fit not in ("", "n/a")]
    if len(fits) < 2:
        return {fits[0] if fits else "": table}
    if unnamed := [row for row, cell in enumerate(cells) if cell not in fits]:
        remedy = "The table has several runs, so copy the fit_id of this row's run into it"
        raise table.cell_error(unnamed[0], "fit_id", "names no fit", remedy)
    return {fit: table.take([i for i, cell in enumerate(cells) if cell == fit]) for fit in fits}
