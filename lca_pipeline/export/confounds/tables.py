"""Reads a run's confounds tables, updates them from the denoised series, and writes them."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from lca_pipeline.derivatives.cleaning import SYSTEMIC, describe_systemic, systemic
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.errors import InputError
from lca_pipeline.export.confounds.columns import (
    USUAL_OUTLIER_LIMITS,
    ConfoundsTable,
    NoiseModel,
    read_confounds_table,
    update_confounds,
)
from lca_pipeline.export.confounds.regions import confound_regions
from lca_pipeline.export.confounds.signals import RegionSignals
from lca_pipeline.export.destination import CLEANED_BY, write_sidecar
from lca_pipeline.export.inventory import sidecar_of
from lca_pipeline.export.plan import Anatomy, RunExport
from lca_pipeline.fmri.labels.assign import is_noise
from lca_pipeline.fmri.space import Grid
from lca_pipeline.io.bids.dataset import EXPORT_KEY
from lca_pipeline.io.images.header import read_volume_header
from lca_pipeline.io.images.masks import read_mask
from lca_pipeline.lca.blocks import Workers
from lca_pipeline.settings.methods import METHODS
from lca_pipeline.system.console import log
from lca_pipeline.system.text import listed, read_json, read_text

_STATED_LIMITS = re.compile(r"threshold\s+of\s+(\d*\.?\d+)\s+mm\s+FD\s+or\s+(\d*\.?\d+)\s")


class RunConfounds:
    """A run's tables; there is nearly always one. The first of `fits` is the run's main fit."""

    def __init__(self, job: RunExport, fits: Sequence[StoredRun]) -> None:
        main, method = fits[0], job.target.method
        dropped = {volume for fit in fits for volume in fit.decomposition.dropped}
        self._job = job
        self._model = NoiseModel(
            main.decomposition.mixing,
            is_noise(main.metrics),
            tuple(sorted(dropped)),
            "nonaggr" if METHODS[method].shrinks else method,
            main.timing.repetition_time,
        )
        self._tables: dict[Path, ConfoundsTable] = {}
        for name, source in job.run.confounds.items():
            metadata = read_json(sidecar_of(source)) if os.path.lexists(sidecar_of(source)) else {}
            self._tables[name] = read_confounds_table(source, metadata, main.timing.n_volumes)
        if not self._tables:
            empty = read_confounds_table(None, {}, main.timing.n_volumes)
            self._tables[job.run.default_confounds] = empty
        column = systemic(main)
        assert column is not None  # the caller has read the series of an earlier release's run
        for table in self._tables.values():
            table.columns[SYSTEMIC] = column.tolist()
            table.metadata[SYSTEMIC] = describe_systemic(main)

    def collector(self, anatomy: Anatomy, fit: StoredRun, workers: Workers) -> RegionSignals | None:
        """Return what gathers the signals of the anatomy's series, if a column needs any."""
        if not (wanted := {region for table in self._tables.values() for region in table.regions}):
            return None
        try:
            image = read_volume_header(self._job.run.series[anatomy.series])
            mask = read_mask(anatomy.mask, image)[0] if anatomy.mask else fit.space.mask
        except InputError as error:
            log.warning("No confound is computed again, because of %s", error)
            return None
        regions = confound_regions(Grid(mask, image.affine_mm), anatomy.tissue, wanted)
        kept = np.logical_and.reduce([table.kept for table in self._tables.values()])
        kept[list(self._model.dropped)] = False
        return RegionSignals(regions, kept, workers)

    def write(self, signals: RegionSignals | None, series: Path | None) -> None:
        """Update and write each table, with a sidecar that accounts for every column."""
        target = self._job.target
        limits = [*_stated_limits(self._job.dataset.image_roots[0]), USUAL_OUTLIER_LIMITS]
        for name, table in self._tables.items():
            update_confounds(table, signals, self._model, limits)
            unchanged = table.columns.keys() & (table.given.header if table.given else ())
            unchanged -= {*table.recomputed, *table.not_recomputed}
            account = {
                "CleanedBy": CLEANED_BY,
                "DenoisingMethod": target.method,
                "ComputedFrom": f"bids::{series.as_posix()}" if signals and series else None,
                "Recomputed": table.recomputed,
                "NotRecomputed": table.not_recomputed,
                "Unchanged": [each for each in table.columns if each in unchanged],
            }
            table.write(target.dest / name)
            write_sidecar(target.dest / sidecar_of(name), table.metadata | {EXPORT_KEY: account})
            kinds = (re.sub(r"_?(\d+$|derivative1|power2)", "", n) for n in table.not_recomputed)
            if names := listed(dict.fromkeys(kinds)):
                log.warning("%s: not computed again, as its sidecar says: %s.", name.name, names)


def _stated_limits(root: Path) -> list[tuple[float, float]]:
    """Read the limits of motion outliers, from the methods text that fMRIPrep writes."""
    with suppress(InputError):
        found = _STATED_LIMITS.findall(read_text(root / "logs" / "CITATION.md"))
        return [(float(displacement), float(dvars)) for displacement, dvars in found]
    return []
