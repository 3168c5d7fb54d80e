"""Brings one stored run up to date with new labels or outputs. Its side files are not read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lca_pipeline.derivatives.benefit import needs_series
from lca_pipeline.derivatives.handover import changed_labels
from lca_pipeline.derivatives.record import FORMAT_VERSION, Record, paths_of, read_record
from lca_pipeline.derivatives.stored import StoredRun, with_review
from lca_pipeline.errors import InputError, RefusedError
from lca_pipeline.fmri.labels.assign import NOISE
from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.labels import LabelFile
from lca_pipeline.pipeline.plan import Action, Change, Plan, plan_stored
from lca_pipeline.pipeline.publish import series_stand
from lca_pipeline.pipeline.relabel.agreement import warn_of_overruled
from lca_pipeline.pipeline.relabel.label_files import with_label_file
from lca_pipeline.pipeline.relabel.stored_runs import locate_bold, stem_of, with_series
from lca_pipeline.pipeline.request import MovedInputs
from lca_pipeline.pipeline.run import finish, resumed
from lca_pipeline.settings import Settings
from lca_pipeline.settings.options import Stage
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import locked


@dataclass(frozen=True)
class Revision:
    """What `denoise` asks of every selected run."""

    settings: Settings  # as given
    moved: MovedInputs
    override_review: bool = False  # the rules may change labels that a person did not edit


def revise(revision: Revision, threads: int, path: Path, files: Sequence[LabelFile] = ()) -> Record:
    """Revise the run whose record is at `path`, under its lock."""
    with locked(path.parent, stem_of(path)):
        record = read_record(path)
        plan = _plan(revision, path, record, files)
        if plan.action is Action.SKIP:
            log.info("%s: up to date", stem_of(path))
            return record
        run, bold = resumed(plan), None
        automatic = list(run.metrics["auto_label"])
        if revision.override_review:
            run = with_review(run, run.review.overridden_by(automatic))
        # Rules that are given with a run's first edits are part of that review.
        if run.review.decisions and not record.reviewed and plan.redoes(Stage.LABEL):
            run = with_review(run, run.review.overridden_by(automatic).with_labels({}, automatic))
        for file in files:
            run = _with_file(run, file)
        if run.settings.denoising_method and not series_stand(run, plan):
            bold = locate_bold(run.origin, revision.moved)
            origin = with_series(run.origin, bold, run.settings.denoise_all_spaces)
            run = replace(run, origin=origin)
        elif needs_series(run):  # labels can change without it
            bold = _input_if_there(record, revision)
        return finish(run, plan, bold, read_header(plan.paths.mask), threads)


def _plan(revision: Revision, path: Path, record: Record, files: Sequence[LabelFile]) -> Plan:
    plan = plan_stored(paths_of(path, record), revision.settings, record)
    # There can be no new fit here, so reading the run will report a lost file of the fit.
    changes = [c if c.stage >= Stage.LABEL else c._replace(stage=Stage.WRITE) for c in plan.changes]
    reasons = [f"{file.path.name} was given" for file in files]
    if saved := changed_labels(plan.paths.melodic):
        reasons.append(f"{saved.name} was saved over")
    if record.format_version < FORMAT_VERSION:
        reasons.append("an earlier release wrote it")
    wanted = [plan.paths.sample, *([plan.paths.task_maps] if plan.paths.design.exists() else [])]
    if any(file.name not in record.files for file in wanted) and _input_if_there(record, revision):
        reasons.append("what cleaning did is still to be measured")
    if revision.override_review:
        changes.append(Change(Stage.LABEL, "labels", "--override-review was given"))
    changes += [Change(Stage.WRITE, "output", reason) for reason in reasons]
    return replace(plan, changes=tuple(changes))


def _input_if_there(record: Record, revision: Revision) -> Path | None:
    with suppress(InputError):
        return locate_bold(record.origin, revision.moved)
    return None


def _with_file(before: StoredRun, file: LabelFile) -> StoredRun:
    """Apply a label file, and say how well the automatic labels agree with the result."""
    run = with_label_file(before, file)  # checks the fit again: another job may have replaced it
    warn_of_overruled(before, run, file)
    is_checked = file.fit_id or file.is_tedanas or run.origin.files("mixing")
    if not is_checked and file.path.stat().st_mtime < run.paths.fit_arrays.stat().st_mtime:
        cause = "It is older than the fit, so it may number the components of an earlier one"
        remedy = "If it does label these components, save it again (or `touch` it)"
        raise RefusedError(cause, remedy, file.path)
    noise, called = (run.metrics[name] == NOISE for name in ("label", "auto_label"))
    log.info(
        "%s: the automatic labels caught %d of your %d noise components, and kept %d of your %d "
        "signal ones",
        *(run.stem, sum(noise & called), sum(noise), sum(~noise & ~called), sum(~noise)),
    )
    return run
