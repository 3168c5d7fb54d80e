"""Brings one run of an export up to date.

A file is deleted only once its successor is whole, or with its participant. One that is out of
date and has no successor is set aside.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from lca_pipeline.derivatives.freshness import changed_files, differences
from lca_pipeline.errors import LcaError, RefusedError
from lca_pipeline.export.changes import Changes, require_real_folders
from lca_pipeline.export.destination import holding_method
from lca_pipeline.export.inventory import sidecar_of
from lca_pipeline.export.ledger import Entries, Ledger
from lca_pipeline.export.plan import (
    ExportPlan,
    MissingSeriesError,
    RunExport,
    cleaning_by,
    concerns_of,
    known_sources,
    plan_export,
    usable_fits,
)
from lca_pipeline.system.atomic import own_partial_files, transaction
from lca_pipeline.system.checksums import fingerprint
from lca_pipeline.system.console import explain, log
from lca_pipeline.system.locks import locked

WRITTEN, CURRENT, KEPT, LEFT_OUT, REMOVED = "denoised", "up to date", "kept", "left out", "removed"
_GONE = "Its participant is no longer in the dataset"


@dataclass
class RunOutcome:
    name: str
    state: str = CURRENT
    is_failure: bool = False
    left_out: list[str] = field(default_factory=list)  # single series of a run that is exported
    concerns: list[str] = field(default_factory=list)  # their kinds
    changes: dict[str, str] = field(default_factory=dict)


def export_run(job: RunExport, threads: int, _: object = None) -> RunOutcome:
    """Write the run's files if they are out of date. Any error becomes its outcome."""
    try:
        with _holding(job) as update:
            return update.leave() if job.is_gone else update.refresh(threads)
    except Exception as error:
        return after_failure(job, explain(error))


def after_failure(job: RunExport, error: LcaError) -> RunOutcome:
    """Keep the run's earlier files if nothing shows them to be out of date, or set them aside."""
    try:
        with _holding(job) as update:
            return update.keep_or_set_aside(error)
    except LcaError as second:
        also = "" if str(second) == str(error) else f" Its earlier files remain: {second}"
        log.error("%s is left out. %s%s", job.run.name, error, also)
        return RunOutcome(job.run.name, LEFT_OUT, is_failure=True)


def set_aside(job: RunExport) -> None:
    """Take the run out of the readers' sight. It is deleted once it has been written again."""
    with _holding(job) as update:
        update.set_aside()


def seems_current(job: RunExport) -> bool:
    """Whether the run's exported files are all there and follow its labels. No image is read."""
    earlier = Ledger(job.target.dest, "runs", job.run.name).read()
    is_whole = all((job.target.dest / name).exists() for name in earlier.files)
    if is_whole and not earlier.left_out and all(s.name in earlier.inputs for s in job.run.series):
        with suppress(LcaError):
            return earlier.cleaning == cleaning_by(usable_fits(job), job.target.method)
    return False


@contextmanager
def _holding(job: RunExport) -> Iterator["_Update"]:
    """Keep other jobs off the run, and remove the partial files of one that was killed."""
    ledger = Ledger(job.target.dest, "runs", job.run.name)
    require_real_folders(ledger.dest, [job.run.default_confounds])
    with ExitStack() as stack:
        if not job.target.dry_run:
            stack.enter_context(locked(*ledger.lock))
            stack.enter_context(own_partial_files(ledger.dest / job.run.folder, ledger.path.name))
        yield _Update(job, ledger)


