"""Task timing: BIDS events tables, and the three-column EV files of FSL and the HCP."""

import re
from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

import numpy as np

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.series import Condition, Events
from lca_pipeline.io.bids.outside import is_condition_file
from lca_pipeline.io.tabular.tables import Table, column_key, parse_table
from lca_pipeline.system.text import read_text

DEFAULT_CONDITION = "task"
MAX_CONDITIONS = 1000
_CONDITION_COLUMNS = ("trial_type", "condition")
_NAMES_A_CONDITION = re.compile(r"cond|type|categ|value|code|marker|trigger")
_MOST_LEVELS = 20
# BIDS asks for labels that begin with "rest". "forrest" and "interest" are tasks.
_REST = re.compile(
    r"^(?i:(pre|post|eyes?(open|closed?)|e[oc])?rest|(rs|e[oc])(?![a-z])|rs?fmri|eyes?(open|clos))"
    r"|Rest|REST|resting"
)


def is_rest(task: str) -> bool:
    return bool(_REST.search(task))


def read_events(paths: Sequence[Path]) -> Events:
    """The conditions of all the files, sorted by name. An EV file is one, named after the file."""
    conditions: dict[str, Condition] = {}
    warnings: list[Notice] = []
    for path in filter(is_condition_file, dict.fromkeys(paths)):
        events = _read_file(path)
        warnings += events.warnings
        for condition in events.conditions:
            if condition.name in conditions:
                cause = f"The condition {condition.name!r} is also in another events file"
                remedy = "Give the files of this run only, and each condition a name of its own"
                raise InputError(cause, remedy, path)
            conditions[condition.name] = condition
    return Events(tuple(conditions[name] for name in sorted(conditions)), tuple(warnings))


def _read_file(path: Path) -> Events:
    text = read_text(path)
    if not text.strip():
        return _no_events(path, "is empty")
    # In a BIDS table that lost its header, the third column would pass for weights.
    is_bids = path.name.casefold().endswith("events.tsv")
    if not is_bids and "onset" not in text.casefold():
        return _from_ev_file(parse_table(text, path))
    try:
        table = parse_table(text, path, ("onset", "duration"))
    except InputError:
        if is_bids or (table := parse_table(text, path)).has_header:
            raise
        return _from_ev_file(table)  # the word was in a title or a comment
    return _from_table(table)


def _no_events(path: Path, why: str) -> Events:
    return Events(warnings=(Notice("events_empty", f"{path.name} {why}, so it gives no events."),))


def _from_table(table: Table) -> Events:
    name = table.path.name
    onsets, durations = table.numbers("onset"), _durations(table, "duration")
    column = next((key for key in _CONDITION_COLUMNS if any(_names_in(table, key))), None)
    types, notes = _trial_types(table, column)
    weights = _modulation(table, types)
    timed = ~np.isnan(onsets)
    typed = timed & (types != "")
    used = typed & ~np.isnan(weights)
    counted = (
        (~timed, "have no onset and were left out"),
        (timed & ~typed, f"have no {column} and were left out"),
        (typed & ~used, "have no modulation and were left out"),
        (used & np.isnan(durations), "have no duration and were taken as impulses"),
    )
    notes += [
        Notice("events_incomplete", f"{name}: {rows.sum()} of {len(rows)} events {fate}.")
        for rows, fate in counted
        if rows.any()
    ]
    names = sorted(set(types[used]))
    if len(names) > MAX_CONDITIONS:
        cause = f"{column} has {len(names)} different values; the limit is {MAX_CONDITIONS}"
        raise InputError(cause, "Name conditions in that column, not single trials", table.path)
    conditions = []
    for condition in names:
        rows = used & (types == condition)
        lengths = np.nan_to_num(durations[rows])
        conditions.append(Condition(condition, onsets[rows], lengths, weights[rows]))
    return Events(tuple(conditions), (*table.warnings, *notes))


