"""A study on Slurm: an array over the participants that still need it, then the group step."""

import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from lca_pipeline import __version__
from lca_pipeline.derivatives import jobs
from lca_pipeline.derivatives.description import check_output_folder, describe_dataset
from lca_pipeline.derivatives.jobs import queued_participants
from lca_pipeline.errors import LcaError
from lca_pipeline.group.survey import runs_by_participant
from lca_pipeline.io.bids.layout import list_participants
from lca_pipeline.pipeline.plan import Action
from lca_pipeline.slurm import estimates, scheduler
from lca_pipeline.slurm.command import call_for
from lca_pipeline.slurm.estimates import Estimator, JobResources, in_turn, largest
from lca_pipeline.slurm.progress import Study, Work, group_is_current, repeats, work_left
from lca_pipeline.slurm.scheduler import check_time
from lca_pipeline.slurm.script import SbatchOption, group_script, participant_script, value_of
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import counted, listed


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
    return participant_script(jobs.call, array.options, list(labels), array.record.n_tasks)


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
        if not labels and (groups or (not tasks and group_is_current(study, list(jobs.runs)))):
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
        self._estimator = Estimator()
        self.folder = study.output_dir / jobs.LOG_FOLDER
        # Job ids come round again; with the name, an id is surely that of our record.
        self.name = f"lca-fmri-{hashlib.sha256(os.fsencode(study.output_dir)).hexdigest()[:6]}"
        self.call = call_for(study, cluster.image)

    def unfinished(self, queued: set[str]) -> dict[str, Work]:
        runs = {label: runs for label, runs in self.runs.items() if label not in queued}
        log.info("Checking the results of %s", counted(len(runs), "participant"))
        left = work_left(self._study, runs)
        if not self._study.overwrite:
            for text in repeats(self._study.output_dir, left):
                log.warning("%s", text)
        return left

    def array(self, labels: Mapping[str, Work], limit: int) -> _Array:
        cluster, n_tasks = self._cluster, min(len(labels), limit, self._cluster.max_tasks or limit)
        needs, seconds = zip(*map(self._need, labels.values()), strict=True)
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
        task = largest([self._estimator.run(run, study.settings) for run in chain(*runs[:20])])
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

    def _need(self, work: Work) -> tuple[JobResources, float]:
        """With the seconds to set the measured ones against: none, unless a run is to be fitted."""
        needs = []
        for run, action, settings in work.runs:
            need = self._estimator.run(run, settings, action is Action.FIT)
            needs.append(need._replace(seconds=0) if action is Action.SKIP else need)
            if export := self._study.export:  # it cleans every series of the run
                every = {"denoising_method": (export.method,), "denoise_all_spaces": True}
                needs.append(self._estimator.run(run, settings.model_copy(update=every), False))
        has_fit = any(action is Action.FIT for _, action, _ in work.runs)
        return in_turn(needs), round(in_turn(needs).seconds, 1) if has_fit else 0

    def _conditions(self) -> str:
        """Times that were measured under other conditions say nothing of these."""
        settings, partition = self._study.settings, value_of(self._cluster.options, "--partition")
        facts = (__version__, settings.of_fit(), settings.task_id, settings.space, partition)
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]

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
