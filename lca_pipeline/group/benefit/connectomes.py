"""Compares the cleanings by the connectomes of one template's runs. No series is read."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from lca_pipeline.derivatives.benefit import confounds_of
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import CLEANINGS
from lca_pipeline.fmri.benefit.glm import drifts
from lca_pipeline.fmri.denoising.regression import least_squares, regression
from lca_pipeline.fmri.labels.assign import is_noise
from lca_pipeline.group.benefit.measures import QcFc, connectome, likeness, qc_fc
from lca_pipeline.group.files import RunRow, write_table
from lca_pipeline.group.grids import OnGrid
from lca_pipeline.io.arrays import read_arrays
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.checksums import fingerprint

_FEWEST_PEOPLE, _FEWEST_PARCELS = 3, 10
_MOST_PEOPLE, _MOST_EDGES = 300, 5000  # samples of these sizes bound the time and the memory
_COLUMNS = {
    "cleaning": "As in benefit.tsv.",
    "n_runs": "The runs to which it applies. The others count uncleaned.",
    "likeness": "Mean r of each participant's edges with the others' mean, beyond distance.",
    "qc_fc": "Median over the edges of |r| with mean framewise displacement, across participants.",
    "qc_fc_chance": "Its mean when the participants' motion is shuffled.",
    "qc_fc_limit": "What 95% of those shuffles stay under.",
}


class ConnectomeScores(NamedTuple):
    n_runs: int
    likeness: float
    qc_fc: QcFc | None


@dataclass(frozen=True)
class Connectomes:
    FEWEST_FOR_QC_FC: ClassVar[int] = 10  # participants
    space: str
    path: Path
    n_participants: int
    n_parcels: int
    cleanings: dict[str, ConnectomeScores]


def compare_connectomes(grid: OnGrid) -> Connectomes | None:
    """Score each cleaning and write the table, if enough participants have stored parcels."""
    rows = [row for row in grid.rows if row.result.benefit and _has_parcels(row)]
    people = [list(runs) for _, runs in groupby(rows, lambda row: row.subject)]
    if len(people) < _FEWEST_PEOPLE:
        return None
    rng = np.random.default_rng(0)
    people = [people[index] for index in rng.permutation(len(people))[:_MOST_PEOPLE]]
    centres = sorted(set.intersection(*(set(_centres(row)) for runs in people for row in runs)))
    if len(centres) < _FEWEST_PARCELS:
        return None
    edges = rng.permutation(len(distance := pdist(centres)))[:_MOST_EDGES]
    z, n_runs = defaultdict(list), Counter[str]()
    for runs in people:
        found = [run_connectomes(row, centres) for row in runs]
        n_runs.update(key for each in found for key in each)
        for key in CLEANINGS:
            instead = "lca" if key == "systemic" else "none"
            z[key].append(np.mean([each.get(key, each[instead])[edges] for each in found], axis=0))
    moved = ([row.values["mean_fd"] for row in runs] for runs in people)
    motion = np.array([np.mean(each) for each in moved])
    known, scores = np.isfinite(motion), {}
    has_qc_fc = known.sum() >= Connectomes.FEWEST_FOR_QC_FC and np.ptp(motion[known]) > 0
    for key in filter(n_runs.get, CLEANINGS):
        own = np.array(z[key])
        of_motion = qc_fc(own[known], motion[known]) if has_qc_fc else None
        scores[key] = ConnectomeScores(n_runs[key], likeness(own, distance[edges]), of_motion)
    path = grid.paths.file("connectomes.tsv")
    cells = ((key, *each[:2], *(each.qc_fc or [None] * 3)) for key, each in scores.items())
    write_table(path, _COLUMNS, cells)
    return Connectomes(grid.paths.stem, path, len(people), len(centres), scores)


def _has_parcels(row: RunRow) -> bool:
    paths = (row.stored.parcels, row.stored.sample)
    return all(row.result.files.get(path.name) == fingerprint(path) for path in paths)


def _centres(row: RunRow) -> list[tuple[float, ...]]:
    return list(map(tuple, read_arrays(row.stored.parcels)["centres"].tolist()))


def run_connectomes(
    row: RunRow, centres: list[tuple[float, ...]]
) -> dict[str, NDArray[np.float64]]:
    """Return the run's edges between these parcels, after each cleaning that applies to it."""
    run = read_run(row.stored.record)
    assert run.sample and run.parcels
    fit, noise, method = run.decomposition, is_noise(run.metrics), run.settings.method
    columns = list(map(_centres(row).index, centres))
    raw = run.parcels.series[:, columns].astype(np.float64)
    if METHODS[method].shrinks:
        courses = least_squares(fit.mixing, fit.dropped).regressors
        cleaned = raw - courses[:, noise] @ run.parcels.amplitudes[noise][:, columns]
    else:
        cleaned = regression(fit.mixing, fit.dropped, noise, method).apply(raw)
    task = run.design.regressors
    known = np.column_stack([drifts(run.timing), task, np.gradient(task, axis=0)])
    return {
        key: connectome(
            (cleaned if key in ("lca", "systemic") else raw)[fit.fitted],
            np.column_stack([known, confounds])[fit.fitted],
        )
        for key, confounds in confounds_of(run, run.sample).items()
        if run.benefit and key in run.benefit.cleanings
    }
