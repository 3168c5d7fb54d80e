"""Delimited tables as people save them, read into one clean form."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.io.tabular import delimited
from lca_pipeline.io.tabular.delimited import Row, is_missing, is_number, parse_number, proven_marks
from lca_pipeline.system.text import counted, read_decoded

_PLAIN_DIGITS = re.compile(r"[0-9eE+\-.]*")


def column_key(name: str) -> str:
    """What the spellings of a column's name share: "Trial Type" is "trial_type"."""
    return re.sub(r"[\s\-]+", "_", name.lstrip("#").strip().casefold())


@dataclass(frozen=True)
class Table:
    """Rows of text cells, all as wide as the header. Columns go by name, or by index from 0."""

    path: Path
    header: tuple[str, ...]  # column_1, column_2 ... where the file names none
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]  # each row's line in the file, from 1
    has_header: bool
    separator: str
    warnings: tuple[Notice, ...] = ()

    def find(self, name: str) -> int | None:
        """The index of a column. Letter case counts only where it tells two columns apart."""
        found = [index for index, given in enumerate(self.header) if given == name]
        key = column_key(name)
        found = found or [i for i, given in enumerate(self.header) if column_key(given) == key]
        if len({self.column(index) for index in found}) > 1:
            cause = f"{len(found)} different columns are named {name!r}"
            raise InputError(cause, "Rename or remove all but one", self.path)
        return found[0] if found else None

    def column(self, column: str | int) -> tuple[str, ...]:
        """A column's cells as text."""
        index = self._index(column)
        return tuple(row[index] for row in self.rows)

    def is_numeric(self, column: str | int) -> bool:
        """Whether a column holds at least one number, and otherwise only missing values."""
        cells = self.column(column)
        return bool(cells) and (self._plain_numbers(cells) is not None or Row(0, cells).is_numeric)

    def numbers(self, column: str | int) -> NDArray[np.float64]:
        """A column's values, with NaN where one is missing. Any other text is refused."""
        index = self._index(column)
        cells = self.column(index)
        values = self._plain_numbers(cells)
        if values is None:
            mark = self._decimal_mark(index, cells)
            parsed = [parse_number(cell, mark) for cell in cells]
            for row, value in enumerate(parsed):
                if value is None and not is_missing(cells[row]):
                    raise self.cell_error(row, index, "is not a number", "Write a number or n/a")
            values = np.array(parsed, dtype=np.float64)
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            raise self.cell_error(row, index, "is too large", "Correct the value")
        return values

    def cell_error(self, row: int, column: str | int, fault: str, remedy: str) -> InputError:
        """An error that shows one cell and says where it is."""
        index = self._index(column)
        place = f"column {self.header[index]!r}, row {row + 1} (line {self.lines[row]})"
        return InputError(f"{self.rows[row][index][:60]!r} in {place} {fault}", remedy, self.path)

    def _index(self, column: str | int) -> int:
        index = column if isinstance(column, int) else self.find(column)
        if index is None:
            raise _no_such_columns(self.path, [str(column)], self.header)
        return index

    def _plain_numbers(self, cells: tuple[str, ...]) -> NDArray[np.float64] | None:
        """The quick way, for a column that leaves no doubt."""
        if self.separator == ";" or not _PLAIN_DIGITS.fullmatch("".join(cells)):
            return None
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            return None

    @cached_property
    def _table_marks(self) -> set[str]:
        return proven_marks(cell for row in self.rows for cell in row)

    def _decimal_mark(self, index: int, cells: tuple[str, ...]) -> str:
        """The column's own cells decide, then the rest of the table. "1,234" is never guessed."""
        marks = proven_marks(cells)
        if len(marks) == 2:
            row = next(row for row, cell in enumerate(cells) if proven_marks([cell]) == {","})
            fault = "has a decimal comma, while others in the column have a decimal point"
            raise self.cell_error(row, index, fault, "Use one decimal mark throughout")
        doubtful = [row for row, cell in enumerate(cells) if _reads_two_ways(cell)]
        if not doubtful:
            return marks.pop() if marks else "."
        used = {mark for row in doubtful for mark in ".," if mark in cells[row]}
        if len(used) == 1 and (marks == used or (not marks and self._is_decimal(*used))):
            return used.pop()
        if marks and any(map(_is_grouped, cells)):
            return marks.pop()
        if len(self._table_marks) == 1 and any(_is_grouped(c) for row in self.rows for c in row):
            return min(self._table_marks)
        fault = "could be a decimal fraction or a number of thousands"
        remedy = "Save the numbers with a decimal point and no thousands separator"
        raise self.cell_error(doubtful[0], index, fault, remedy)

    def _is_decimal(self, mark: str) -> bool:
        if mark == ".":
            return self.separator != ";" or self._table_marks != {","}
        return self._table_marks == {","} or (self.separator == ";" and not self._table_marks)


