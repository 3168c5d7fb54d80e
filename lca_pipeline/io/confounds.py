"""Confounds: the tables of any fMRIPrep or of ABCD-BIDS, or a bare motion file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.series import Confounds
from lca_pipeline.io.tabular.tables import Table, column_key, read_table
from lca_pipeline.system.text import counted

# A head coil leaves no room for this, so larger values are degrees or mm read as radians.
MAX_ROTATION = np.deg2rad(30)
_UNITS = ("radians", "degrees")
_DEGREE = np.pi / 180
_HEAD_RADIUS = 50.0  # mm
# Heads turn 0.3 to 1 times as far as they shift. Degrees for radians changes that 57-fold.
_USUAL_BALANCE = (0.04, 8.0)

_MOTION_NAMES = (
    ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"),
    ("X", "Y", "Z", "RotX", "RotY", "RotZ"),  # fMRIPrep up to 1.1, and ABCD-BIDS
    (*(f"trans_{axis}_mm" for axis in "xyz"), *(f"rot_{axis}_degrees" for axis in "xyz")),
)
_Motion = tuple[NDArray[np.float64] | None, tuple[Notice, ...]]
_NON_STEADY = re.compile(r"non_?steady_?state_?outlier_?\d*")


@dataclass(frozen=True)
class MotionFormat:
    """How one package names its motion file and lays it out."""

    pattern: str  # of the name, in lower case
    columns: dict[int, tuple[int, ...]]  # by width: where translations and rotations x, y, z are
    in_degrees: bool


_IN_ORDER = (0, 1, 2, 3, 4, 5)
# AFNI's roll, pitch and yaw turn about z, x and y; dS, dL and dP run along them.
# `3dvolreg -dfile` puts the volume's number before these, and two residuals after.
MOTION_FORMATS = {
    "fsl": MotionFormat("*.par", {6: (3, 4, 5, 0, 1, 2)}, in_degrees=False),
    "spm": MotionFormat("rp_*.txt", {6: _IN_ORDER}, in_degrees=False),
    "afni": MotionFormat("*.1d", {6: (4, 5, 3, 1, 2, 0), 9: (5, 6, 4, 2, 3, 1)}, in_degrees=True),
    "hcp": MotionFormat("*movement_regressors*.txt", {12: _IN_ORDER, 6: _IN_ORDER}, True),
}
# C-PAC converts MCFLIRT's parameters to AFNI's order and units, and then names the file .tsv.
_OF_CPAC = re.compile(r"desc-movementparameters\w*_motion\.tsv$")
_ASK = f"Say which package wrote it with --motion-format {'|'.join(MOTION_FORMATS)}"


def read_motion(table: Table, motion_format: str) -> _Motion:
    """Read columns that are known by position. With "auto", the file's name tells the format."""
    name = _format_by_name(table) if motion_format == "auto" else motion_format
    layout = MOTION_FORMATS[name]
    if len(table.header) not in layout.columns:
        widths = " or ".join(map(str, layout.columns))
        has = counted(len(table.header), "column")
        cause = f"It has {has}, but {name.upper()} motion files have {widths}"
        raise InputError(cause, f"Give the file of motion parameters. {_ASK}", table.path)
    motion = motion_columns(table, layout.columns[len(table.header)])
    largest = np.abs(motion[:, 3:]).max() * (_DEGREE if layout.in_degrees else 1)
    if motion_format == "auto" and largest > MAX_ROTATION:
        cause = f"Its name suggests {name.upper()}, but then the head turns by over 30 degrees"
        raise InputError(cause, _ASK, table.path)
    checked, warnings = _in_radians(motion, layout.in_degrees, table)
    if name == "hcp" and table.path.stem.endswith("_dt"):
        text = f"{table.path.name} holds detrended motion, which hides slow movement."
        warnings += (Notice("motion_detrended", text),)
    return checked, warnings


def _format_by_name(table: Table) -> str:
    name = table.path.name.casefold()
    if _OF_CPAC.search(name):
        return "afni"
    found = [key for key, layout in MOTION_FORMATS.items() if fnmatch(name, layout.pattern)]
    if len(found) != 1:
        cause = "Neither a header nor the file's name tells the order and units of its columns"
        raise InputError(cause, _ASK, table.path)
    return found[0]


def motion_columns(table: Table, columns: Sequence[str | int]) -> NDArray[np.float64]:
    """Six columns with no gap. A missing first row takes the second's value: no movement."""
    motion = np.column_stack([table.numbers(column) for column in columns])
    gaps = np.argwhere(np.isnan(motion[1:]))
    if len(gaps):
        row, column = int(gaps[0, 0]) + 1, columns[gaps[0, 1]]
        remedy = "Motion is needed for every volume: restore the value, or leave the file out"
        raise table.cell_error(row, column, "is a missing value", remedy)
    motion[0] = np.where(np.isnan(motion[0]), motion[1] if len(motion) > 1 else 0, motion[0])
    return motion


