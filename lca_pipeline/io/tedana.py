"""tedana's table of components, and the echoes that it needs."""

import re
from pathlib import Path

from lca_pipeline.errors import InputError
from lca_pipeline.fmri.labels.assign import NOISE, SIGNAL, TEDANA_REASONS, Edit
from lca_pipeline.io.bids.names import parse_name, without
from lca_pipeline.io.bids.outside import existing
from lca_pipeline.io.tabular.tables import Table

COLUMNS = ("Component", "classification")
HEADER = re.compile(r"^(?=.*\bcomponent\b)(?!.*\blabel\b).*\bclassification\b", re.I | re.M)
_LABELS = {"rejected": NOISE, "accepted": SIGNAL, "ignored": SIGNAL}
_OF_ONE_IMAGE = ("echo", "part", "space", "cohort", "res", "den", "hemi", "desc")


def tedana_labels(table: Table) -> dict[int, Edit]:
    """Return the label of every component of a metrics table. tedana counts from 0, as we do."""
    labels: dict[int, Edit] = {}
    for row, (name, verdict) in enumerate(zip(*map(table.column, COLUMNS), strict=True)):
        if not (number := re.fullmatch(r"ica_(\d{1,6})", name, re.IGNORECASE)):
            remedy = "Give tedana's desc-tedana_metrics.tsv, whose components are like ICA_07"
            raise table.cell_error(row, "Component", "is no ICA component", remedy)
        if int(number[1]) in labels:
            raise table.cell_error(row, "Component", "is there twice", "Keep one row for it")
        if not (label := _LABELS.get(verdict.lower())):
            remedy = "Write accepted or rejected"
            raise table.cell_error(row, "classification", "is no final verdict", remedy)
        labels[int(number[1])] = Edit(label, TEDANA_REASONS[label])
    if not labels:
        raise InputError("The table has no rows", "Check that it was saved whole", table.path)
    return labels


def mixing_beside(metrics: Path) -> Path | None:
    """Find the time courses that tedana wrote with a metrics table, in either of its namings."""
    prefix = re.sub(r"(desc-tedana|ica)_metrics.*|^(?!.*_metrics).*", "", metrics.name)
    return existing(metrics.parent, f"{prefix}desc-ICA_mixing.tsv", f"{prefix}ica_mixing.tsv")


def echoes_beside(bold: Path) -> list[Path]:
    """List the preprocessed echoes of a combined series, as fMRIPrep's --me-output-echos has it."""
    own = parse_name(bold.name)
    if not own or "echo" in own.entities or "sub" not in own.entities:
        return []
    run = without(own.entities, *_OF_ONE_IMAGE)
    return [
        path
        for path in sorted(bold.parent.glob("sub-*_echo-*_bold.nii*"))
        if (name := parse_name(path.name)) and without(name.entities, *_OF_ONE_IMAGE) == run
    ]
