"""A study on Slurm: an array over the participants that still need it, then the group step."""

import hashlib
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lca_pipeline import __version__
from lca_pipeline.derivatives import jobs
from lca_pipeline.derivatives.description import check_output_folder, describe_dataset
from lca_pipeline.derivatives.jobs import queued_participants
from lca_pipeline.derivatives.names import report_path
from lca_pipeline.errors import LcaError
from lca_pipeline.group import files as group
from lca_pipeline.group.dual import step as dual
from lca_pipeline.group.survey import runs_by_participant
from lca_pipeline.io.bids.dataset import RAW
from lca_pipeline.io.bids.layout import Dataset, RunInputs, Selection, list_participants
from lca_pipeline.pipeline.plan import Action, is_finished, plan_run, request_for
from lca_pipeline.pipeline.reports import report_is_current
from lca_pipeline.settings import Settings
from lca_pipeline.slurm import estimates, scheduler
from lca_pipeline.slurm.command import frozen_files, in_container, this_program
from lca_pipeline.slurm.estimates import Estimator, JobResources, in_turn, largest
from lca_pipeline.slurm.scheduler import check_time
from lca_pipeline.slurm.script import Call, SbatchOption, group_script, participant_script, value_of
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import counted, listed

_READERS = 8  # checking results mostly waits for a network file system


@dataclass(frozen=True)
class Study:
    bids_dir: Path
    dataset: Dataset
    selection: Selection
    output_dir: Path
    settings: Settings
    overwrite: bool = False


@dataclass(frozen=True)
class Cluster:
    """How the user wants the jobs run."""

    options: tuple[SbatchOption, ...] = ()  # they outrank our estimates
    max_concurrent: int | None = None
    image: Path | None = None
    max_tasks: int | None = None


@dataclass(frozen=True)
class _Array:
    record: jobs.ArrayRecord  # still without a job id
    options: list[SbatchOption]
    summary: str


def dry_run(study: Study, cluster: Cluster) -> str:
    """The array's script, or nothing if all are finished. Slurm is not asked what is queued."""
    jobs = _Jobs(study, cluster)
    labels = jobs.unfinished(queued=set())
    if not labels:
        log.info("Every participant is finished, so there is no script.")
        return ""
    array = jobs.array(labels, scheduler.DEFAULT_ARRAY_LIMIT)
    log.info("%s", array.summary)
    return participant_script(jobs.call, array.options, labels, array.record.n_tasks)


def submit(study: Study, cluster: Cluster) -> list[str]:
    """Queues what is neither finished nor queued, and returns what it did in sentences."""
    jobs = _Jobs(study, cluster)
    scheduler.require_slurm()
    with locked(jobs.folder, "submit"):
        # The queue comes first: a task that ends in between is then still seen as queued.
        tasks, groups = scheduler.queued(jobs.name), scheduler.queued(f"{jobs.name}-group")
        queued = queued_participants(study.output_dir, set(tasks)) & jobs.runs.keys()
        labels = jobs.unfinished(queued)
        finished = len(jobs.runs) - len(queued) - len(labels)
        said = [f"Participants: {finished} finished, {len(queued)} queued, {len(labels)} to do."]
        if not labels and (groups or (not tasks and _page_is_current(study, list(jobs.runs)))):
            return [*said, "Nothing to submit."]
        array = jobs.array(labels, scheduler.array_limit()) if labels else None
        group_options = jobs.group_options()
        _check_times(array, group_options, cluster)
        describe_dataset(study.output_dir, study.dataset.roots)
        earlier = list(dict.fromkeys(job for job, _ in tasks + groups))
        if array:
            earlier.append(job := jobs.submit_array(array))
            said.append(f"Submitted job {job} for {listed([f'sub-{x}' for x in labels])}.")
            said.append(array.summary)
        job = jobs.submit_group(group_options, earlier)
        said.append(f"Submitted job {job} for the group step. It asks for {_asked(group_options)}.")
    return [*said, f"Scripts and logs: {jobs.folder}"]


