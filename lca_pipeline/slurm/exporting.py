"""`submit --export`: which folder and method the tasks export with."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from lca_pipeline.export.command import exported_participants, target_for
from lca_pipeline.export.destination import check_destination, method_beside
from lca_pipeline.slurm.progress import Export, Study


def with_export(study: Study, dest: Path) -> Study:
    """Add an export, and refuse now what each task would refuse only after its fits."""
    check_destination(dest, study.output_dir, study.dataset.roots.values())
    method = method_beside(study.settings.denoising_method, dest)
    target = replace(target_for(study.output_dir, dest, method), space=study.selection.space)
    current = partial(exported_participants, target, study.selection)
    return replace(study, export=Export(dest, method, current))
