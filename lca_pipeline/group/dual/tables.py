"""The tables of dual regression: the runs, their amplitudes, and their connectivity."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.errors import Notice
from lca_pipeline.group.dual import cautions, connectivity
from lca_pipeline.group.dual.folder import FULL, MATRICES, PARTIAL, Folder
from lca_pipeline.group.dual.networks import Networks
from lca_pipeline.group.dual.regression import amplitudes
from lca_pipeline.group.files import write_table
from lca_pipeline.io.tabular.tsv import write_tsv

_IDENTITY = {
    "index": "The number in the run's file names, and its volume in dr_stage2_ic*, from 0.",
    "participant_id": "The participant.",
    "run": "The stem that the run's output files start with.",
}
_RUNS = _IDENTITY | {
    "session": "The session's label.",
    "task": "The task's label.",
    "denoising": "The method by which the series was denoised.",
    "series": "The BIDS URI of the series before that.",
    "n_volumes": "The volumes used. Those that the fit left out are left out here too.",
    "repetition_time": "In seconds.",
    "intensity": "The median of the run's mean image in the mask; n/a for a demeaned series.",
    "scale": "The factor that brought the series to an intensity of 10,000; 1 if it has none.",
    "degrees_of_freedom": "The number of independent volumes that its time courses are worth.",
}


def write_tables(
    folder: Folder, sources: Sequence[Folder], networks: Networks, methods: Sequence[str]
) -> tuple[float, list[Notice]]:
    """Write what follows from all runs' time courses. Return the shrinkage, and the warnings."""
    rows, names = networks.grid.rows, networks.names
    units = [source.units(index) for index, source in enumerate(sources)]
    runs, sizes, dofs, shrinkages = [], [], [], []
    for index, (row, method, own) in enumerate(zip(rows, methods, units, strict=True)):
        timecourses, record = sources[index].timecourses(index), row.result
        rank = record.rank - record.degrees_of_freedom_removed.get(method, 0)
        dofs.append(dof := connectivity.degrees_of_freedom(timecourses, rank))
        if connectivity.is_short(dof, len(names)):
            shrinkages.append(connectivity.best_shrinkage(timecourses, dof))
        identity = (index, f"sub-{row.subject}", row.stem)
        sizes.append((*identity, *amplitudes(timecourses).tolist()))
        uri = record.origin.files("bold")[0].uri
        series = (method, uri, len(timecourses), record.repetition_time)
        labels = (row.entities.get("ses"), row.entities.get("task"))
        runs.append((*identity, *labels, *series, own.intensity, own.scale, round(dof, 1)))
    write_table(folder.path / "runs.tsv", _RUNS, runs)
    columns = dict.fromkeys(names, "The standard deviation of its stage 1 time course.")
    write_table(folder.path / "amplitudes.tsv", _IDENTITY | columns, sizes)
    # All runs get one value, since unequal shrinkage would pass for a difference between people.
    shrinkage = round(float(np.mean(shrinkages or 0)), 3)
    _write_matrices(folder, sources, networks, shrinkage)
    return shrinkage, [
        *cautions.check_lengths(rows, f"{folder.path.name}/runs.tsv"),
        *cautions.check_units(rows, units),
        *cautions.check_degrees_of_freedom(rows, dofs, len(names), shrinkage),
    ]


def _write_matrices(
    folder: Folder, sources: Sequence[Folder], networks: Networks, shrinkage: float
) -> None:
    """Write each run's correlations, and their means as Fisher's z. Participants weigh the same."""

    def write(path: Path, matrix: NDArray) -> None:
        write_tsv(path, ["component", *networks.names], [networks.names, *matrix.T])

    n_runs = Counter(row.subject for row in networks.grid.rows)
    totals = dict.fromkeys(MATRICES, np.zeros(()))
    for index, row in enumerate(networks.grid.rows):
        full = connectivity.correlation(sources[index].timecourses(index))
        for kind, r in ((FULL, full), (PARTIAL, connectivity.partial_correlation(full, shrinkage))):
            write(folder.matrix(kind, index), r)
            z = np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
            totals[kind] = totals[kind] + z / n_runs[row.subject] / len(n_runs)
    for kind, total in totals.items():
        write(folder.path / f"mean_{kind}.tsv", np.tanh(total))
