"""Reads a spreadsheet as a matrix, and says which rows and columns were left out and why."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice, UsageError
from lca_pipeline.io.tabular.numbers import is_missing, is_number
from lca_pipeline.io.tabular.tables import Table, read_table
from lca_pipeline.system.text import counted, listed

# What spreadsheets and statistics programs write for no value, beside the usual spellings.
_NO_VALUE = frozenset(
    {".", "?", "-", "--", "\u2013", "\u2014", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!"}
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|sd|std|stdev|min|max):?", re.I)
_MOST_SUMMARIES = 8
_FEW_VALUES = 5
_ROWS_PER_COLUMN = 5  # with fewer, chance alone gives strongly non-Gaussian directions
_LARGEST = 1e75  # whose fourth power is still a number
_IGNORED, _COLOURS = "named in --ignore", "named in --color-by"
# Shares of a column's variance that the earlier columns leave unexplained.
EXACT = 1e-8
ROUNDED = 1e-3

_some = partial(listed, most=10)


@dataclass(frozen=True, eq=False)
class Spreadsheet:
    table: Table
    names: tuple[str, ...]  # of all columns, made unique
    columns: tuple[int, ...]  # those that are analysed
    complete: NDArray[np.bool_]  # for each row of the table, whether it is analysed
    values: NDArray[np.float64]  # complete rows x analysed columns
    left_out: dict[int, str]  # every other column, and why
    color_by: int | None
    warnings: tuple[Notice, ...]

    @property
    def variables(self) -> list[str]:
        return [self.names[column] for column in self.columns]

    @property
    def lines(self) -> NDArray[np.int_]:
        return np.array(self.table.lines)


def read_spreadsheet(path: Path, ignore: Sequence[str], color_by: str | None) -> Spreadsheet:
    table = read_table(path)
    if not table.lines:
        raise InputError("The table has a header and no rows", "Check that it is whole", path)
    names = _unique(table.header)
    table = replace(table, header=names)
    left_out = {_find(table, name, "--ignore"): _IGNORED for name in ignore}
    colours = None if color_by is None else _find(table, color_by, "--color-by")
    if colours is not None:
        left_out[colours] = _COLOURS

    numbers = _numeric_columns(table, left_out)
    matrix = np.column_stack(list(numbers.values()))
    summary = _summary_rows(table, matrix)
    missing = np.isnan(matrix[~summary])
    complete = ~summary & ~np.isnan(matrix).any(1)
    gaps = {names[column]: int(n) for column, n in zip(numbers, missing.sum(0), strict=True) if n}
    _require_rows(table, int(complete.sum()), len(numbers), gaps)
    columns = _independent_columns(table, {i: v[complete] for i, v in numbers.items()}, left_out)
    values = np.column_stack([numbers[column][complete] for column in columns])

    left_out = dict(sorted(left_out.items()))
    sheet = Spreadsheet(table, names, columns, complete, values, left_out, colours, ())
    return replace(sheet, warnings=(*table.warnings, *_warnings(sheet, summary, gaps)))


def _unique(header: Sequence[str]) -> tuple[str, ...]:
    names: list[str] = []
    for given in header:
        name, count = given, 1
        while name in names or (count > 1 and name in header):
            count += 1
            name = f"{given} ({count})"
        names.append(name)
    return tuple(names)


def _find(table: Table, name: str, option: str) -> int:
    if (column := table.find(name)) is not None:
        return column
    nearest = get_close_matches(name, table.header, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    remedy = f"{hint}The columns are {listed(map(repr, table.header), 20)}"
    raise UsageError(f"{option} names the column {name!r}, which is not there", remedy, table.path)


def _numeric_columns(table: Table, left_out: dict[int, str]) -> dict[int, NDArray[np.float64]]:
    """The columns that can be analysed, with NaN for gaps. The rest are added to `left_out`."""
    numbers = {}
    for column in sorted(set(range(len(table.header))) - set(left_out)):
        filled = [c for c in table.column(column) if not (is_missing(c) or c in _NO_VALUE)]
        sample = filled[:: 1 + len(filled) // 500]
        if not filled:
            left_out[column] = "it is empty"
        elif 2 * sum(map(is_number, sample)) <= len(sample):
            example = next(cell for cell in sample if not is_number(cell))
            left_out[column] = f"it holds text, such as {example[:30]!r}"
        elif why := _uninformative(values := _numbers(table, column)):
            left_out[column] = why
        else:
            numbers[column] = values
    if not numbers:
        raise _nothing_left(table, left_out)
    return numbers


def _numbers(table: Table, column: int) -> NDArray[np.float64]:
    try:
        values = table.numbers(column, _NO_VALUE)
    except InputError as error:
        remedy = f"{error.remedy}, or leave the column out with --ignore"
        raise InputError(error.cause, remedy, error.path) from None
    if (huge := np.abs(values) > _LARGEST).any():
        row = int(huge.argmax())
        raise table.cell_error(row, column, "is too large", "Correct it or write n/a")
    return values


def _uninformative(values: NDArray[np.float64]) -> str | None:
    known = values[~np.isnan(values)]
    if known.std() <= max(1e-12 * abs(known.mean()), 1 / _LARGEST):
        return "it is constant"
    # Row numbers are uniform, which is far from Gaussian: they would become a component.
    if len(known) > 5 and (np.diff(known) == 1).all():
        return "it only numbers the rows"
    return None


def _summary_rows(table: Table, values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Totals and means under the data. One such outlier would be the first component."""
    end = len(values)
    tail = list(table.take(range(end)[-100:]).rows)
    while end > max(len(values) - _MOST_SUMMARIES, 2):
        above, last = values[: end - 1], values[end - 1]
        sums = np.nansum(above, axis=0)
        new_cells = set(tail.pop()).difference(*tail)
        named = any(map(_SUMMARY.fullmatch, new_cells))
        if not (named or (len(last) > 1 and np.allclose(last, sums, rtol=1e-3, atol=0))):
            break
        end -= 1
    return np.arange(len(values)) >= end


