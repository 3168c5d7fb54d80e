"""Numbers as people type them, with either decimal mark. "1,234" is never guessed."""

import re
from collections.abc import Iterable, Sequence

_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "<na>", "null", "none"})
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_LEADING_GROUP = r"[1-9][0-9]{0,2}"
_NUMBER = {
    ".": re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"
        rf"|{_LEADING_GROUP}(?:[, '][0-9]{{3}})+(?:\.[0-9]*)?)"
    ),
    ",": re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:,[0-9]+)?|,[0-9]+){_EXPONENT}"
        rf"|{_LEADING_GROUP}(?:[. '][0-9]{{3}})+(?:,[0-9]+)?)"
    ),
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")


def is_missing(cell: str) -> bool:
    """Tell whether a cell of a numeric column stands for no value."""
    return cell.casefold() in _MISSING


def parse_number(cell: str, mark: str) -> float | None:
    """Return the value of `cell` if `mark` ("." or ",") is the decimal mark, or None."""
    cell = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    return float(cell.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def are_numbers(cells: Sequence[str]) -> bool:
    """Tell whether there is at least one number, and otherwise only missing values."""
    return any(map(is_number, cells)) and all(is_number(c) or is_missing(c) for c in cells)


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell needs: "0,5" proves a comma, "1,234" nothing."""
    possible = ([mark for mark in ".," if parse_number(cell, mark) is not None] for cell in cells)
    return {marks[0] for marks in possible if len(marks) == 1}


def reads_two_ways(cell: str) -> bool:
    values = {parse_number(cell, mark) for mark in ".,"}
    return len(values) == 2 and None not in values


def is_grouped(cell: str) -> bool:
    """Tell whether a mark can only be grouping digits, as in "1,234.5" and "1,234,567"."""
    return any({*".,"} - {mark} <= {*cell} for mark in proven_marks([cell]))