def _is_grouped(cell: str) -> bool:
    """Whether a mark can only be grouping digits, as in "1,234.5" and "1,234,567"."""
    return any({*".,"} - {mark} <= {*cell} for mark in proven_marks([cell]))


def _reads_two_ways(cell: str) -> bool:
    values = {parse_number(cell, mark) for mark in ".,"}
    return len(values) == 2 and None not in values


def read_table(path: Path, expected: Sequence[str] = ()) -> Table:
    """Reads a table, whatever its encoding and separator, below any title.

    The header is the first row that has all the `expected` names. With none expected it is the
    first full row, and a table whose first full row holds only numbers has no header.
    """
    text, warnings = read_decoded(path)
    return parse_table(text, path, expected, warnings)


def parse_table(
    text: str, path: Path, expected: Sequence[str] = (), warnings: tuple[Notice, ...] = ()
) -> Table:
    """`read_table` for text that was already read from `path`."""
    if re.match(r'\s*\{\s*"', text):
        raise InputError("This is JSON, not a table", "Give the table that it describes", path)
    lines = text.split("\n")
    named = _find_header(lines, expected) if expected else None
    separator = named[0] if named else delimited.find_separator(lines)
    rows = delimited.split_rows(lines, separator)
    if named:
        rows = [row for row in rows if row.line >= named[1]]
    else:
        rows = _below_title([row for row in rows if not _is_comment(row, separator)], separator)
    if not named and len(lines) > delimited.SAMPLE_LINES:
        _refuse_late_header(lines, expected, path)
    if not rows:
        raise InputError("The file holds no table", "Check that it was saved whole", path)
    if expected and not named:
        raise _no_such_columns(path, expected, rows[0].cells)
    has_header = bool(named) or _starts_with_header(rows)
    body = [row for row in rows[has_header:] if not _is_comment(row, separator)]
    names = rows[0].cells if has_header else ("",) * len(rows[0].cells)
    if names[0] == "#" and separator == delimited.SPACES:
        names = names[1:]
    header = _name_columns(names, body, has_header)
    cells, padded = _fit_to_width(body, len(header), separator, path)
    numbers = tuple(row.line for row in body)
    return Table(path, header, cells, numbers, has_header, separator, warnings + padded)


def _find_header(lines: list[str], expected: Sequence[str]) -> tuple[str, int] | None:
    """The separator and the line of the header. A title may use the same words, with spaces."""
    wanted = set(map(column_key, expected))
    for separator in delimited.SEPARATORS:
        rows = delimited.split_rows(lines[: delimited.SAMPLE_LINES], separator)
        found = [row for row in rows if wanted <= set(map(column_key, row.cells))]
        if separator == delimited.SPACES:  # "onset (ms)" between tabs is one name, not two
            found = [row for row in found if not re.search("[\t;,]", lines[row.line - 1].strip())]
        if found:
            plain = [row for row in found if not row.cells[0].startswith("#")]
            return separator, (plain or found)[0].line
    return None


def _refuse_late_header(lines: list[str], expected: Sequence[str], path: Path) -> None:
    limit = delimited.SAMPLE_LINES
    rule, remedy = f"must be in the first {limit} lines", "Remove the lines above it"
    for name in map(column_key, expected[:1]):
        late = (i for i in range(limit, len(lines)) if name in column_key(lines[i]))
        for index in islice(late, limit):
            if _find_header([lines[index]], expected):
                raise InputError(f"The header is on line {index + 1}, but {rule}", remedy, path)
    if delimited.starts_too_late(lines):
        raise InputError(f"The table starts too late: its header {rule}", remedy, path)


