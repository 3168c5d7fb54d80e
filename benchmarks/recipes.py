"""The measures of `outcomes` for what a model may get with, or in place of, `adaptive`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks import outcomes
from benchmarks.cleanings import NONE, motion_terms
from lca_pipeline.derivatives.cleaning import systemic
from lca_pipeline.derivatives.stored import StoredRun

ADAPTIVE = "lca-fmri, `adaptive`"


class Recipes(outcomes.Run):
    def models(self, stored: StoredRun) -> Iterator[tuple[str, NDArray, NDArray]]:
        steady = np.isin(range(stored.timing.n_volumes), stored.flagged, invert=True)
        for name, series, design in super().models(stored):
            added = {}
            if name == NONE:
                added["`aggr` regressors"] = pd.read_csv(stored.paths.regressors, sep="\t").values
            elif name == ADAPTIVE:
                motion = stored.motion
                terms = np.empty((len(steady), 0)) if motion is None else motion_terms(motion)
                added = {f"{name}, and {n} motion parameters": terms[:, :n] for n in (6, 24)}
                added[f"{name}, and the systemic regressor"] = np.c_[systemic(stored)]
            else:
                continue
            yield name, series, design
            for title, columns in added.items():
                yield title, series, np.hstack([design, columns[steady]])


def main(scratch: Path) -> None:
    outcomes.main(scratch, Recipes)
