"""Delimited tables as people save them, read into one clean form."""

import csv
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.io.tabular import delimited, numbers
from lca_pipeline.io.tabular.delimited import SAMPLE_ROWS, SPACES, Row, is_comment
from lca_pipeline.system.text import MAX_TEXT_BYTES, counted, read_text

MAX_LINE = 2**20  # characters
_PLAIN_DIGITS = re.compile(r"[0-9eE+\-.]*")
_BLOCK_ROWS = 32
_JOINT = "\0"  # which no text file holds


def column_key(name: str) -> str:
    """Return what the spellings of a column's name share: "Trial Type" is "trial_type"."""
    return re.sub(r"[\s\-]+", "_", name.lstrip("#").strip().casefold())


@dataclass(frozen=True)
class Table:
    """Rows of text cells, all as wide as the header. Columns go by name, or by index from 0."""

    path: Path
    header: tuple[str, ...]  # column_1, column_2 ... where the file names none
    # Each column's cells, joined in blocks: a string for each cell would take ten times the file.
    blocks: Sequence[Sequence[str]]
    lines: Sequence[int]  # each row's line in the file, from 1
    has_header: bool
    separator: str
    warnings: tuple[Notice, ...] = ()

    @cached_property
    def rows(self) -> tuple[tuple[str, ...], ...]:
        """Every cell, for small tables. To count the rows, use `lines`."""
        return tuple(zip(*map(self.column, range(len(self.header))), strict=True))

    def take(self, rows: Sequence[int]) -> "Table":
        """Return a table of these rows only."""
        columns = map(self.column, range(len(self.header)))
        blocks = [[cells[row] for row in rows] for cells in columns]
        return replace(self, blocks=blocks, lines=[self.lines[row] for row in rows])

    def find(self, name: str) -> int | None:
        """Return a column's index. Letter case counts only where it tells two columns apart."""
        found = [index for index, given in enumerate(self.header) if given == name]
        key = column_key(name)
        found = found or [i for i, given in enumerate(self.header) if column_key(given) == key]
        if len({self.column(index) for index in found}) > 1:
            cause = f"{len(found)} different columns are named {name!r}"
            raise InputError(cause, "Rename or remove all but one", self.path)
        return found[0] if found else None

    def column(self, column: str | int) -> tuple[str, ...]:
        """Return a column's cells as text."""
        blocks = self.blocks[self._index(column)]
        return tuple(_JOINT.join(blocks).split(_JOINT)) if blocks else ()

    def is_numeric(self, column: str | int) -> bool:
        return numbers.are_numbers(self.column(column))

    def numbers(self, column: str | int, missing: Collection[str] = ()) -> NDArray[np.float64]:
        """Return a column's values, with NaN for the usual gaps and `missing`. Refuse text."""
        index = self._index(column)
        cells = self.column(index)
        values = self._plain_numbers(cells)
        if values is None:
            mark = self._decimal_mark(index, cells)
            parsed = [numbers.parse_number(cell, mark) for cell in cells]
            for row, value in enumerate(parsed):
                if value is None and not (numbers.is_missing(cells[row]) or cells[row] in missing):
                    raise self.cell_error(row, index, "is not a number", "Write a number or n/a")
            values = np.array(parsed, dtype=np.float64)
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            raise self.cell_error(row, index, "is too large", "Correct the value")
        return values

    def cell_error(self, row: int, column: str | int, fault: str, remedy: str) -> InputError:
        """Return an error that shows one cell and says where it is."""
        index = self._index(column)
        place = f"column {self.header[index]!r}, row {row + 1} (line {self.lines[row]})"
        return InputError(f"{self.column(index)[row][:60]!r} in {place} {fault}", remedy, self.path)

    def _index(self, column: str | int) -> int:
        index = column if isinstance(column, int) else self.find(column)
        if index is None:
            raise _no_such_columns(self.path, [str(column)], self.header)
        return index

    def _plain_numbers(self, cells: tuple[str, ...]) -> NDArray[np.float64] | None:
        """Convert a column at once if it holds only plain numbers, or return None."""
        if self.separator == ";" or not _PLAIN_DIGITS.fullmatch("".join(cells)):
            return None
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            return None

    @cached_property
    def _evidence(self) -> tuple[set[str], bool]:
        """The decimal marks that any cell proves, and whether any cell groups its digits."""
        marks, grouped = set(), False
        for cells in map(self.column, range(len(self.header))):
            marks |= numbers.proven_marks(cells)
            grouped = grouped or any(map(numbers.is_grouped, cells))
        return marks, grouped

    def _decimal_mark(self, index: int, cells: tuple[str, ...]) -> str:
        """Find the column's decimal mark from its own cells, or else from the rest of the table."""
        if self.separator != ";" and "," not in "".join(cells):
            return "."
        marks = numbers.proven_marks(cells)
        if len(marks) == 2:
            row = next(r for r, cell in enumerate(cells) if numbers.proven_marks([cell]) == {","})
            fault = "has a decimal comma, while others in the column have a decimal point"
            raise self.cell_error(row, index, fault, "Use one decimal mark throughout")
        doubtful = [row for row, cell in enumerate(cells) if numbers.reads_two_ways(cell)]
        used = {mark for row in doubtful for mark in ".," if mark in cells[row]}
        if used <= marks or any(map(numbers.is_grouped, cells)):
            return min(marks, default=".")
        elsewhere, is_grouped = self._evidence
        is_decimal = elsewhere != {","} if used == {"."} else elsewhere == {","}
        is_decimal |= self.separator == ";" and not elsewhere
        if len(used) == 1 and not marks and is_decimal:
            return used.pop()
        if len(elsewhere) == 1 and is_grouped:
            return min(elsewhere)
        fault = "could be a decimal fraction or a number of thousands"
        remedy = "Save the numbers with a decimal point and no thousands separator"
        raise self.cell_error(doubtful[0], index, fault, remedy)