def _check_times(array: _Array | None, group: list[SbatchOption], cluster: Cluster) -> None:
    partitions = scheduler.partitions()
    again = ", and submit again if a task is stopped: finished runs are kept. Or raise --nprocs"
    is_ours = value_of(cluster.options, "--time") is None
    if array:
        shared = array.record.n_tasks < len(array.record.participants) and cluster.max_tasks
        again += " or --max-tasks" if shared else ""
        check_time("Each task", array.options, partitions, again if is_ours else None)
    check_time("The group step", group, partitions, "" if is_ours else None)


def _asked(options: Sequence[SbatchOption]) -> str:
    shown = ("--cpus-per-task", "--mem", "--mem-per-cpu", "--mem-per-gpu", "--time")
    return " ".join(f"{name}={value}" for name in shown if (value := value_of(options, name)))


class _Jobs:
    """The scripts of one call, with their resources."""

    def __init__(self, study: Study, cluster: Cluster) -> None:
        check_output_folder(study.output_dir, study.dataset.roots)
        self._study, self._cluster = study, cluster
        self.runs, unreadable = runs_by_participant(study.dataset, study.selection)
        for label, error in unreadable.items():
            log.warning("sub-%s is left out. %s", label, error)
        self._estimator = Estimator(study.settings)
        self.folder = study.output_dir / jobs.LOG_FOLDER
        # Job ids come round again; with the name, an id is surely that of our record.
        self.name = f"lca-fmri-{hashlib.sha256(os.fsencode(study.output_dir)).hexdigest()[:6]}"
        self.call = _call(study, cluster, [run for runs in self.runs.values() for run in runs])

    def unfinished(self, queued: set[str]) -> list[str]:
        labels = [label for label in self.runs if label not in queued]
        if self._study.overwrite:
            return labels
        log.info("Checking the results of %s", counted(len(labels), "participant"))
        with ThreadPoolExecutor(_READERS) as readers:
            finished = list(readers.map(self._is_finished, labels))
        return [label for label, done in zip(labels, finished, strict=True) if not done]

    def array(self, labels: Sequence[str], limit: int) -> _Array:
        cluster, n_tasks = self._cluster, min(len(labels), limit, self._cluster.max_tasks or limit)
        needs, seconds = zip(*map(self._participant_need, labels), strict=True)
        record = jobs.ArrayRecord("", tuple(labels), n_tasks, seconds, self._conditions())
        pace, n_measured = estimates.measured_pace(self._study.output_dir, record.conditions)
        need = largest([in_turn(needs[task::n_tasks]) for task in range(n_tasks)])
        at_once = f"%{cluster.max_concurrent}" if cluster.max_concurrent else ""
        need = need._replace(seconds=need.seconds * pace)
        tasks = SbatchOption("--array", f"0-{n_tasks - 1}{at_once}")
        options = self._options(self.name, need, jobs.TASK_LOG, tasks)
        summary = f"Each of its {n_tasks} tasks" if n_tasks > 1 else "Its one task"
        if n_tasks < len(labels):
            summary += f" takes up to {math.ceil(len(labels) / n_tasks)} participants in turn, and"
        summary += f" asks for {_asked(options)}."
        if n_measured and not value_of(cluster.options, "--time"):
            summary += f" The time follows that of {n_measured} finished participants."
        return _Array(record, options, summary)

    def submit_array(self, array: _Array) -> str:
        record = array.record
        script = participant_script(self.call, array.options, record.participants, record.n_tasks)
        job = scheduler.sbatch(script, array.options, self.folder, "participants")
        jobs.write_record(self._study.output_dir, replace(record, job=job))
        return job

    def group_options(self) -> list[SbatchOption]:
        """It covers every participant, so that fixing one keeps the others on the page."""
        study, runs = self._study, list(self.runs.values())
        n_runs = max(map(len, runs)) * len(list_participants(study.dataset))
        task = largest([self._estimator.run(run) for each in runs[:20] for run in each])
        need = estimates.group_resources(n_runs, task, study.settings)
        return self._options(f"{self.name}-group", need, jobs.GROUP_LOG)

    def submit_group(self, options: list[SbatchOption], after: list[str]) -> str:
        if after:
            options = [option for option in options if option.name != "--dependency"]
            options.append(SbatchOption("--dependency", ":".join(["afterany", *after])))
        try:
            return scheduler.sbatch(group_script(self.call, options), options, self.folder, "group")
        except LcaError as error:
            state = "The participants are queued or finished, but not the group step"
            raise LcaError(f"{state}. {error.cause}", error.remedy) from None

    def _participant_need(self, label: str) -> tuple[JobResources, float]:
        """With the seconds to set the measured ones against: none, unless a run is to be fitted."""
        study, needs, has_fit = self._study, [], False
        for run in self.runs[label]:
            request = request_for(
                run, study.output_dir, study.settings, Dataset({}), study.overwrite
            )
            action = Action.FIT
            with suppress(LcaError):
                action = plan_run(request).action
            need = self._estimator.run(run, action is Action.FIT)
            needs.append(need._replace(seconds=0) if action is Action.SKIP else need)
            has_fit |= action is Action.FIT
        return in_turn(needs), round(in_turn(needs).seconds * has_fit, 1)

    def _conditions(self) -> str:
        """Times that were measured under other conditions say nothing of these."""
        settings, partition = self._study.settings, value_of(self._cluster.options, "--partition")
        facts = (__version__, settings.of_fit(), settings.task_id, settings.space, partition)
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]

    def _is_finished(self, label: str) -> bool:
        output_dir, settings = self._study.output_dir, self._study.settings
        done = all(is_finished(run, output_dir, settings) for run in self.runs[label])
        return done and report_is_current(output_dir, label)

    def _options(
        self, name: str, need: JobResources, log: str, *more: SbatchOption
    ) -> list[SbatchOption]:
        given = {option.name for option in self._cluster.options}
        given |= {"--mem"} if given & {"--mem-per-cpu", "--mem-per-gpu"} else set()
        ours = [
            SbatchOption("--job-name", name),
            *more,
            SbatchOption("--ntasks", "1"),
            SbatchOption("--cpus-per-task", str(self._study.settings.nprocs or 1)),
            SbatchOption("--mem", need.slurm_memory),
            SbatchOption("--time", need.slurm_time),
            SbatchOption("--output", log),
        ]
        return [option for option in ours if option.name not in given] + [*self._cluster.options]