def _in_radians(motion: NDArray[np.float64], in_degrees: bool, table: Table) -> _Motion:
    """Convert the rotations from the stated unit, or from the other if only that is possible.

    Files with degrees under SPM's name are in circulation.
    """
    steps = np.abs(np.diff(motion, axis=0))
    shifted, turned = steps[:, :3].sum(), _HEAD_RADIUS * steps[:, 3:].sum()
    for degrees in (in_degrees, not in_degrees):
        unit = _DEGREE if degrees else 1.0
        balance = unit * turned / shifted if shifted and turned else 1.0
        # No mistake of units makes radians too small.
        is_balanced = (_USUAL_BALANCE[0] if degrees else 0) < balance < _USUAL_BALANCE[1]
        if is_balanced and unit * np.abs(motion[:, 3:]).max() <= MAX_ROTATION:
            motion[:, 3:] *= unit
            text = (
                f"{table.path.name}: its rotations were read as {_UNITS[degrees]}, "
                "as they would otherwise be out of proportion to the translations."
            )
            return motion, (Notice("motion_units", text),) if degrees != in_degrees else ()
    text = (
        f"The labels do without the motion in {table.path.name}: no head turns so far, in degrees "
        f"or in radians, so its columns may be in another order. {_ASK}."
    )
    return None, (Notice("motion_units", text),)


def read_compcor(path: Path, n_volumes: int) -> NDArray[np.float64] | None:
    """Return the first five of fMRIPrep's anatomical CompCor components, if a table has them."""
    table = read_table(path)
    names = [name for name in table.header if re.fullmatch(r"(?i)a_?comp_?cor_?0[0-4]", name)]
    columns = np.nan_to_num([table.numbers(name) for name in names]).T
    return columns if columns.any() and len(columns) == n_volumes else None


def read_confounds(path: Path, n_volumes: int, motion_format: str | None = "auto") -> Confounds:
    """Motion and flagged volumes. A `motion_format` that is given wins over any header."""
    table = read_table(path)
    if len(table.lines) != n_volumes:
        cause = f"It has {counted(len(table.lines), 'row')}, but the image has {n_volumes} volumes"
        remedy = "Give this run's own file; if volumes were cut from the image, cut the same rows"
        raise InputError(cause, remedy, path)
    positional = motion_format if motion_format in MOTION_FORMATS else "auto"
    if names := _motion_names(table):
        motion, warnings = _named_motion(table, names, positional)
    elif not table.has_header or (positional != "auto" and not _flag_columns(table)):
        motion, warnings = read_motion(table, positional)
    else:
        motion = None
        text = (
            f"{path.name} has no columns trans_x ... rot_z, so motion is not used. "
            "If it is a motion file with other names, give --motion-format."
        )
        warnings = (Notice("motion_absent", text),)
    return Confounds(motion, _non_steady(table), table.warnings + warnings)


def _named_motion(table: Table, names: tuple[str, ...], motion_format: str) -> _Motion:
    """Read named columns. A format gives the units, and the order too if the width is its own."""
    # ABCD-BIDS has the old names of fMRIPrep, but degrees, and differences beside them.
    is_abcd = names is _MOTION_NAMES[1] and (
        table.find("RotXDt") is not None or table.path.name.endswith("_motion.tsv")
    )
    in_header = (tuple(map(table.find, names)), is_abcd or names is _MOTION_NAMES[2])
    columns, in_degrees = in_header
    if layout := MOTION_FORMATS.get(motion_format):
        in_degrees = layout.in_degrees
        if not _flag_columns(table):
            columns = layout.columns.get(len(table.header), columns)
    motion = motion_columns(table, [column or 0 for column in columns])
    checked, warnings = _in_radians(motion, in_degrees, table)
    if (columns, in_degrees) != in_header:
        text = (
            f"{table.path.name} was read as --motion-format {motion_format} says, though its "
            "header suggests other units or another order."
        )
        warnings += (Notice("motion_format_overrides", text),)
    return checked, warnings


def _motion_names(table: Table) -> tuple[str, ...]:
    for names in _MOTION_NAMES:
        absent = [name for name in names if table.find(name) is None]
        if not absent:
            return names
        if len(absent) < len(names) and names is _MOTION_NAMES[0]:
            cause = f"It has some motion columns, but not {', '.join(absent)}"
            raise InputError(cause, "Give the table with all six", table.path)
    return ()


def _flag_columns(table: Table) -> list[int]:
    return [i for i, name in enumerate(table.header) if _NON_STEADY.fullmatch(column_key(name))]


def _non_steady(table: Table) -> tuple[int, ...]:
    flagged = np.zeros(len(table.lines), bool)
    for column in _flag_columns(table):
        flagged |= np.nan_to_num(table.numbers(column)) != 0
    return tuple(np.flatnonzero(flagged).tolist())
