"""Writes a file for each network: with a map for every run, or for every participant."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.freshness import changed_files
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import Notice
from lca_pipeline.group.dual.folder import Folder, set_aside
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.files import RunRow, fingerprints, read_state, write_table
from lca_pipeline.group.grids import count_participants
from lca_pipeline.io.images.loading import read_maps
from lca_pipeline.system.atomic import Transaction, explain_write_errors
from lca_pipeline.system.checksums import fingerprint

PARTICIPANTS, ORDER = "participants", "participants.tsv"
_WRITTEN = "written.json"  # tells our files from those that a user made or changed
_COLUMNS = {
    "index": "The participant's volume in dr_stage2_ic* of this folder, from 0.",
    "participant_id": "The participant.",
    "n_runs": "The runs whose maps were averaged, with equal weights.",
    "run_indices": "Those runs' indices in the dual regression's runs.tsv.",
}


def participant_folders(rows: Sequence[RunRow]) -> dict[str, dict[str, list[int]]]:
    """Return the indices of each participant's runs, by the folder that gets their mean maps.

    No mean is taken over unlike tasks: if anyone has several, each task has its own folder.
    """
    has_several = len({(row.subject, row.task) for row in rows}) > count_participants(rows)
    folders: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, row in enumerate(rows):
        name = f"{PARTICIPANTS}/task-{row.task}" if has_several else PARTICIPANTS
        folders[name][f"sub-{row.subject}"].append(index)
    return folders


def write_stacks(
    folder: Folder, sources: Sequence[Folder], networks: Networks, pending: Transaction
) -> list[Notice]:
    """Write the stacks of the runs and of the participants. `sources` holds each run's maps.

    A test between people needs one volume for each person: the mean of their runs. A user's file
    that is in the way of those is renamed, with a notice.
    """

    def mean(indices: Sequence[int]) -> NDArray[np.float32]:
        maps = (read_maps(sources[index].stage2(index), networks.space) for index in indices)
        return (sum(maps, np.zeros(networks.maps.shape)) / len(indices)).astype(np.float32)

    stems = [row.stem for row in networks.grid.rows]
    _write_by_network(folder, (mean([index]) for index in range(len(stems))), stems, networks)
    for name, runs in participant_folders(networks.grid.rows).items():
        people = replace(folder, path=folder.path / name)
        _write_by_network(people, map(mean, runs.values()), list(runs), networks)
        cells = (
            (number, person, len(own), " ".join(map(str, own)))
            for number, (person, own) in enumerate(runs.items())
        )
        write_table(people.path / ORDER, _COLUMNS, cells)
    return list(_make_room(folder.path / PARTICIPANTS, pending))


def _make_room(people: Path, pending: Transaction) -> Iterator[Notice]:
    """Mark our earlier files for removal, and rename any other that a new file would replace."""
    new = fingerprints(people, [x for x in pending.staged if people in x.parents], pending.current)
    earlier = read_state(people / _WRITTEN).get("Files", {})
    changed = dict(changed_files(people, earlier))
    for path in sorted(people.rglob("*")):
        name = path.relative_to(people).as_posix()
        if name in earlier and path not in changed:
            pending.obsolete.append(path)
        elif name in new and fingerprint(path) != new[name]:
            text = f"{PARTICIPANTS}/{name} was not as lca-fmri writes it, and is now "
            text += f"{set_aside(path)}. Check any design against the new {ORDER}."
            yield Notice("file_set_aside", text)
    write_json(people / _WRITTEN, {"Files": new})


def _write_by_network(
    folder: Folder, maps: Iterable[NDArray[np.float32]], names: Sequence[str], networks: Networks
) -> None:
    """Write a file for each network, with a volume for each name. `maps` come name by name.

    They are sorted on disk, so that memory does not grow with the study.
    """
    n_maps, n_bytes = len(networks.maps), networks.maps[0].nbytes

    def read(number: int) -> Iterator[NDArray[np.float32]]:
        for index in range(len(names)):
            scratch.seek(n_bytes * (index * n_maps + number))
            yield np.frombuffer(scratch.read(n_bytes), np.float32)

    with explain_write_errors(folder.path):
        folder.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder.path) as scratch:
            scratch.writelines(each.tobytes() for each in maps)
            for number in range(n_maps):
                networks.write(folder.stack(number), cast(NDArray, read(number)), names)
