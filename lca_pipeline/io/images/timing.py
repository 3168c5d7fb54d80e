"""When each volume was acquired: from `--tr`, else the sidecars, else the header."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.series import Timing
from lca_pipeline.io.formats import GIFTI
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.nifti import SECONDS_PER_UNIT
from lca_pipeline.system.text import read_json

# Seconds. From the fastest single-slice imaging to sparse sampling; milliseconds lie above.
MIN_TR, MAX_TR = 0.01, 30.0
MAX_GIVEN_TR = 100.0

_FIELDS = (
    *("VolumeTiming", "RepetitionTime", "StartTime"),
    *("SliceTiming", "SliceTimingCorrected", "EchoTime"),
)
_GIVE_TR = "Give the repetition time in seconds with --tr"
_JITTER = 0.01  # of a TR: how far a time in VolumeTiming may be from a regular one


class _Field(NamedTuple):
    name: str
    value: Any
    path: Path


def read_timing(
    info: ImageInfo,
    sidecars: Sequence[Path] = (),
    tr_override: float | None = None,
    old_fmriprep: bool = False,
    has_task: bool = True,
) -> tuple[Timing, tuple[Notice, ...]]:
    """The run's timing and any warnings. Later sidecars override earlier ones.

    `old_fmriprep` is one that shifted slices to the middle of the volume and did not say so.
    Such a shift is worth a warning only if the run `has_task`.
    """
    sampling, fields = _read_sidecars(sidecars)
    start = fields.get("StartTime")
    start_time = _number(start) if start else 0.0
    warnings: tuple[Notice, ...]
    if tr_override is not None:
        tr, warnings = tr_override, _check_override(tr_override, sampling, info)
    elif sampling:
        tr = _sidecar_tr(sampling, info.n_volumes)
        warnings = _compare_with_header(tr, sampling, info)
    else:
        tr, warnings = _from_header(info, has_task)
    if start and abs(start_time) > tr * info.n_volumes:
        cause = f"StartTime is {start_time:g} s, more than the run's length"
        raise InputError(cause, "Write it in seconds from the first volume's start", start.path)
    if not start:
        start_time, doubts = _unrecorded_shift(fields, tr, old_fmriprep)
        warnings += doubts if has_task else ()
    if sampling and sampling.name == "VolumeTiming":
        start_time += _volume_times(sampling)[0]
    return Timing(info.n_volumes, float(tr), float(start_time)), warnings


def _read_sidecars(sidecars: Sequence[Path]) -> tuple[_Field | None, dict[str, _Field]]:
    """The nearest of RepetitionTime and VolumeTiming, and the nearest of each field."""
    sampling = None
    nearest: dict[str, _Field] = {}
    for path in sidecars:
        content = {key.strip().casefold(): value for key, value in read_json(path).items()}
        fields = {
            name: _Field(name, value, path)
            for name in _FIELDS
            if (value := content.get(name.casefold())) not in (None, "n/a")
        }
        sampling = fields.get("VolumeTiming") or fields.get("RepetitionTime") or sampling
        nearest |= fields
    return sampling, nearest


def _unrecorded_shift(
    fields: dict[str, _Field], tr: float, old_fmriprep: bool
) -> tuple[float, tuple[Notice, ...]]:
    """The time to which slices were shifted, where no sidecar has a StartTime."""
    corrected = fields["SliceTimingCorrected"].value if "SliceTimingCorrected" in fields else None
    if corrected is False or not (corrected or old_fmriprep):
        return 0.0, ()
    remedy = "write that time as StartTime in the series' sidecar"
    if old_fmriprep and "SliceTiming" in fields:
        with suppress(InputError):
            times = _volume_times(fields["SliceTiming"])
            if 0 <= min(times) <= max(times) <= tr:
                middle = round((min(times) + max(times)) / 2, 4)
                text = (
                    "fMRIPrep before 20.2.4 shifts slices to the middle of the volume and does not "
                    f"record it, so SliceTiming's middle, {middle:g} s, is taken as the first "
                    "volume's time. If it ran with --ignore slicetiming, write StartTime 0 in the "
                    "series' sidecar."
                )
                return middle, (Notice("slice_shift_assumed", text),)
    elif not corrected and "EchoTime" in fields:  # the scanner's sidecar, with no slice times
        return 0.0, ()
    who = (
        "fMRIPrep before 20.2.4 may have shifted the slices"
        if old_fmriprep
        else "The slices were shifted"
    )
    text = (
        f"{who} in time, but no sidecar says to when, so the task's regressors may be half a TR "
        f"off. If it was not to the volume's start, {remedy}."
    )
    return 0.0, (Notice("slice_shift_unknown", text),)


def _number(field: _Field) -> float:
    try:
        number = math.nan if isinstance(field.value, bool) else float(field.value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        cause = f"{field.name} holds {str(field.value)[:40]!r}, which is not a number"
        raise InputError(cause, "Write it in seconds, such as 2.0", field.path)
    return number


def _volume_times(field: _Field) -> list[float]:
    values = field.value if isinstance(field.value, list) and field.value else [field.value]
    return [_number(field._replace(value=value)) for value in values]


def _sidecar_tr(field: _Field, n_volumes: int) -> float:
    tr = _number(field) if field.name == "RepetitionTime" else _regular_step(field, n_volumes)
    if not MIN_TR <= tr <= MAX_TR:
        cause = f"{field.name} gives a repetition time of {tr:g} s, which is not plausible"
        raise InputError(cause, f"Correct the sidecar. Or: {_GIVE_TR}", field.path)
    return tr


def _regular_step(field: _Field, n_volumes: int) -> float:
    times = np.array(_volume_times(field))
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    if np.abs(times - times[0] - step * np.arange(len(times))).max() > _JITTER * abs(step):
        gaps = np.diff(times)
        cause = (
            f"VolumeTiming is irregular, with gaps of {gaps.min():g} to {gaps.max():g} s. "
            "Sparse and clustered acquisitions are not supported"
        )
        raise InputError(cause, "Leave this run out, or resample it to regular times", field.path)
    if len(times) != n_volumes:
        cause = f"VolumeTiming has {len(times)} times, but the image has {n_volumes} volumes"
        raise InputError(cause, f"Correct the sidecar. Or: {_GIVE_TR}", field.path)
    return float(f"{step:.9g}")


def _header_tr(info: ImageInfo) -> tuple[float, str]:
    """Seconds, or 0 if the header has no time step, and the unit that the header names."""
    step, unit = info.time_step()
    # Six digits undo the header's float32, so that 0.72 equals the sidecar's 0.72.
    return float(f"{step * SECONDS_PER_UNIT.get(unit, 0):.6g}"), unit


def _from_header(info: ImageInfo, has_task: bool) -> tuple[float, tuple[Notice, ...]]:
    tr, unit = _header_tr(info)
    if not MIN_TR <= tr <= MAX_TR:
        cause = f"No sidecar gives the repetition time, and the header's {tr:g} s is not plausible"
        raise InputError(cause, _GIVE_TR, info.path)
    if has_task and (tr, unit) == (1, "unknown"):  # the events would fall on the wrong volumes
        cause = "No sidecar gives the repetition time, and the header has only the default of 1"
        raise InputError(cause, _GIVE_TR, info.path)
    if tr == 1:
        doubt = "many programs write 1 when they do not know it"
    elif unit == "unknown":
        doubt = "the header names no unit"
    else:
        return tr, ()
    text = f"The repetition time of {tr:g} s is the header's, but {doubt}. If wrong, give --tr."
    return tr, (Notice("tr_from_header", text),)


def _compare_with_header(tr: float, field: _Field, info: ImageInfo) -> tuple[Notice, ...]:
    in_header = _header_tr(info)[0]
    if math.isclose(in_header, tr, rel_tol=1e-3) or (info.format == GIFTI and not in_header):
        return ()
    text = (
        f"The header gives a repetition time (TR) of {in_header:g} s, but {field.path.name} "
        f"gives {tr:g} s. The sidecar's is used."
    )
    return (Notice("tr_differs", text),)


def _check_override(tr: float, field: _Field | None, info: ImageInfo) -> tuple[Notice, ...]:
    if not MIN_TR <= tr <= MAX_GIVEN_TR:
        cause = f"--tr {tr:g} is not a plausible repetition time"
        raise InputError(cause, "Give it in seconds, not milliseconds", info.path)
    if field is None:
        return ()
    try:
        if math.isclose(recorded := _sidecar_tr(field, info.n_volumes), tr, rel_tol=1e-3):
            return ()
        overridden = f"the repetition time of {recorded:g} s in {field.path.name}"
    except InputError as error:
        overridden = f"{field.path.name}, where {error.cause}"
    return (Notice("tr_overridden", f"--tr {tr:g} overrides {overridden}."),)
