"""Copies the files that an export does not change, and takes out those it no longer needs."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext, suppress
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.export.changes import Changes, require_real_folders
from lca_pipeline.export.destination import Target
from lca_pipeline.export.inventory import FREESURFER, Files, Holdings, RunFiles, is_known
from lca_pipeline.export.ledger import COPIES, Entries, Ledger
from lca_pipeline.io.bids.contents import entities_of
from lca_pipeline.io.bids.dataset import Dataset
from lca_pipeline.io.bids.files import Listings, events_of, sidecars_of
from lca_pipeline.system.atomic import atomic, own_partial_files
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import hold_briefly, locked
from lca_pipeline.system.text import listed, read_start

_PARTICIPANTS = Path("participants.tsv")
_LINK = "-> "  # begins the ledger's entry of a link, which release 0.3 made
_FICLONE = 0x40049409


def copy_participant(
    held: Holdings, exported: Collection[str], dataset: Dataset, target: Target
) -> Changes:
    """Copy what goes with the participant's `exported` runs, and take out what does not."""
    ledger = Ledger(target.dest, COPIES, f"sub-{held.label}")
    files = participants_files(held, exported, dataset)
    if files and held.withheld:
        names = listed(path.name for path in held.withheld)
        log.warning("Left out, as they may hold signals that were not denoised: %s.", names)

    def is_needed(name: Path) -> bool:
        if name.is_relative_to(FREESURFER):
            return target.copy and bool(files or exported)
        run = held.run_of(name)
        return is_known(name) and (run.name in exported if run else bool(files or exported))

    with nullcontext() if target.dry_run else locked(*ledger.lock):
        return _copy_all(ledger, files, is_needed, dataset, target, held.is_removed)


def copy_shared(files: Files, labels: Collection[str], dataset: Dataset, target: Target) -> Changes:
    """Copy the files of no participant. `labels` are those whom a dry run would add."""
    ledger = Ledger(target.dest, COPIES, "all-participants")
    lock = nullcontext() if target.dry_run else hold_briefly(*ledger.lock)
    with lock, tempfile.TemporaryDirectory() as folder:
        if table := files.get(_PARTICIPANTS):
            people = {path.name for path in target.dest.glob("sub-*/")}
            people |= {f"sub-{label}" for label in labels if target.dry_run}
            files = files | {_PARTICIPANTS: Path(folder, _PARTICIPANTS)}
            _write_rows_of(people, table, files[_PARTICIPANTS])
        return _copy_all(ledger, files, is_known, dataset, target)


def participants_files(held: Holdings, exported: Collection[str], dataset: Dataset) -> Files:
    """List the files that go with exported runs. Readers expect no mask without its series."""
    runs = [run for run in held.runs.values() if run.name in exported]
    files = dict(held.common) if runs or not held.runs else {}
    for run in runs:
        files |= dict(_events(run, dataset)) | run.others
    return files


def _events(run: RunFiles, dataset: Dataset) -> Iterator[tuple[Path, Path]]:
    """Yield the run's events. Those of the raw dataset, inherited or not, get the run's name."""
    listings, roots = Listings(), list(dataset.roots.values())
    versions = [{"desc": "preproc"} | own for own in (*map(entities_of, run.series), run.entities)]
    found = (events_of(listings, roots, run.folder, entities) for entities in versions)
    if not (table := next((tables[0] for tables in found if len(tables) == 1), None)):
        return
    root = max(filter(table.is_relative_to, roots), key=lambda root: len(root.parts))
    if root in dataset.image_roots:
        if table.parent != root:  # else it is among the files of no participant
            yield table.relative_to(root), table
        return
    yield run.folder / f"{run.name}_events.tsv", table
    for sidecar in sidecars_of(listings, root, run.folder, run.entities, "events")[-1:]:
        yield run.folder / f"{run.name}_events.json", sidecar


