"""Links or copies the files that an export does not change."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.export.destination import Target
from lca_pipeline.export.inventory import Holdings, RunFiles
from lca_pipeline.export.ledger import Entries, Ledger, discard, prune, require_real_folders
from lca_pipeline.io.bids.contents import entities_of
from lca_pipeline.io.bids.dataset import Dataset
from lca_pipeline.io.bids.files import Listings, events_of, sidecars_of
from lca_pipeline.system.atomic import atomic, own_partial_files
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import hold_briefly, locked, retry_if_removed
from lca_pipeline.system.text import listed, read_start


def link_shared(shared: Holdings, target: Target) -> None:
    """Link the files of no participant."""
    ledger = Ledger(target.dest, "links", "all-participants")
    if shared.withheld:
        log.info("Not exported, as they hold other images: %s", listed(map(str, shared.withheld)))
    with hold_briefly(*ledger.lock):
        retry_if_removed(partial(_link_all, ledger, shared.common, target.copy))


def link_participant(held: Holdings, dataset: Dataset, target: Target) -> None:
    """Link what goes with the participant's exported runs, and take out what does not."""
    ledger = Ledger(target.dest, "links", f"sub-{held.label}")
    with locked(*ledger.lock):
        files = _participants_files(held, dataset, target)
        if files and held.withheld:
            names = listed(path.name for path in held.withheld)
            log.warning("Left out, as they may hold signals that were not denoised: %s.", names)
        _link_all(ledger, files, target.copy)


def is_linked(held: Holdings, dataset: Dataset, target: Target) -> bool:
    """Whether each of the participant's unchanged files is in the export."""
    files = _participants_files(held, dataset, target)
    return all(os.path.lexists(target.dest / relative) for relative in files)


def _participants_files(held: Holdings, dataset: Dataset, target: Target) -> dict[Path, Path]:
    """List the files that go with exported runs. Readers expect no mask without its series."""
    runs = [r for r in held.runs.values() if Ledger(target.dest, "runs", r.name).path.exists()]
    files = dict(held.common) if runs or not held.runs else {}
    for run in runs:
        files |= dict(_events(run, dataset)) | run.others
    return files


def _events(run: RunFiles, dataset: Dataset) -> Iterator[tuple[Path, Path]]:
    """Yield the run's events. Those of the raw dataset, inherited or not, get the run's name."""
    listings, roots = Listings(), list(dataset.roots.values())
    versions = ({"desc": "preproc"} | entities_of(name) for name in run.series)
    found = (events_of(listings, roots, run.folder, entities) for entities in versions)
    if not (table := next((tables[0] for tables in found if len(tables) == 1), None)):
        return
    root = max(filter(table.is_relative_to, roots), key=lambda root: len(root.parts))
    if root in dataset.image_roots:
        yield table.relative_to(root), table
        return
    yield run.folder / f"{run.name}_events.tsv", table
    for sidecar in sidecars_of(listings, root, run.folder, run.entities, "events")[-1:]:
        yield run.folder / f"{run.name}_events.json", sidecar


def _link_all(ledger: Ledger, files: Mapping[Path, Path], copy: bool) -> None:
    """Link or copy the files, and remove those of ours that are no longer among them."""
    dest, before = ledger.dest, ledger.read().files
    gone = [Path(name) for name in before if Path(name) not in files]
    require_real_folders(dest, [*files, *gone])
    for folder in {dest / relative.parent for relative in files}:
        with own_partial_files(folder, ledger.name):  # removes what a killed job left
            pass
    discard(dest, [path for path in gone if _mark(dest / path) == before[path.as_posix()]])
    marks = {}
    with own_partial_files(dest, ledger.name):
        for relative, source in files.items():
            if made := _place(dest / relative, source, copy, before.get(relative.as_posix())):
                marks[relative.as_posix()] = made
    ledger.write(Entries(files=marks))
    prune(dest, gone)


def _mark(path: Path) -> str:
    """Return what tells a file from another: a link's target, or else a fingerprint."""
    return f"-> {path.readlink()}" if path.is_symlink() else fingerprint(path)


def _place(path: Path, source: Path, copy: bool, ours: str | None) -> str | None:
    """Link or copy one file. Return its mark, or None if the user's own file is in its place."""
    if _is_current(path, source, copy):
        return ours if ours and copy and not ours.startswith("->") else _mark(path)
    if os.path.lexists(path) and _mark(path) != ours and not _is_same(path, source):
        log.warning(
            "%s is not as lca-fmri made it, and is kept. Delete it to get the input's.", path
        )
        return None
    if copy:
        try:
            read_start(source, 64)
        except InputError as error:
            log.warning("Not copied: %s", error)
            discard(path.parent, [Path(path.name)])
            return None
    with atomic(path) as temporary:  # a rename replaces a link, where opening would follow it
        if copy:
            status = source.stat()
            shutil.copyfile(source, temporary)
            os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))
        else:
            temporary.symlink_to(_link_target(path, source))
    return _mark(path)


def _is_current(path: Path, source: Path, copy: bool) -> bool:
    if not copy:
        return path.is_symlink() and path.readlink() == _link_target(path, source)
    with suppress(OSError):
        made, given = path.lstat(), source.stat()
        is_alike = (made.st_size, made.st_mtime_ns) == (given.st_size, given.st_mtime_ns)
        return is_alike and not os.path.samestat(made, given) and not path.is_symlink()
    return False


def _is_same(path: Path, source: Path) -> bool:
    """Whether nothing is lost with the file: it is a dead link, or has the source's content."""
    return not path.exists() or fingerprint(path) == fingerprint(source)


def _link_target(path: Path, source: Path) -> Path:
    """Relative within one tree, so that a study can be moved, or mounted in a container."""
    shares_tree = path.parts[:2] == source.parts[:2]
    return Path(os.path.relpath(source, path.parent)) if shares_tree else source
