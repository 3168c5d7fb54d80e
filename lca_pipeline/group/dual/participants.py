"""Each participant's mean maps. A test between people needs one volume for each person."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import Notice
from lca_pipeline.group.dual.folder import Folder, read_state, write_stacks
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.files import write_table
from lca_pipeline.io.images.loading import read_maps
from lca_pipeline.system.atomic import explain_write_errors, own_partial_files, remove, transaction
from lca_pipeline.system.checksums import fingerprint

FOLDER, TABLE = "participants", "participants.tsv"
_STATE = "written.json"  # tells our files from those that a user made or changed
_COLUMNS = {
    "index": "The participant's volume in dr_stage2_ic* of this folder, from 0.",
    "participant_id": "The participant.",
    "n_runs": "The runs whose maps were averaged, with equal weights.",
    "run_indices": "Those runs' indices in ../runs.tsv.",
}


def are_written(of_runs: Path, key: str | None = None) -> bool:
    """Whether all files are as they were written, and if `key` is given, from those inputs."""
    state = read_state(of_runs / FOLDER / _STATE)
    is_whole = bool(state) and len(_unchanged(of_runs / FOLDER)) == len(state.get("Files", {}))
    return is_whole and key in (None, state.get("Inputs"))


def clear(of_runs: Path) -> None:
    """Removes the files that we wrote and that nobody has changed."""
    folder = of_runs / FOLDER
    with explain_write_errors(folder):
        for path in _unchanged(folder):
            remove(path)


def write(of_runs: Folder, networks: Networks, key: str, owner: str) -> list[Notice]:
    """Writes the mean maps and their table. A user's file that is in the way is renamed."""
    folder, rows, notes = of_runs.path / FOLDER, networks.grid.rows, []
    people = groupby(range(len(rows)), lambda index: f"sub-{rows[index].subject}")
    runs = {name: list(indices) for name, indices in people}

    def means() -> Iterator[NDArray[np.float32]]:
        for own in runs.values():
            total = np.zeros(networks.maps.shape)
            for index in own:
                total += read_maps(of_runs.stage2(index), networks.space)
            yield (total / len(own)).astype(np.float32)

    clear(of_runs.path)
    with own_partial_files(folder, owner), transaction() as pending:
        write_stacks(folder, means(), list(runs), networks)
        cells = (
            (number, name, len(own), " ".join(map(str, own)))
            for number, (name, own) in enumerate(runs.items())
        )
        write_table(folder / TABLE, _COLUMNS, cells)
        marks = {path.name: fingerprint(staged) for path, staged in pending.staged.items()}
        for path in (folder / name for name in marks):
            if path.exists() and fingerprint(path) != marks[path.name]:
                notes.append(_set_aside(path))
        write_json(folder / _STATE, {"Inputs": key, "Files": marks})
    return notes


def _unchanged(folder: Path) -> list[Path]:
    marks = read_state(folder / _STATE).get("Files", {})
    ours = (path for path in folder.glob("*") if path.name in marks)
    return [path for path in ours if fingerprint(path) == marks[path.name]]


def _set_aside(path: Path) -> Notice:
    number = 1
    while (kept := path.with_name(f"kept{number}_{path.name}")).exists():
        number += 1
    with explain_write_errors(path):
        path.rename(kept)
    text = f"{FOLDER}/{path.name} was not as lca-fmri writes it, and is now {kept.name}."
    return Notice("file_set_aside", f"{text} Check any design against the new {TABLE}.")
