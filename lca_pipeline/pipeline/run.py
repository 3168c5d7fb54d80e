"""Brings one run up to date: fit, describe, label and write, from the stage that its plan names."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lca_pipeline.derivatives.read import read_copies, read_run
from lca_pipeline.derivatives.record import Record
from lca_pipeline.derivatives.stored import StoredRun
from lca_pipeline.derivatives.upgrade import with_latest_features
from lca_pipeline.errors import Notice, OutputError
from lca_pipeline.fmri.classifier.model import NamedClassifier
from lca_pipeline.fmri.maps.atlas import Atlas
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.labels import LabelFile
from lca_pipeline.io.tedana import echoes_beside
from lca_pipeline.lca.options import Progress
from lca_pipeline.pipeline.classify import classifier_for, labels_of
from lca_pipeline.pipeline.describe import atlas_for, describe, relabel, with_networks
from lca_pipeline.pipeline.edits import Review, another_fit, read_review, refuse_to_lose, set_aside
from lca_pipeline.pipeline.fit import current_fit
from lca_pipeline.pipeline.plan import Action, Plan
from lca_pipeline.pipeline.publish import publish
from lca_pipeline.pipeline.relabel.label_files import require_same_fit
from lca_pipeline.pipeline.relabel.stored_runs import locate_bold, with_series
from lca_pipeline.pipeline.request import Request, Revision
from lca_pipeline.pipeline.side_files import Context, read_context
from lca_pipeline.settings.options import Stage
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import log


def process(
    request: Request | Revision, plan: Plan, threads: int, progress: Progress
) -> tuple[Action, Record]:
    """Carry out a run's plan. The caller holds its lock."""
    paths, settings = request.paths, plan.settings
    atlas, classifier = _own_copies(request, plan)
    classifier = classifier or classifier_for(settings)
    if isinstance(request, Request) and plan.redoes(Stage.DESCRIBE):
        context, plan, review = examine(request, plan)
        plan.announce(paths.stem)
        _warn(paths.stem, context.warnings)  # now, so that nobody waits for a fit with a wrong TR
        _advise(request, context)
        fit, plan = current_fit(request, context, plan, review, threads, progress)
        progress("Describing", 0)
        run, like, said = describe(fit, context, paths, settings), context.image, context.warnings
    else:
        review = read_review(paths, plan.earlier)
        plan.announce(paths.stem)
        run = replace(read_run(paths.record), settings=settings, origin=plan.origin)
        like, said = read_header(paths.mask), run.input_warnings + run.decomposition.warnings

    is_new = plan.action is Action.FIT
    run = _labelled(replace(run, classifier=classifier), request, plan, review)
    if atlas is None or is_new:
        atlas = atlas_for(settings, run.space, run.origin, like)
    run, bold = _with_series(with_networks(run, atlas), request)

    progress("Writing", 0)
    siblings = [Path(file.path) for file in run.origin.files("sibling")]
    record = publish(run, bold, siblings, like, is_new, threads)
    _warn(paths.stem, (warning for warning in record.warnings if warning not in said))
    return plan.action, record


def examine(request: Request, plan: Plan) -> tuple[Context, Plan, Review]:
    """Read all but the series, and refuse a new fit that would cost the user something."""
    context = read_context(request, plan.settings, plan.origin)
    if plan.action is Action.UPDATE and (reason := _entered_the_fit(context, plan)):
        plan = plan.refitting(reason)
    review = read_review(request.paths, plan.earlier)
    if plan.changes_fit:
        _refuse_another_image(request, plan)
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


def _refuse_another_image(request: Request, plan: Plan) -> None:
    """Refuse to replace the result of another image of the same name, outside BIDS."""
    if request.subject or not plan.earlier:
        return
    other, now = (origin.files("bold")[0] for origin in (plan.earlier.origin, plan.origin))
    is_another = other.path != now.path and other.fingerprint != now.fingerprint
    if is_another and fingerprint(Path(other.path)) == other.fingerprint:
        raise OutputError(
            f"is the result of another image with the same name, {other.path}",
            "Give each image an output folder of its own, or replace it with --overwrite",
            request.paths.record,
        )


def _own_copies(
    request: Request | Revision, plan: Plan
) -> tuple[Atlas | None, NamedClassifier | None]:
    """Return the run's copies of its atlas and its classifier, where the user gave no other."""
    given = request.settings.model_fields_set
    keeps_atlas = plan.settings.atlas and "atlas" not in given
    keeps_classifier = plan.settings.classifier and "classifier" not in given
    if keeps_atlas or keeps_classifier:
        with suppress(OutputError):
            atlas, classifier = read_copies(request.paths)
            return atlas if keeps_atlas else None, classifier if keeps_classifier else None
    return None, None


def _labelled(run: StoredRun, request: Request | Revision, plan: Plan, review: Review) -> StoredRun:
    """Lay the person's review over the automatic labels, which are redone only if out of date."""
    if review.fit_id != run.fit_id:
        if review.is_applied and plan.action is not Action.FIT:
            raise another_fit(review.fit_id, run.paths.metrics)
        if review.is_applied:
            found = run.decomposition
            warnings = (*found.warnings, set_aside(review, run.paths))
            run = replace(run, decomposition=replace(found, warnings=warnings))
        review = Review()
    stored = {name: list(run.metrics.get(name, ())) for name in ("auto_label", "auto_reason")}
    if plan.redoes(Stage.LABEL):
        run = with_latest_features(run)
    automatic = labels_of(run) if plan.redoes(Stage.LABEL) else stored
    hold = True
    if isinstance(request, Revision):
        if request.label_file:
            review = review.with_file(_checked(request.label_file, run), automatic["auto_label"])
            log.info("%s: %s", run.stem, review.agreement(automatic["auto_label"]))
        # Rules that come with a run's first edits are part of that review.
        is_first = plan.earlier and plan.earlier.reviewed_noise is None
        hold = not (request.override_review or (is_first and plan.redoes(Stage.LABEL)))
    edits = review.edits_over(automatic["auto_label"], hold)
    return relabel(replace(run, reviewed_noise=review.reviewed_noise), edits, automatic)


def _checked(file: LabelFile, run: StoredRun) -> LabelFile:
    require_same_fit(file, run)  # again, as another job may have refitted it while we waited
    is_checked = file.fit_id or file.is_tedanas or run.origin.files("mixing")
    if not is_checked and file.path.stat().st_mtime < run.paths.fit_arrays.stat().st_mtime:
        log.warning("%s is older than the fit: check that it labels these components.", file.path)
    return file


def _with_series(run: StoredRun, request: Request | Revision) -> tuple[StoredRun, Path | None]:
    """Return the run and its series. A revision looks for that only if it is to be denoised."""
    if isinstance(request, Request):
        return run, request.inputs.bold
    if not run.settings.denoising_method:
        return run, None
    bold = locate_bold(run.origin, request.moved)
    return replace(run, origin=with_series(run.origin, bold, run.settings.denoise_all_spaces)), bold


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
