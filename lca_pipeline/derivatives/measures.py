"""A run's `measures.npz`: its metrics in full precision, and what they were measured against.

It holds the automatic labels. What people decided is in the run's review.
"""

import zipfile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import Notice, OutputError
from lca_pipeline.fmri.classifier.model import NamedClassifier
from lca_pipeline.fmri.labels.review import DECIDED_COLUMNS
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.fmri.metrics.task import Design
from lca_pipeline.io.arrays import read_arrays, write_arrays

MAKE_AGAIN = "Repeat the `run` or `fit` command, which makes it again"


def write_measures(run: StoredRun) -> None:
    """Write the file, with copies of the atlas and the classifier for later commands."""
    names = [name for name in run.metrics if name not in DECIDED_COLUMNS]
    arrays = {f"column_{index}": _plain(run.metrics[name]) for index, name in enumerate(names)}
    arrays["columns"] = np.array(names, str)
    arrays["descriptions"] = np.array([run.descriptions[name] for name in names], str)
    arrays["conditions"] = np.array(run.design.names, str)
    arrays["design"] = run.design.regressors
    if run.motion is not None:
        arrays["motion"] = run.motion
    if run.atlas:
        arrays |= {"regions": run.atlas.regions, "region_names": np.array(run.atlas.names, str)}
        if run.atlas.warnings:
            arrays["atlas_warnings"] = np.array([(w.code, w) for w in run.atlas.warnings], str)
    if run.classifier:
        arrays["classifier"] = np.array(run.classifier.model_dump_json())
    write_arrays(run.paths.measures, arrays)


def _plain(column: pd.Series) -> NDArray:
    values = column.to_numpy()
    return values.astype(str) if values.dtype == object else values


class Measures:
    """The content of a run's file."""

    def __init__(self, paths: RunPaths) -> None:
        try:
            self._arrays = arrays = read_arrays(paths.measures)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise OutputError("is missing or damaged", MAKE_AGAIN, paths.measures) from None
        names = arrays["columns"].tolist()
        self.metrics = pd.DataFrame({name: arrays[f"column_{at}"] for at, name in enumerate(names)})
        self.descriptions = dict(zip(names, arrays["descriptions"].tolist(), strict=True))
        self.design = Design(tuple(arrays["conditions"].tolist()), arrays["design"])
        self.motion = arrays.get("motion")

    @property
    def atlas(self) -> Atlas | None:
        if (names := self._arrays.get("region_names")) is None:
            return None
        warnings = tuple(Notice(*row.tolist()) for row in self._arrays.get("atlas_warnings", ()))
        return Atlas(self._arrays["regions"], tuple(names.tolist()), warnings)

    @property
    def classifier(self) -> NamedClassifier | None:
        text = self._arrays.get("classifier")
        return None if text is None else NamedClassifier.model_validate_json(text.item())
