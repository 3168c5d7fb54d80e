"""Brings one run up to date: fit, describe, label and write, from the stage that its plan names."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lca_pipeline.derivatives.measures import Measures
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import Record
from lca_pipeline.derivatives.stored import StoredRun, with_review
from lca_pipeline.derivatives.upgrade.runs import with_all_measures
from lca_pipeline.errors import Notice, OutputError
from lca_pipeline.fmri.classifier.model import NamedClassifier
from lca_pipeline.fmri.labels.review import Review
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.images.image import ImageInfo
from lca_pipeline.io.tedana import echoes_beside
from lca_pipeline.lca.options import Progress
from lca_pipeline.pipeline.classify import classifier_for
from lca_pipeline.pipeline.describe import atlas_for, describe, relabel, with_networks
from lca_pipeline.pipeline.examine import examine
from lca_pipeline.pipeline.fit import current_fit
from lca_pipeline.pipeline.guards import set_aside
from lca_pipeline.pipeline.plan import Action, Plan
from lca_pipeline.pipeline.publish import publish
from lca_pipeline.pipeline.request import Request
from lca_pipeline.pipeline.side_files import Context
from lca_pipeline.settings.options import Stage
from lca_pipeline.system.console import log


def process(
    request: Request, plan: Plan, threads: int, progress: Progress
) -> tuple[Action, Record]:
    """Carry out the plan of a run that `run` or `fit` found. The caller holds its lock."""
    paths, bold = request.paths, request.inputs.bold
    if not plan.redoes(Stage.DESCRIBE):
        run = resumed(plan)
        progress("Writing", 0)
        return plan.action, finish(run, plan, bold, read_header(paths.mask), threads)
    classifier = _classifier(plan)
    context, plan, review = examine(request, plan)
    plan.announce()
    _warn(paths.stem, context.warnings)  # now, so that nobody waits for a fit with a wrong TR
    _advise(request, context)
    fit, plan = current_fit(request, context, plan, review, threads, progress)
    progress("Describing", 0)
    run = replace(describe(fit, context, paths, plan.settings, threads), classifier=classifier)
    run = _reviewed(relabel(run), review)
    progress("Writing", 0)
    return plan.action, finish(run, plan, bold, context.image, threads, context.warnings)


def resumed(plan: Plan) -> StoredRun:
    """Read a stored run under the plan's settings, and label it again if they call for that."""
    run = replace(read_run(plan.paths.record), settings=plan.settings, origin=plan.origin)
    plan.announce()
    if not plan.redoes(Stage.LABEL):
        return run
    return relabel(replace(with_all_measures(run), classifier=_classifier(plan)))


def finish(
    run: StoredRun,
    plan: Plan,
    bold: Path | None,
    like: ImageInfo,
    threads: int,
    said: tuple[Notice, ...] | None = None,
) -> Record:
    """Write a labelled run, and log its warnings but for those `said`, by default the fit's."""
    record = publish(with_networks(run, _atlas(run, plan, like)), plan, bold, like, threads)
    said = run.input_warnings + run.decomposition.warnings if said is None else said
    _warn(run.stem, (warning for warning in record.warnings if warning not in said))
    return record


def _reviewed(run: StoredRun, review: Review) -> StoredRun:
    """Give the run its review or, after --overwrite, keep a copy of the earlier fit's."""
    if review.fit_id == run.fit_id:
        return with_review(run, review)
    if not review.decisions:
        return run
    warnings = (*run.decomposition.warnings, set_aside(review, run.paths))
    return replace(run, decomposition=replace(run.decomposition, warnings=warnings))


def _classifier(plan: Plan) -> NamedClassifier | None:
    """Return the run's own copy of its classifier, unless the user gave one or it is lost."""
    if plan.settings.classifier and "classifier" not in plan.given:
        with suppress(OutputError):
            return Measures(plan.paths).classifier or classifier_for(plan.settings)
    return classifier_for(plan.settings)


def _atlas(run: StoredRun, plan: Plan, like: ImageInfo) -> Atlas | None:
    """Return the run's own copy of its atlas, unless the user gave one or the fit is new."""
    if plan.settings.atlas and "atlas" not in plan.given and plan.action is not Action.FIT:
        with suppress(OutputError):
            if atlas := Measures(plan.paths).atlas:
                return atlas
    return atlas_for(plan.settings, run.space, run.origin, like)


def _advise(request: Request, context: Context) -> None:
    """Say what the labels lack, and what could improve them."""
    stem = request.paths.stem
    if context.confounds.motion is None:
        log.info("%s: there are no motion parameters, so the labels do without", stem)
    if len(echoes := echoes_beside(request.inputs.bold)) > 1:
        log.info(
            "%s: its %d echoes lie beside it. tedana can label our components by them: give it "
            "--mix %s, and its desc-tedana_metrics.tsv to `lca-fmri denoise --labels`",
            *(stem, len(echoes), request.paths.mixing),
        )


def _warn(stem: str, warnings: Iterable[Notice]) -> None:
    for warning in warnings:
        log.warning("%s: %s", stem, warning)