class _Update:
    def __init__(self, job: RunExport, ledger: Ledger) -> None:
        self.job, self.ledger, self.dest = job, ledger, ledger.dest
        self.earlier, self.changes = ledger.read(), Changes(job.target)
        self.outcome = RunOutcome(job.run.name, changes=self.changes.made)
        self.name = job.run.name
        # The series come first, so that none is ever left without its confounds.
        names = {*(path.as_posix() for path in job.run.rewritten), *self.earlier.files}
        self.names = sorted(names, key=lambda name: (_is_text(name), name))

    def refresh(self, threads: int) -> RunOutcome:
        fits = usable_fits(self.job)
        plan = plan_export(self.job, fits)
        now = Entries(cleaning=cleaning_by(fits, self.job.target.method), inputs=plan.inputs)
        if not self.earlier.is_contradicted_by(now):
            self._restore()
        if reason := next(self._reasons_to_write(now), ""):
            again = f" again, because {reason}" if self.earlier.files else ""
            log.info("%s: denoising%s", self.name, again)
            self.outcome.state = WRITTEN
            if self.job.target.dry_run:
                self._list_changes(plan, now)
            else:
                self._write(plan, now, threads)
        else:
            log.info("%s: up to date", self.name)
            now = self.earlier
        for series, cause in now.left_out.items():
            log.error("%s is left out. %s", series, cause)
        self.outcome.left_out = list(now.left_out)
        self.outcome.concerns = list(concerns_of(fits[0].record))
        return self.outcome

    def keep_or_set_aside(self, error: LcaError) -> RunOutcome:
        # A refusal means that another export changed the method, and now owns the files.
        if not isinstance(error, RefusedError):
            if self.earlier.files and not self.earlier.is_contradicted_by(known_sources(self.job)):
                self._restore()
                self.outcome.state = KEPT
            else:
                self.set_aside()
        if self.outcome.state == KEPT and not self._missing():
            self.outcome.is_failure = not isinstance(error, MissingSeriesError)
            level = log.error if self.outcome.is_failure else log.warning
            level("%s is kept as it was exported, and cannot be made again. %s", self.name, error)
        else:
            self.outcome.state, self.outcome.is_failure = LEFT_OUT, True
            log.error("%s is left out. %s", self.name, error)
        return self.outcome

    def leave(self) -> RunOutcome:
        """Take out the run of a participant who left the input. It is deleted with its results."""
        self.set_aside()
        if self.job.results:
            remedy = "An empty folder of its name restores it, and deleting its results deletes it"
            log.error("%s is left out. %s. %s.", self.name, _GONE, remedy)
            self.outcome.state, self.outcome.is_failure = LEFT_OUT, True
            return self.outcome
        for name, mark in self.earlier.files.items():
            if self.job.target.dry_run or os.path.lexists(self.changes.aside(name, mark)):
                self.changes.delete(self.changes.aside(name, mark))
                self.changes.made[name] = "remove"
        self.changes.delete(self.ledger.path)
        self.outcome.state = REMOVED
        return self.outcome

    def set_aside(self) -> None:
        for name in self.names:
            self.changes.set_aside(name)

    def _missing(self) -> list[str]:
        absent = (name for name in self.earlier.files if not (self.dest / name).exists())
        return [name for name in absent if self.changes.made.get(name) != "restore"]

    def _restore(self) -> None:
        if missing := self._missing():
            with holding_method(self.job.target):
                self.changes.restore({name: self.earlier.files[name] for name in missing})

    def _lacks_inputs(self, now: Entries) -> bool:
        return bool(self.earlier.inputs.keys() - now.inputs.keys())

    def _reasons_to_write(self, now: Entries) -> Iterator[str]:
        """Say what is out of date. An input that is gone is no reason, nor then a new release."""
        earlier = self.earlier
        for key in differences(earlier.cleaning, now.cleaning):
            if key in earlier.cleaning or not self._lacks_inputs(now):
                yield f"{key} changed"
        for name in differences(earlier.inputs, earlier.inputs | now.inputs):
            yield f"{name} changed"
        for path, state in changed_files(self.dest, earlier.files):
            if path.relative_to(self.dest).as_posix() not in self.changes.made:  # not restored
                yield f"{path.name} {state}"

    def _lasting(self, now: Entries) -> dict[str, str]:
        """Return the earlier files that must stay, as they are right and an input is gone."""
        if self.earlier.is_contradicted_by(now) or not self._lacks_inputs(now):
            return {}
        files = self.earlier.files.items()
        return {name: mark for name, mark in files if fingerprint(self.dest / name) == mark}

    def _list_changes(self, plan: ExportPlan, now: Entries) -> None:
        series = [file for file in plan.sidecars if file.name in now.inputs]
        files = [*series, *(self.job.run.confounds or [self.job.run.default_confounds])]
        written = [path.as_posix() for file in files for path in (file, sidecar_of(file))]
        lasting = self._lasting(now)
        for name in (name for name in self.names if name not in lasting):
            self.changes.set_aside(name)
        for name in (name for name in written if name not in lasting):
            is_ours = fingerprint(self.dest / name) == self.earlier.files.get(name)
            if is_ours or name not in self.changes.made:
                self.changes.note_written(name)

    def _write(self, plan: ExportPlan, now: Entries, threads: int) -> None:
        """Stage the new files, set the earlier ones aside, rename, and only then delete."""
        from lca_pipeline.export.write import write_run

        lasting, lacks_inputs = self._lasting(now), self._lacks_inputs(now)
        with ExitStack() as stack, transaction() as pending:
            left_out = write_run(self.job, plan, threads)
            for name in lasting:
                if temporary := pending.staged.pop(self.dest / name, None):
                    temporary.unlink()
            staged = {p.relative_to(self.dest).as_posix(): t for p, t in pending.staged.items()}
            written = {name: fingerprint(temporary) for name, temporary in staged.items()}
            self._describe(now, written, lasting, left_out)
            self.ledger.write(now)
            # The ledger is renamed first and the series last, so a kill leaves none unaccounted.
            for name in sorted(staged, key=_is_text, reverse=True):
                pending.staged[self.dest / name] = pending.staged.pop(self.dest / name)
            present = {n: fingerprint(self.dest / n) for n in self.names if n not in lasting}
            for name in present:
                self.changes.remove_twin(name)  # slow, so not under the lock that all jobs share
            stack.enter_context(holding_method(self.job.target))
            for name, mark in present.items():
                self.changes.set_aside(name, mark)
        for name, mark in written.items():
            # A table that lost an input has a poorer successor, so it stays aside.
            ours = None if lacks_inputs and _is_text(name) else self.earlier.files.get(name)
            spare = [each for each in (mark, ours, now.inputs.get(Path(name).name)) if each]
            for each in spare:
                self.changes.delete(self.changes.aside(name, each))
            if name not in self.changes.made or present.get(name) in spare:
                self.changes.note_written(name)

    def _describe(self, now: Entries, written: dict, lasting: dict, left_out: dict) -> None:
        """Complete the new ledger's entries. Files that stay keep what they were made from."""
        stay = {Path(name).name for name in lasting}
        now.files = written | lasting
        now.left_out = {name: cause for name, cause in left_out.items() if name not in stay}
        if lasting:
            now.cleaning = self.earlier.cleaning
            lost = {Path(name).name for name in self.earlier.files} - stay
            now.inputs = {
                n: m for n, m in self.earlier.inputs.items() if n not in lost
            } | now.inputs


def _is_text(name: str) -> bool:
    return name.endswith((".json", ".tsv"))
