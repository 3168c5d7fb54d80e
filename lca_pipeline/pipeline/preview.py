"""`--dry-run`: what a run would come to, as far as that shows without reading its series."""

import numpy as np

from lca_pipeline.errors import InputError, Notice
from lca_pipeline.fmri.fitting.prepare import drift_basis
from lca_pipeline.fmri.screening.volumes import dummy_volumes
from lca_pipeline.io.images.masks import read_mask
from lca_pipeline.io.images.memory import require_memory
from lca_pipeline.pipeline.describe import atlas_for
from lca_pipeline.pipeline.examine import examine
from lca_pipeline.pipeline.plan import Action, Plan
from lca_pipeline.pipeline.request import Request
from lca_pipeline.pipeline.side_files import Context
from lca_pipeline.settings import Settings


def preview(request: Request, plan: Plan) -> tuple[Plan, tuple[Notice, ...]]:
    """Return the plan and the warnings that the inputs lead to, or raise what the run would."""
    context, plan, _ = examine(request, plan)
    image, path = context.image, request.inputs.mask
    mask, warnings = read_mask(path, image) if path else (np.ones(image.shape, bool), ())
    if plan.action is Action.FIT:
        require_memory(image, int(mask.sum()) if path else 0)
        _require_rank(context, plan.settings, int(mask.sum()))
    if request.settings.atlas:
        atlas = atlas_for(plan.settings, image.space(mask), context.origin, image)
        warnings += atlas.warnings if atlas else ()
    return plan, context.warnings + warnings


def _require_rank(context: Context, settings: Settings, n_columns: int) -> None:
    """Refuse a fit that is impossible even if screening leaves out nothing further."""
    n_volumes, flagged = context.timing.n_volumes, context.confounds.non_steady
    dummies = dummy_volumes(np.empty((n_volumes, 0), np.float32), settings.dummy_scans, flagged)
    kept = np.delete(np.arange(n_volumes), dummies.volumes)
    rank = len(kept) - 1 - drift_basis(context.timing, kept, settings.high_pass).shape[1]
    if n_columns <= len(kept):
        cause = f"A fit of {len(kept)} volumes needs more voxels than the mask's {n_columns}"
        raise InputError(cause, "Check that the mask covers the brain")
    if not context.mixing and settings.n_components != "auto" and settings.n_components > rank:
        cause = f"{settings.n_components} components were asked for, but the rank is at most {rank}"
        raise InputError(cause, f"Set --n-components to {rank} or fewer")
