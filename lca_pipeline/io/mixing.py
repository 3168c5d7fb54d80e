"""Time courses that another tool found: MELODIC's `melodic_mix`, or any table of them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError
from lca_pipeline.io.tabular.tables import Table, read_table
from lca_pipeline.system.text import MAX_TEXT_BYTES, counted, read_text

_BYTES_PER_VALUE = 32
_DELETED = re.compile(r"^set fmri\(ndelete\) +(\d{1,5})\s*$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Mixing:
    path: Path
    timecourses: NDArray[np.float64]  # volumes of the series x components
    n_deleted: int  # leading volumes that the other tool left out, which hold zeros


def read_timecourses(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> NDArray[np.float64]:
    """Read a table of volumes x components, with or without a header."""
    table = read_table(path, (), max_bytes)
    columns = [index for index in range(len(table.header)) if not _numbers_rows(table, index)]
    if not (table.lines and columns):
        remedy = "Give a row for each volume, and a column for each component"
        raise InputError("The table holds no time course", remedy, path)
    values = np.empty((len(table.lines), len(columns)))
    for column, index in zip(values.T, columns, strict=True):
        column[:] = table.numbers(index)
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        remedy = "Give a number for every volume"
        raise table.cell_error(int(row), columns[column], "is missing", remedy)
    return values


def read_mixing(
    path: Path, n_volumes: int, dummy_scans: int | str, flagged: Sequence[int]
) -> Mixing:
    """Read the time courses of a series of `n_volumes`.

    A table may lack leading volumes only if FEAT's design, `dummy_scans` or the `flagged` volumes
    of the confounds account for exactly that many. Otherwise it could be shifted in time.
    """
    # There are fewer components than volumes, so a larger file need not be read.
    values = read_timecourses(path, min(2**20 + _BYTES_PER_VALUE * n_volumes**2, MAX_TEXT_BYTES))
    lacking = n_volumes - len(values)
    leading = len(flagged) if list(flagged) == list(range(len(flagged))) else 0
    if lacking not in (0, dummy_scans, leading, _deleted_by_feat(path)):
        remedy = "Give the series that these time courses were computed from"
        if values.shape[1] == n_volumes:
            remedy = "It has a column for each volume, so transpose it"
        elif 0 < lacking < n_volumes // 2:
            remedy += f", or --dummy-scans {lacking} if its first {lacking} volumes were deleted"
        cause = f"It has {counted(len(values), 'row')}, but the series has {n_volumes} volumes"
        raise InputError(cause, remedy, path)
    # fMRIPrep's tables and ours hold zeros for dummy volumes. Blocks that start late are not that.
    zeros = int(np.argmax(values.any(axis=1)))
    is_padded = np.mean(values[zeros:] != 0) > 0.9
    padded = np.pad(values, ((lacking, 0), (0, 0)))
    return Mixing(path, padded, lacking + (zeros if is_padded else 0))


def _numbers_rows(table: Table, index: int) -> bool:
    """Tell whether a column is the row numbers that pandas and R write before the data."""
    numbering = ([str(row + first) for row in range(len(table.lines))] for first in (0, 1))
    return index == 0 and list(table.column(index)) in numbering


def _deleted_by_feat(path: Path) -> int:
    for folder in path.parents[:2]:
        with suppress(InputError):
            if found := _DELETED.search(read_text(folder / "design.fsf")):
                return int(found[1])
    return 0
