"""Writing TSV files in which users' text stays text, also in a spreadsheet."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from numpy.typing import NDArray

from lca_pipeline.io.tabular.numbers import is_number
from lca_pipeline.system.atomic import write_text

_FORMULA = re.compile(r"[=+\-@\uff1d\uff0b\uff0d\uff20]")
# LibreOffice also splits at commas and semicolons, so a formula could start after one.
_NEEDS_QUOTES = re.compile(rf'"|[,;]\s*{_FORMULA.pattern}')


def write_tsv(
    path: Path, names: Sequence[str], columns: Iterable[NDArray | Sequence], digits: int = 8
) -> None:
    """Write columns under their names. None, NaN and empty text are written as n/a."""
    listed = (column if isinstance(column, Sequence) else column.tolist() for column in columns)
    rows = [names, *zip(*listed, strict=True)]
    lines = ("\t".join(format_cell(value, digits) for value in row) + "\n" for row in rows)
    write_text(path, "".join(lines))


def format_cell(value: str | float | None, digits: int = 8) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return f"{value + 0:.{digits}g}" if value is not None and math.isfinite(value) else "n/a"
    text = " ".join(value.split()) or "n/a"
    if _FORMULA.match(text) and not is_number(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
