"""Reads all that belongs to a run but its series, with a warning for what cannot be used."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline.derivatives.record import Origin
from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.metrics.task import Design, task_design
from lca_pipeline.fmri.series import Confounds, Events, Timing
from lca_pipeline.fmri.space import Mesh
from lca_pipeline.io.bids.dataset import hides_slice_shift, how_to_give_events
from lca_pipeline.io.bids.layout import RunInputs
from lca_pipeline.io.bids.volume import VolumeInputs
from lca_pipeline.io.confounds import read_confounds
from lca_pipeline.io.events import is_rest, read_events
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.images.loading import open_image
from lca_pipeline.io.images.masks import done_without
from lca_pipeline.io.images.timing import read_timing
from lca_pipeline.io.images.tissue import check_tissue
from lca_pipeline.io.mixing import Mixing, read_mixing
from lca_pipeline.io.surfaces.meshes import read_meshes
from lca_pipeline.pipeline.request import Request
from lca_pipeline.settings import Settings
from lca_pipeline.system.text import read_json


@dataclass(frozen=True, eq=False)
class Context:
    """What the side files say of a run."""

    origin: Origin
    image: ImageInfo
    timing: Timing
    design: Design
    confounds: Confounds
    tissue: Mapping[str, Path]  # the usable maps, by what they hold
    meshes: Mapping[str, Mesh]  # the participant's own, by side
    mixing: Mixing | None
    volume: VolumeInputs | None  # beside a surface series; it is read after the fit
    warnings: tuple[Notice, ...]


def read_context(request: Request, settings: Settings, origin: Origin) -> Context:
    """Read the side files. `origin` was taken first, so a later change to one is noticed."""
    inputs = request.inputs
    _refuse_cleaned(inputs)
    image, events = open_image(inputs.bold), _events(request)
    is_old, has_task = hides_slice_shift(inputs.bold), bool(events.conditions)
    timing, of_timing = read_timing(image, inputs.sidecars, settings.tr, is_old, has_task=has_task)
    _refuse_misplaced(events, timing, inputs)
    design = task_design(events, timing)
    confounds = _confounds(inputs, timing.n_volumes, settings.motion_format)
    warnings = (*inputs.warnings, *of_timing, *design.warnings, *confounds.warnings)
    tissue, unread = check_tissue(inputs.tissue)
    meshes, unused = read_meshes(inputs.meshes, image.space()) if inputs.meshes else ({}, ())
    warnings += unread + unused
    mixing = None
    if inputs.mixing:
        leading = (settings.dummy_scans, confounds.non_steady)
        mixing = read_mixing(inputs.mixing, timing.n_volumes, *leading)
    return Context(
        origin, image, timing, design, confounds, tissue, meshes, mixing, inputs.volume, warnings
    )


def _refuse_cleaned(inputs: RunInputs) -> None:
    """Refuse a series that `export` or `denoise` wrote, which its own sidecar tells."""
    if any({"DenoisingMethod", "FitId"} <= read_json(path).keys() for path in inputs.sidecars):
        cause = "lca-fmri has already denoised this series, so a second pass can only cost signal"
        remedy = "Give the series before denoising, or edit the labels of its first fit"
        raise InputError(cause, remedy, inputs.bold)


def _events(request: Request) -> Events:
    inputs = request.inputs
    paths, unread = list(inputs.events), []
    for path in filter(inputs.optional.__contains__, inputs.events):
        try:
            read_events([path])
        except InputError as error:
            paths.remove(path)
            unread.append(done_without(path, error))
    events = read_events(paths)
    lacking = () if events.conditions else _no_events(request)
    return Events(events.conditions, (*unread, *events.warnings, *lacking))


def _refuse_misplaced(events: Events, timing: Timing, inputs: RunInputs) -> None:
    """Refuse onsets in other units or by another clock, which would leave the task unprotected."""
    onsets = sorted(onset for condition in events.conditions for onset in condition.onsets)
    end = timing.start_time + timing.n_volumes * timing.repetition_time
    if onsets and (onsets[0] > end or (onsets[len(onsets) // 2] > end and onsets[-1] > 10 * end)):
        cause = f"Its onsets are {onsets[0]:g} to {onsets[-1]:g}, but the run ends at {end:g} s"
        remedy = "Give onsets and durations in seconds (not milliseconds) from the first volume"
        raise InputError(cause, f"{remedy}, and check the TR", inputs.events[0])


def _no_events(request: Request) -> tuple[Notice, ...]:
    inputs = request.inputs
    in_hcp = inputs.stem.split("_")[1] if inputs.stem.startswith("tfMRI_") else None
    task = inputs.entities.get("task", in_hcp)
    if not task or is_rest(task) or any(w.code == "events_not_used" for w in inputs.warnings):
        return ()
    if inputs.events:
        remedy = f"Add them to {inputs.events[0].name}."
    else:
        remedy = how_to_give_events(request.dataset) if inputs.subject else "Give --events."
    text = (
        f"The task {task!r} has no events, so a component that follows it may be labelled as "
        f"motion and removed. {remedy} A task without events, such as a film, needs nothing."
    )
    return (Notice("no_events", text),)


def _confounds(inputs: RunInputs, n_volumes: int, motion_format: str | None) -> Confounds:
    if not inputs.confounds:
        return Confounds()
    try:
        return read_confounds(inputs.confounds, n_volumes, motion_format)
    except InputError as error:
        if inputs.confounds not in inputs.optional:
            raise
        return Confounds(warnings=(done_without(inputs.confounds, error),))
