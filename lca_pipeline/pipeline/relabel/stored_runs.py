"""Which stored runs a command works on, and where their series are now."""

from pathlib import Path

from lca_pipeline.derivatives.names import RECORD_ENDING
from lca_pipeline.derivatives.record import InputFile, Origin, find_stored
from lca_pipeline.errors import InputError
from lca_pipeline.io.bids.layout import Dataset, Selection, find_runs, open_dataset
from lca_pipeline.io.bids.names import parse_name
from lca_pipeline.io.bids.outside import volume_files
from lca_pipeline.io.bids.selection import in_space, no_such, space_label, with_session
from lca_pipeline.io.formats import image_files
from lca_pipeline.pipeline.request import MovedInputs
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.text import read_start


def stem_of(record: Path) -> str:
    return record.name.removesuffix(RECORD_ENDING)


def select_runs(output_dir: Path, selection: Selection) -> list[Path]:
    """Find the records of the finished runs, by the rules with which `run` selects inputs."""
    runs = {record: _entities(record.relative_to(output_dir)) for record in find_stored(output_dir)}
    if not runs:
        remedy = "Give the OUTPUT_DIR of an earlier `lca-fmri run` or `lca-fmri fit`"
        raise InputError("The folder holds no finished run", remedy, output_dir)
    for kind, key, wanted in selection.labels():
        present = {entities[key] for entities in runs.values() if key in entities}
        if absent := [label for label in wanted if label not in present]:
            raise no_such(kind, absent, present, output_dir)
    runs = {record: each for record, each in runs.items() if selection.has_labels(each)}
    if not runs:
        raise InputError("No finished run matches the selection", "Widen it", output_dir)
    if records := [record for record in runs if in_space(runs[record], selection.space)]:
        return records
    raise no_such("space", [str(selection.space)], map(space_label, runs.values()), output_dir)


def _entities(record: Path) -> dict[str, str]:
    name = parse_name(record.name)
    return with_session(name.entities if name else {}, record.parent)


def locate_bold(origin: Origin, now: MovedInputs) -> Path:
    """Find the very series that was fitted: the time courses would be wrong for any other."""
    stored = origin.files("bold")[0]
    if now.bold:
        found = now.bold
    elif now.bids_dir:
        found = _within(now.bids_dir, stored)
    else:
        found = Path(stored.path)
        if not (found.exists() or found.is_symlink()):
            remedy = "Say where it is now with --bids-dir, or with --bold for a single run"
            raise InputError("The run's input is no longer there", remedy, found)
    files = volume_files(found) or image_files(found)
    remaining = (file.fingerprint for file in origin.files("bold"))  # so the order counts too
    for path in files:
        read_start(path, 64)  # explains a file that is unreadable or was never fetched
        if fingerprint(path) not in remaining:
            remedy = "Give the original file, or fit this one with `lca-fmri run` or `lca-fmri fit`"
            cause = "This is not the file that was fitted, or it has changed"
            raise InputError(cause, remedy, path)
    return files[0].absolute()


def _within(bids_dir: Path, stored: InputFile) -> Path:
    relative = _relative(stored)
    if (bids_dir / relative).is_file() or len(relative.parts) == 1:
        return bids_dir / relative
    places = [root / relative for root in open_dataset(bids_dir).roots.values()]
    return next((place for place in places if place.is_file()), bids_dir / relative)


def _relative(stored: InputFile) -> Path:
    """Return the file's path within its dataset."""
    is_uri = stored.uri.startswith("bids:")
    return Path(stored.uri.split(":", 2)[2] if is_uri else Path(stored.path).name)


def with_series(origin: Origin, bold: Path, all_spaces: bool) -> Origin:
    """Note where the series is now and, if they are asked for, the run's other spaces."""
    stored = origin.files("bold")[0]
    inputs = [
        file.model_copy(update={"path": str(bold)}) if file is stored else file
        for file in origin.inputs
        if file.role != "sibling"
    ]
    if all_spaces:
        siblings = _siblings(origin, bold)
        names = {Path(file.path).name for file in siblings}
        if lost := {Path(file.path).name for file in origin.files("sibling")} - names:
            cause = f"{min(lost)}, which was denoised with this series, is no longer beside it"
            raise InputError(cause, "Give the whole dataset with --bids-dir", bold)
        if not siblings:
            log.warning("%s: the run has no other space to denoise.", bold.name)
        inputs += siblings
    return origin.model_copy(update={"inputs": tuple(inputs)})


def _siblings(origin: Origin, bold: Path) -> list[InputFile]:
    stored = origin.files("bold")[0]
    relative = _relative(stored)
    if not origin.subject or bold.parts[-len(relative.parts) :] != relative.parts:
        return []
    root = bold.parents[len(relative.parts) - 1]
    dataset = Dataset({stored.uri.split(":")[1]: root})
    for run in find_runs(dataset, Selection((origin.subject,))):
        series = [run.bold, *(sibling.bold for sibling in run.siblings)]
        if bold in series:
            return [
                InputFile.of("sibling", path, dataset.uri(path))
                for other in series
                if other != bold
                for path in image_files(other)
            ]
    return []