def _require_rows(table: Table, n_rows: int, n_columns: int, gaps: dict[str, int]) -> None:
    if n_rows > n_columns + 1:
        return
    cause = f"It has {counted(n_rows, 'complete row')} for {counted(n_columns, 'numeric column')}"
    if gaps:
        cause += f"; values are missing in {_count_gaps(gaps)}"
    remedy = "LCA needs many more rows than columns: put samples in rows, or use --ignore"
    raise InputError(cause, remedy, table.path)


def _independent_columns(
    table: Table, numbers: dict[int, NDArray[np.float64]], left_out: dict[int, str]
) -> tuple[int, ...]:
    for column, values in numbers.items():
        if _uninformative(values) == "it is constant":
            left_out[column] = "it is constant in the complete rows"
    varying = [column for column in numbers if column not in left_out]
    if not varying:
        raise _nothing_left(table, left_out)
    matrix = np.column_stack([numbers[column] for column in varying])
    for index, partners in collinear_columns(matrix).items():
        named = _some(repr(table.header[varying[partner]]) for partner in partners)
        left_out[varying[index]] = f"it is collinear with {named}"
    return tuple(column for column in varying if column not in left_out)


def _nothing_left(table: Table, left_out: dict[int, str]) -> InputError:
    why = listed((f"{table.header[column]!r}: {why}" for column, why in left_out.items()), 4)
    remedy = "Give a CSV or TSV file with samples in rows and numbers in columns"
    return InputError(f"No column can be analysed ({why})", remedy, table.path)


def _warnings(sheet: Spreadsheet, summary: NDArray, gaps: dict[str, int]) -> Iterable[Notice]:
    if not sheet.table.has_header:
        text = "The first row holds only numbers, so it is read as data and not as a header."
        yield Notice("no_header", text)
    for line in sheet.lines[summary]:
        text = f"Line {line} is left out, because it sums up the rows above it."
        yield Notice("summary_row", text)
    if gaps:
        lines = sheet.lines[~sheet.complete & ~summary]
        text = f"{len(lines)} of {len(summary)} rows are left out (line {_some(map(str, lines))})"
        yield Notice("missing_rows", f"{text}, because values are missing in {_count_gaps(gaps)}.")
    n_rows, n_columns = sheet.values.shape
    if n_rows < _ROWS_PER_COLUMN * n_columns:
        text = "chance alone can give components that look strong"
        yield Notice("few_rows", f"With only {n_rows} rows for {n_columns} columns, {text}.")
    for column, why in sheet.left_out.items():
        if why not in (_IGNORED, _COLOURS):
            yield Notice("unused_column", f"Column {sheet.names[column]!r} is left out: {why}.")
    few = [len(np.unique(column)) <= _FEW_VALUES < n_rows for column in sheet.values.T]
    if any(few):
        yield Notice(
            "coded_column",
            f"There are at most {_FEW_VALUES} distinct values in "
            f"{_some(map(repr, compress(sheet.variables, few)))}. Such a column is far from "
            "Gaussian and tends to become a component: if it is a code, use --ignore or "
            "--color-by.",
        )


def _count_gaps(gaps: dict[str, int]) -> str:
    return _some(f"{name!r} ({gaps[name]})" for name in sorted(gaps, key=lambda name: -gaps[name]))


def collinear_columns(values: NDArray[np.float64]) -> dict[int, list[int]]:
    """Each redundant column, with the earlier columns that it follows from. All must vary.

    A total that was saved with few decimals differs from its parts by the rounding alone. That
    error is uniform, so LCA would report it as a component.
    """
    correlation = np.atleast_2d(np.corrcoef(values.T))
    rounding = _last_digit(values) ** 2 / 12 / values.var(0)
    kept, redundant = [0], {}
    for column in range(1, values.shape[1]):
        weights = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, column])
        unexplained = 1 - weights @ correlation[kept, column]
        from_rounding = rounding[column] + weights**2 @ rounding[kept]
        if unexplained < max(EXACT, min(ROUNDED, 3 * from_rounding)):
            matters = np.abs(weights) > min(3 * np.sqrt(abs(unexplained)) + 1e-6, 0.01)
            redundant[column] = np.compress(matters, kept).tolist()
        else:
            kept.append(column)
    return redundant


def _last_digit(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The unit of each column's last decimal, ignoring the few values that end in a zero."""
    sample = values[:1000]
    units = np.zeros_like(sample)
    for decimals in range(12, -1, -1):
        units[np.round(sample, decimals) == sample] = 10.0**-decimals
    return np.quantile(units, 0.75, axis=0, method="lower")
