"""Completes a plan with the reasons for a new fit that only the side files' content shows."""

from lca_pipeline.derivatives.review import read_review
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.pipeline.guards import refuse_another_image, refuse_to_lose
from lca_pipeline.pipeline.plan import Action, Plan
from lca_pipeline.pipeline.request import Request
from lca_pipeline.pipeline.side_files import Context, read_context


def examine(request: Request, plan: Plan) -> tuple[Context, Plan, Review]:
    """Read all but the series, and refuse a new fit that would cost the user something."""
    context = read_context(request, plan.settings, plan.origin)
    if plan.action is Action.UPDATE and (reason := _entered_the_fit(context, plan)):
        plan = plan.refitting(reason)
    review = read_review(request.paths, plan.earlier)
    if plan.changes_fit:
        refuse_another_image(request, plan)
        refuse_to_lose(review, request.paths, plan.reason)
    return context, plan, review


def _entered_the_fit(context: Context, plan: Plan) -> str:
    """Return why new confounds or a new timing call for a new fit, if they do."""
    settings, earlier = plan.settings, plan.earlier
    if not earlier:
        return ""
    if settings.dummy_scans == "auto" and context.confounds.non_steady != earlier.flagged_volumes:
        return "the confounds flag other dummy volumes"
    if settings.high_pass and context.timing.repetition_time != earlier.repetition_time:
        return "the repetition time changed, and the high-pass filter with it"
    return ""