def _is_comment(row: Row, separator: str) -> bool:
    return row.cells[0].startswith("#") and (separator == delimited.SPACES or row.filled == 1)


def _below_title(rows: list[Row], separator: str) -> list[Row]:
    """Drops leading rows of text that are too narrow, or too wide, to be the header."""
    sample = rows[: delimited.SAMPLE_LINES]
    if not sample:
        return rows
    width = delimited.usual_width(sample)
    most = max(row.filled for row in sample if len(row.cells) == width)
    for index, row in enumerate(sample[:-1]):
        below = sample[index + 1]
        if row.is_numeric or (len(row.cells) == width and row.filled == most):
            return rows[index:]
        # A header may lack the name of an index column, or end with a spare separator.
        nearly_full = min(2, most) <= row.filled and most - 1 <= row.filled <= width
        if separator == delimited.SPACES and below.is_numeric and below.cells[0] != "1":
            continue  # the words of a title, one fewer than the columns by chance
        if nearly_full and any(map(is_number, below.cells)):
            return rows[index:]
    return rows[len(sample) - 1 :]


def _starts_with_header(rows: list[Row]) -> bool:
    """Whether the first row names the columns. It may hold numbers, and data may hold text."""
    first, below = rows[0], rows[1 : delimited.SAMPLE_LINES]
    if not any(map(is_number, first.cells)):
        return True
    if first.is_numeric:
        cells = first.cells[1:] if first.cells[0] == "" else first.cells
        return len(cells) > 2 and cells == tuple(map(str, range(len(cells))))  # as pandas names
    columns = zip(first.cells, zip(*(row.cells for row in below), strict=False), strict=False)
    pairs = [(top, Row(0, cells)) for top, cells in columns]
    tops = [top for top, column in pairs if column.is_numeric and not is_missing(top)]
    if not tops or not all(map(is_number, tops)):
        return True
    if any(top in column.cells for top, column in pairs if not column.is_numeric):
        return False  # a class that other rows have too
    # Years or wavelengths as names rise from left to right.
    values = [parse_number(top, ".") or parse_number(top, ",") or 0 for top in tops]
    return len(values) > 1 and values == sorted(set(values))


def _name_columns(names: tuple[str, ...], body: list[Row], has_header: bool) -> tuple[str, ...]:
    counted = all(
        len(row.cells) == len(names) + 1 and row.cells[0] == str(number) and row.cells[-1]
        for number, row in enumerate(body, 1)
    )
    if has_header and len(body) > 1 and counted:
        names = ("", *names)  # R's write.table leaves its row numbers out of the header
    while names and not names[-1] and not any(any(row.cells[len(names) - 1 :]) for row in body):
        names = names[:-1]
    return tuple(name or f"column_{number}" for number, name in enumerate(names, 1))


def _fit_to_width(
    body: list[Row], width: int, separator: str, path: Path
) -> tuple[tuple[tuple[str, ...], ...], tuple[Notice, ...]]:
    short = [row for row in body if len(row.cells) < width]
    wrong = [row for row in body if any(row.cells[width:])]
    if separator == delimited.SPACES:
        wrong += short  # nothing shows which cell is the missing one
    if wrong:
        row = min(wrong)
        length, columns = counted(len(row.cells), "cell"), counted(width, "column")
        cause = f"Line {row.line} has {length}, but the table has {columns}"
        remedy = "Give each row one cell per column, and put quotes around text with separators"
        raise InputError(cause, remedy, path)
    cells = tuple(row.cells[:width] + ("",) * (width - len(row.cells)) for row in body)
    if not short:
        return cells, ()
    text = (
        f"{path.name}: there are fewer cells than in the header in {counted(len(short), 'row')}, "
        f"first at line {short[0].line}. The last columns there were taken as empty."
    )
    return cells, (Notice("short_rows", text),)


def _no_such_columns(path: Path, names: Sequence[str], header: Sequence[str]) -> InputError:
    present = set(map(column_key, header))
    absent = " or ".join(repr(name) for name in names if column_key(name) not in present)
    shown = ", ".join(cell[:40] for cell in header[:12]) + (", ..." if len(header) > 12 else "")
    cause = f"The table has no column named {absent or names[0]}; its first row holds: {shown}"
    return InputError(cause, f"Give it a header row with {', '.join(names)}", path)
