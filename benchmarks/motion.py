"""QC-FC in simulated studies of people who move more or less, with and without artifacts of it."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.dual_regression import MASK, blobs, fluctuations, write_run
from benchmarks.measure import print_table, run_lca

_PARAMETERS = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
_VOLUMES = 100


def main(scratch: Path) -> None:
    for title, artifact in (("Planted", 1.0), ("None", 0.0)):
        tables = []
        for seed in range(3):
            data, out = (scratch / f"motion-{title}{seed}" / name for name in ("data", "out"))
            moving_people(data, 30, artifact, seed)
            run_lca(data, out, "--nprocs=1", "-q")
            run_lca(data, out, "group", "--nprocs=1", "-q")
            tables.append(pd.read_csv(next(out.glob("group/*connectomes.tsv")), sep="\t"))
        every = pd.concat(tables).eval("studies_above_chance = qc_fc > qc_fc_limit")
        sums = dict.fromkeys(("likeness", "qc_fc", "qc_fc_chance", "qc_fc_limit"), "mean")
        print(f"Artifacts of motion: {title}. Means of three studies of 30 people.\n")
        print_table(every.groupby("cleaning").agg(sums | {"studies_above_chance": "sum"}), digits=3)


def moving_people(data: Path, count: int, artifact: float, seed: int) -> None:
    """Write a run for each person. A nod brightens one end of the brain and darkens the other."""
    rng = np.random.default_rng(seed)
    networks = blobs(np.array([(2, 3, 3), (9, 3, 7), (6, 10, 3), (6, 9, 8)]), width=2)
    ends = np.linspace(-1, 1, MASK.shape[1] - 1)[np.argwhere(MASK)[:, 1]] ** 3
    for person, restless in enumerate(rng.uniform(0.02, 0.12, count)):
        motion = restless * rng.laplace(size=(_VOLUMES, 6)) * np.repeat([0.5, 0.01], 3)
        series = 1000 + 12 * fluctuations(rng, _VOLUMES, 4) @ networks
        series += artifact * 8000 * np.outer(motion[:, 3], ends) + rng.normal(0, 6, series.shape)
        name = f"sub-{person:02d}_task-rest"
        write_run(data, name, series)
        path = data / f"sub-{person:02d}/func/{name}_desc-confounds_timeseries.tsv"
        pd.DataFrame(motion, columns=_PARAMETERS).to_csv(path, sep="\t", index=False)
