"""Split text into rows with `csv`, and find the separator and the header from the first rows.

`csv.Sniffer` and pandas take a title for the header, and a decimal comma for the separator.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

from lca_pipeline.io.tabular.numbers import are_numbers, is_missing, is_number, parse_number

SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", SPACES)
SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 300_000  # confounds have thousands of columns, and a few such rows are enough


class Row(NamedTuple):
    line: int  # where it starts, from 1
    cells: tuple[str, ...]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield every row that holds something. If quotes do not pair up, they protect nothing."""
    try:
        if '"' in text:
            all(_rows(text, separator, csv.QUOTE_MINIMAL))
    except csv.Error:
        return _rows(text, separator, csv.QUOTE_NONE)
    return _rows(text, separator, csv.QUOTE_MINIMAL)


def _rows(text: str, separator: str, quoting: Any) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == SPACES:
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(
        lines, delimiter=separator, skipinitialspace=True, quoting=quoting, strict=True
    )
    line = 1
    for cells in reader:
        if reader.line_num > line:
            joined = list(filter(str.strip, "".join(cells).split("\n")[1:]))
            if "".join(cells).count(separator) >= max(1, len(joined)) * (len(cells) - 1):
                raise csv.Error("stray quotes would join whole rows")
        if quoting == csv.QUOTE_NONE:
            cells = [cell.strip().strip('"') for cell in cells]
        if (row := Row(line, tuple(map(str.strip, cells)))).filled:
            yield row
        line = reader.line_num + 1


def head(text: str) -> str:
    """Return the first lines, from which the layout is found."""
    end = text.find("\n", _SAMPLE_CHARACTERS)
    return text if end < 0 else text[:end]


def is_comment(row: Row, separator: str) -> bool:
    return row.cells[0].startswith("#") and (separator == SPACES or row.filled == 1)


def sample_rows(text: str, separator: str) -> list[Row]:
    rows = split_rows(head(text), separator)
    return list(islice((row for row in rows if not is_comment(row, separator)), SAMPLE_ROWS))


def find_separator(text: str) -> str:
    """Return the first separator that splits most lines, unless only spaces give numbers."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", head(text))
    words = sample_rows(text, SPACES)
    numeric = {r.line: len(r.cells) for r in words if len(r.cells) > 1 and are_numbers(r.cells)}
    is_lined_up = len(set(numeric.values())) == 1 and len(numeric) >= len(words) - 1
    for separator in SEPARATORS[:-1]:
        rows = sample_rows(text, separator)
        if not rows or sum(len(row.cells) > 1 for row in rows) * 2 < len(rows):
            continue
        # Spaces may separate decimal commas, or line columns up together with tabs.
        same = [row.cells for row in rows if row.line in numeric]
        is_ragged = is_lined_up and len(set(map(len, same))) > 1
        if len(numeric) * 2 <= len(words) or (all(map(are_numbers, same)) and not is_ragged):
            return separator
    return SPACES if words and _usual_width(words) > 1 else "\t"


def _usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of cells; in a tie, that of the later rows."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def below_title(rows: list[Row], separator: str) -> list[Row]:
    """Drop leading rows of text that are too narrow, or too wide, to be the header."""
    width = _usual_width(rows)
    most = max(row.filled for row in rows if len(row.cells) == width)
    for index, (row, below) in enumerate(pairwise(rows)):
        if are_numbers(row.cells) or (len(row.cells) == width and row.filled == most):
            return rows[index:]
        # A header may lack the name of an index column, or end with a spare separator.
        nearly_full = min(2, most) <= row.filled and most - 1 <= row.filled <= width
        if separator == SPACES and are_numbers(below.cells) and below.cells[0] != "1":
            continue  # the words of a title, one fewer than the columns by chance
        if nearly_full and any(map(is_number, below.cells)):
            return rows[index:]
    return rows[-1:]


def is_header(first: Row, below: list[Row]) -> bool:
    """Tell whether a row names the columns. It may hold numbers, and data may hold text."""
    if not any(map(is_number, first.cells)):
        return True
    if are_numbers(first.cells):
        cells = first.cells[1:] if first.cells[0] == "" else first.cells
        return len(cells) > 2 and cells == tuple(map(str, range(len(cells))))  # as pandas names
    columns = list(zip(first.cells, zip(*(r.cells for r in below), strict=False), strict=False))
    tops = [top for top, cells in columns if are_numbers(cells) and not is_missing(top)]
    if not tops or not all(map(is_number, tops)):
        return True
    if any(top in cells for top, cells in columns if not are_numbers(cells)):
        return False  # a class that other rows have too
    # Years or wavelengths as names rise from left to right.
    values = [parse_number(top, ".") or parse_number(top, ",") or 0 for top in tops]
    return len(values) > 1 and values == sorted(set(values))