def read_table(path: Path, expected: Sequence[str] = (), max_bytes: int = MAX_TEXT_BYTES) -> Table:
    """Read a table, whatever its encoding and separator, below any title.

    The header is the first row that has all the `expected` names. With none expected it is the
    first full row, and a table whose first full row holds only numbers has no header.
    """
    return parse_table(read_text(path, max_bytes), path, expected)


def parse_table(text: str, path: Path, expected: Sequence[str] = ()) -> Table:
    """Do as `read_table`, with text that was already read from `path`."""
    if re.match(r'\s*\{\s*"', text):
        raise InputError("This is JSON, not a table", "Give the table that it describes", path)
    try:
        if re.search(rf"(?m)^.{{{MAX_LINE}}}", text):
            raise csv.Error(f"a line has over {MAX_LINE:,} characters")
        return _parse(text.replace(_JOINT, ""), path, expected)
    except csv.Error as error:
        raise InputError(f"This is no table ({error})", "Check the file", path) from None


def _parse(text: str, path: Path, expected: Sequence[str]) -> Table:
    named = _find_header(text, expected) if expected else None
    separator = named[0] if named else delimited.find_separator(text)
    sample = delimited.sample_rows(text, separator)
    if not (sample or named):
        raise InputError("The file holds no table", "Check that it was saved whole", path)
    first = named[1] if named else delimited.below_title(sample, separator)[0]
    if expected and not named:
        raise _no_such_columns(path, expected, first.cells, f" in its first {SAMPLE_ROWS} rows")
    below = [row for row in sample if row.line > first.line]
    has_header = bool(named) or delimited.is_header(first, below)
    names = _column_names(first, below, separator) if has_header else [""] * len(first.cells)
    rows = delimited.split_rows(text, separator)
    body = (r for r in rows if r.line >= first.line + has_header and not is_comment(r, separator))
    blocks, lines, warnings = _collect(body, len(names), separator, path)
    while names and not names[-1] and not "".join(blocks[len(names) - 1]).strip(_JOINT):
        names.pop()  # a spare separator
    header = tuple(name or f"column_{number}" for number, name in enumerate(names, 1))
    return Table(path, header, blocks, lines, has_header, separator, warnings)


def _find_header(text: str, expected: Sequence[str]) -> tuple[str, Row] | None:
    """Return the separator and the header. A title may use the same words, with spaces."""
    wanted, text = set(map(column_key, expected)), delimited.head(text)
    for separator in delimited.SEPARATORS:
        if separator == SPACES:  # "onset (ms)" between tabs is one name, not two
            text = re.sub(r"(?m)^ *[^\s;,][^\n\t;,]*[\t;,].*\S", "", text)
        rows = islice(delimited.split_rows(text, separator), SAMPLE_ROWS)
        if found := [row for row in rows if wanted <= set(map(column_key, row.cells))]:
            return separator, min(found, key=lambda row: row.cells[0].startswith("#"))
    return None


def _column_names(header: Row, below: list[Row], separator: str) -> list[str]:
    names = list(
        header.cells[1:] if header.cells[0] == "#" and separator == SPACES else header.cells
    )
    is_numbered = all(
        len(row.cells) == len(names) + 1 and row.cells[0] == str(number) and row.cells[-1]
        for number, row in enumerate(below, 1)
    )
    # R's write.table leaves its row numbers out of the header.
    return ["", *names] if is_numbered and len(below) > 1 else names


def _collect(
    body: Iterator[Row], width: int, separator: str, path: Path
) -> tuple[list[list[str]], Sequence[int], tuple[Notice, ...]]:
    """Return each column's blocks, the rows' lines, and a warning if short rows were filled."""
    columns: list[list[str]] = [[] for _ in range(width)]
    lines, short = array("I"), array("I")
    while block := list(islice(body, _BLOCK_ROWS)):
        for line, cells in block:
            # Between spaces, nothing shows which cell is the missing one.
            if any(cells[width:]) or (separator == SPACES and len(cells) < width):
                length, wanted = counted(len(cells), "cell"), counted(width, "column")
                remedy = "Give each row one cell per column, and quote text that has separators"
                cause = f"Line {line} has {length}, but the table has {wanted}"
                raise InputError(cause, remedy, path)
            lines.append(line)
            if len(cells) < width:
                short.append(line)
        filled = (row.cells + ("",) * (width - len(row.cells)) for row in block)
        for column, cells in zip(columns, zip(*filled, strict=False), strict=False):
            column.append(_JOINT.join(cells))
    if not short:
        return columns, lines, ()
    text = (
        f"{path.name}: there are fewer cells than in the header in {counted(len(short), 'row')}, "
        f"first at line {short[0]}. The last columns there were taken as empty."
    )
    return columns, lines, (Notice("short_rows", text),)


def _no_such_columns(
    path: Path, names: Sequence[str], header: Sequence[str], where: str = ""
) -> InputError:
    present = set(map(column_key, header))
    absent = " or ".join(repr(name) for name in names if column_key(name) not in present)
    shown = ", ".join(cell[:40] for cell in header[:12]) + (", ..." if len(header) > 12 else "")
    cause = (
        f"The table has no column named {absent or names[0]}{where}; its first row holds: {shown}"
    )
    return InputError(cause, f"Give it a header row with {', '.join(names)}", path)
