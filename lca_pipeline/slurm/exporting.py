"""`submit --export`: which folder and method the tasks export with."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from lca_pipeline.errors import UsageError
from lca_pipeline.export.command import exported_participants
from lca_pipeline.export.destination import check_destination, earlier_target
from lca_pipeline.export.ledger import ledgers
from lca_pipeline.slurm.progress import Export, Study


def with_export(study: Study, dest: Path) -> Study:
    """Add an export, and refuse now what each task would refuse only after its fits."""
    check_destination(dest, study.output_dir, study.dataset.roots.values())
    method, asked = earlier_target(dest, study.output_dir).method, study.settings.denoising_method
    if asked and method not in asked:
        if ledgers(dest, "runs"):
            remedy = f"Add {method} to --denoising-method, or choose a new folder"
            raise UsageError(f"holds runs that were denoised by {method}", remedy, dest)
        if len(asked) > 1:
            cause = f"An export has one method, and the usual {method} is not among those given"
            raise UsageError(cause, "Give one --denoising-method")
        method = asked[0]
    current = partial(exported_participants, study.output_dir, dest, study.selection, method)
    return replace(study, export=Export(dest, method, current))