def _call(study: Study, cluster: Cluster, runs: list[RunInputs]) -> Call:
    bids_dir, roots = study.bids_dir.resolve(), study.dataset.roots
    options = [
        f"--derivatives={name}={root}"
        for name, root in roots.items()
        if name != RAW and (root != bids_dir or len(study.dataset.derivatives) > 1)
    ]
    options += ["--overwrite"] if study.overwrite else []
    files = frozen_files(study.settings, study.selection.filter_file)
    call = Call(this_program(), bids_dir, study.output_dir, tuple(options), files)
    if cluster.image is None:
        return call
    folders = [bids_dir, *roots.values()]
    for file in (study.settings.atlas, study.settings.classifier, study.settings.group_maps):
        if file and not Path(file).is_relative_to(study.output_dir):
            folders.append(Path(file).parent)
    return replace(call, program=in_container(cluster.image, folders, runs, study.output_dir))


def _page_is_current(study: Study, labels: list[str]) -> bool:
    if study.settings.dual_regression and not dual.is_current(study.output_dir, study.settings):
        return False
    is_asked = "group_components" in study.settings.model_fields_set
    if is_asked and not group.has_components(study.output_dir, study.settings.group_components):
        return False
    page = study.output_dir / group.PAGE
    reports = [report_path(study.output_dir, label) for label in labels]
    return page.is_file() and all(
        report.stat().st_mtime <= page.stat().st_mtime for report in reports if report.is_file()
    )