def _modulation(table: Table, types: np.ndarray) -> np.ndarray:
    """Each event's weight, as nilearn reads it. A condition that has none is not modulated."""
    if table.find("modulation") is None:
        return np.ones(len(types))
    weights = table.numbers("modulation")
    modulated = set(types[~np.isnan(weights)])
    return np.where([name in modulated for name in types], weights, 1.0)


def _names_in(table: Table, column: str | int) -> list[str]:
    """The cells as typed, or "" where one is unknown. "null" and "NA" are names."""
    if isinstance(column, str) and table.find(column) is None:
        return []
    return ["" if cell.casefold() == "n/a" else _tidy_name(cell) for cell in table.column(column)]


def _condition_notes(table: Table, used: str | None) -> list[Notice]:
    """For a table without trial_type: what was used instead, and what else might be meant."""
    others = []
    for index, name in enumerate(table.header):
        key, levels = column_key(name), set(_names_in(table, index)) - {""}
        repeats = 2 <= len(levels) <= min(_MOST_LEVELS, len(table.lines) - 1)
        if (
            repeats
            and key != used
            and (_NAMES_A_CONDITION.search(key) or not table.is_numeric(index))
        ):
            others.append(repr(name))
    if not used and not others:
        return []
    instead = (
        f"the column {used!r} names the conditions" if used else "all events are one condition"
    )
    hint = f" If {' or '.join(others)} names them, rename it to trial_type." if others else ""
    return [Notice("no_trial_type", f"{table.path.name} has no trial_type, so {instead}.{hint}")]


def _trial_types(table: Table, column: str | None) -> tuple[np.ndarray, list[Notice]]:
    """Each row's condition, or "" where it is unknown."""
    notes = [] if column == "trial_type" else _condition_notes(table, column)
    if not column:
        return np.full(len(table.lines), DEFAULT_CONDITION, dtype=object), notes
    types = _names_in(table, column)
    spellings: dict[str, set[str]] = {}
    for name in types:
        spellings.setdefault(normalize("NFKC", name).casefold().rstrip(".,;"), set()).add(name)
    for alike in (sorted(names) for names in spellings.values() if len(names) > 1):
        text = f"{table.path.name}: {' and '.join(map(repr, alike))} look like one name"
        notes.append(Notice("conditions_alike", f"{text}, but were kept as separate conditions."))
    return np.array(types, dtype=object), notes


def _tidy_name(name: str) -> str:
    """Differences that nobody can see do not make two conditions."""
    return " ".join(normalize("NFC", name).replace("\u200b", "").split())


def _durations(table: Table, column: str | int) -> np.ndarray:
    durations = table.numbers(column)
    if (durations < 0).any():
        row = int((durations < 0).argmax())
        raise table.cell_error(row, column, "is a negative duration", "Write 0 for an impulse")
    return durations


def _from_ev_file(table: Table) -> Events:
    path = table.path
    if table.has_header or len(table.header) != 3 or path.suffix.casefold() == ".1d":
        first = " ".join(table.header if table.has_header else table.rows[0])
        cause = (
            "This is neither a table with columns named onset and duration, nor an FSL EV file "
            f"with three columns of numbers (onset, duration, weight). It begins {first[:60]!r}"
        )
        remedy = "Convert it to one of them; AFNI's timing_tool.py does so for its timing files"
        raise InputError(cause, remedy, path)
    onsets, durations, weights = table.numbers(0), _durations(table, 1), table.numbers(2)
    unknown = np.argwhere(np.isnan(np.column_stack([onsets, durations, weights])))
    if len(unknown):
        row, column = map(int, unknown[0])
        raise table.cell_error(row, column, "is not a number", "Fill it in, or remove the row")
    if not weights.any():  # "0 0 0" is how FSL users write a condition that did not occur
        return _no_events(path, "has only weights of 0")
    used = weights != 0
    condition = Condition(path.stem, onsets[used], durations[used], weights[used])
    return Events((condition,), table.warnings)