def _write_rows_of(people: Collection[str], source: Path, path: Path) -> None:
    """Write the rows of a participants table that are about the `people`."""
    from lca_pipeline.io.tabular.tables import read_table
    from lca_pipeline.io.tabular.tsv import write_tsv

    try:
        table = read_table(source)
        names = [f"sub-{name.removeprefix('sub-')}" for name in table.column("participant_id")]
    except InputError as error:
        log.warning("Not copied: %s", error)
        return
    rows = [index for index, name in enumerate(names) if name in people]
    columns = ([table.column(name)[row] for row in rows] for name in range(len(table.header)))
    write_tsv(path, table.header, columns)


def _copy_all(
    ledger: Ledger,
    files: Files,
    is_needed: Callable[[Path], bool],
    dataset: Dataset,
    target: Target,
    is_removed: bool = False,
) -> Changes:
    """Copy the files. An earlier copy whose source is gone stays if `is_needed`, or goes aside."""
    dest, changes, earlier, marks = ledger.dest, Changes(target), ledger.read().files, {}
    require_real_folders(dest, [*files, *map(Path, earlier)])
    for folder in () if target.dry_run else {dest / name.parent for name in files}:
        with own_partial_files(folder, ledger.name):  # removes what a killed job left
            pass
    for name, source in files.items():
        key = name.as_posix()
        if mark := _update_copy(key, source, earlier.get(key, ""), changes, ledger.name):
            marks[key] = mark
    for key, mark in earlier.items():
        if key in marks or (os.path.lexists(dest / key) and not _is_ours(dest / key, mark)):
            continue
        has_source = any((root / key).exists() for root in dataset.image_roots)
        has_source |= dataset.raw is not None and fingerprint(dataset.raw / key) == mark
        if is_removed or has_source or mark.startswith(_LINK):
            changes.remove(key)
            changes.delete(changes.aside(key, mark))
            continue
        marks[key] = mark
        if is_needed(Path(key)):
            changes.restore({key: mark})
        else:
            changes.set_aside(key, mark)
    if not target.dry_run:
        ledger.write(Entries(files=marks))
    return changes


def _update_copy(name: str, source: Path, ours: str, changes: Changes, owner: str) -> str | None:
    """Copy one file if it differs. Return its entry for the ledger, or None if there is none."""
    path, was_link = changes.target.dest / name, ours.startswith(_LINK)
    try:
        read_start(source, 64)
    except InputError as error:
        if not path.exists() and source.name != _PARTICIPANTS.name:
            log.warning("Not copied: %s", error)
        return None
    if not (was_link and path.is_symlink()) and _is_copy(path, source):
        return ours if ours and not was_link else fingerprint(path)
    if path.exists() and not (_is_ours(path, ours) or path.samefile(source)):
        log.warning("%s was changed, and is kept. Delete it to get the input's.", path)
        return ours
    changes.remove_twin(name)
    changes.note_written(name)
    if not changes.target.dry_run:
        with own_partial_files(changes.target.dest, owner), atomic(path) as temporary:
            _clone_or_copy(source, temporary)
    changes.delete(changes.aside(name, ours))
    return fingerprint(path)


def _is_ours(path: Path, mark: str) -> bool:
    return path.is_symlink() if mark.startswith(_LINK) else fingerprint(path) == mark


def _is_copy(path: Path, source: Path) -> bool:
    """Whether a file has the source's content, and is not the source under another name."""
    if not path.exists() or path.samefile(source):
        return False
    made, given = path.stat(), source.stat()
    is_same_time = made.st_mtime_ns == given.st_mtime_ns
    return made.st_size == given.st_size and (
        is_same_time or fingerprint(path) == fingerprint(source)
    )


def _clone_or_copy(source: Path, path: Path) -> None:
    """Copy a file with its date. On Btrfs and XFS a reflink does so without taking room."""
    status = source.stat()
    with source.open("rb") as given, path.open("wb") as made:
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.ioctl(made, _FICLONE, given.fileno())
    if path.stat().st_size != status.st_size:
        shutil.copyfile(source, path)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
