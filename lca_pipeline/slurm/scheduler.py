"""Slurm's commands, and its partitions' time limits."""

import math
import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lca_pipeline.derivatives.jobs import GROUP_LOG, TASK_LOG
from lca_pipeline.errors import LcaError, UsageError
from lca_pipeline.slurm.script import SbatchOption, value_of
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.console import log

_TIME = re.compile(r"(?:(\d+)-)?(\d+(?::\d+){0,2})")
# With these, Slurm may allow a job more than its partition does, or give it less than it asks.
_EXEMPTING = ("--qos", "--reservation", "--time-min")

DEFAULT_ARRAY_LIMIT = 1000  # Slurm's own default allows 1001
_TIMEOUT = 600  # sbatch retries by itself for minutes when the controller is busy
# The first two would hide jobs and partitions from us. The last is the memory of a job that we
# are called in, which our jobs would inherit beside their own.
_HIDDEN = ("SQUEUE_", "SINFO_", "SLURM_MEM_PER_")


class Partition(NamedTuple):
    name: str
    is_default: bool
    limit: str  # as Slurm writes it

    @property
    def minutes(self) -> float:
        return minutes(self.limit) or math.inf


def minutes(time: str) -> float | None:
    """Slurm's M, M:S, H:M:S, D-H, D-H:M or D-H:M:S, rounded up. None for anything else."""
    if time.lower() in ("infinite", "unlimited"):
        return math.inf
    if not (found := _TIME.fullmatch(time)):
        return None
    numbers = [int(number) for number in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(numbers) == 3 else (60, 1)
    seconds = 86400 * int(found[1] or 0) + sum(n * u for n, u in zip(numbers, units, strict=False))
    return math.ceil(seconds / 60)


def check_time(
    who: str, options: Sequence[SbatchOption], partitions: Sequence[Partition], remedy: str | None
) -> None:
    """Refuses a job above the limit, which Slurm would accept and leave waiting for ever.

    `remedy` is None if the user chose the time.
    """
    time = value_of(options, "--time") or ""
    asked = minutes(time)
    names = value_of(options, "--partition") or os.environ.get("SBATCH_PARTITION")
    chosen = [p for p in partitions if (p.name in names.split(",") if names else p.is_default)]
    # Of several, the job goes to any that allows it. sbatch refuses what we cannot make out.
    if not asked or not chosen or asked <= (best := max(chosen, key=lambda p: p.minutes)).minutes:
        return
    cause = f"{who} would ask for {time}, but the partition {best.name} allows only {best.limit}"
    exempting = [name for name in _EXEMPTING if value_of(options, name)]
    if exempting and remedy is None:
        log.warning("%s. Unless %s lifts that, see with squeue if it starts.", cause, exempting[0])
        return
    ways = [f"Give --sbatch-option=--time={best.limit}{remedy or ''}"]
    if longer := [p.name for p in partitions if p.minutes >= asked]:
        ways.append(f"Or choose a --partition that allows it: {', '.join(longer[:8])}")
    if exempting:
        ways.append(f"If {exempting[0]} lifts the limit, give --sbatch-option=--time={time}")
    raise UsageError(f"{cause}, so it would never start. Nothing was submitted", ". ".join(ways))


def require_slurm() -> None:
    for program in ("sbatch", "squeue"):
        if shutil.which(program) is None:
            remedy = "Submit from the cluster's login node, or print the script with --dry-run"
            raise LcaError(f"Slurm's {program} is not on PATH", remedy)


def array_limit() -> int:
    """The most tasks that one array may have on this cluster."""
    try:
        configuration = _call("scontrol", "show", "config")
    except LcaError:
        return DEFAULT_ARRAY_LIMIT  # some sites keep scontrol from their users
    limits = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", configuration)
    return max(1, min(map(int, limits), default=DEFAULT_ARRAY_LIMIT))


def partitions() -> list[Partition]:
    """None at all if Slurm will not tell."""
    with suppress(LcaError):
        listing = _call("scontrol", "--all", "--oneliner", "show", "partition")
        blocks = re.split(r"(?m)^(?=PartitionName=)", listing)[1:]
        fields = [dict(re.findall(r"(\w+)=(\S*)", block)) for block in blocks]
        return [
            Partition(each["PartitionName"], each.get("Default") == "YES", each.get("MaxTime", ""))
            for each in fields
        ]
    with suppress(LcaError):
        listing = _call("sinfo", "--all", "--noheader", "--format=%P %l")
        rows = re.findall(r"(?m)^(\S+?)(\*?) (\S+)\s*$", listing)
        return [Partition(name, bool(star), limit) for name, star, limit in dict.fromkeys(rows)]
    return []


def queued(name: str) -> list[tuple[str, int | None]]:
    """The job id, and the task's number in an array, of all by this name that wait or run."""
    listing = _call("squeue", "--all", "--array", "--noheader", f"--name={name}", "--format=%F %K")
    rows = re.findall(r"^\s*(\d+) (\S+)\s*$", listing, re.MULTILINE)
    return [(job, int(task) if task.isdigit() else None) for job, task in rows]


def sbatch(script: str, options: Sequence[SbatchOption], folder: Path, name: str) -> str:
    """Submits a script, keeps it in `folder` beside its logs, and returns the job's id.

    The script's options are repeated as arguments, since SBATCH_* variables outrank a script.
    """
    draft = folder / f"{name}.sbatch"
    with atomic(draft) as temporary:
        temporary.write_text(script, encoding="utf-8", errors="surrogateescape")
    placed = [each for option in options for each in _placed(option, folder)]
    arguments = [word for option in placed for word in option.arguments]
    answer = _call("sbatch", "--parsable", f"--chdir={folder}", *arguments, str(draft))
    jobs = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;\S+)?\s*$", answer, re.MULTILINE)
    if not jobs:
        cause = f"sbatch gave no job id, but said {answer.strip()!r}"
        raise LcaError(cause, "See with squeue whether the job was queued", draft)
    draft.replace(folder / f"{name}-{jobs[-1]}.sbatch")
    return jobs[-1]


def _placed(option: SbatchOption, folder: Path) -> list[SbatchOption]:
    """Puts our logs into `folder`, whose name Slurm must not read as a pattern."""
    if option.name != "--output" or option.value not in (TASK_LOG, GROUP_LOG):
        return [option]
    if "\\" not in str(folder):
        return [SbatchOption("--output", f"{str(folder).replace('%', '%%')}/{option.value}")]
    # One backslash turns all patterns off, so the tasks have to share a log.
    shared_log = str(folder / "all.log").replace("\\", "\\\\")
    return [SbatchOption("--output", shared_log), SbatchOption("--open-mode", "append")]


def _call(program: str, *arguments: str) -> str:
    try:
        done = subprocess.run(
            [program, *arguments],
            env={name: text for name, text in os.environ.items() if not name.startswith(_HIDDEN)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = f"{program} gave no answer ({error})"
        raise LcaError(cause, "Submit again when Slurm is back") from None
    if done.returncode != 0:
        reason = " ".join(done.stderr.split()) or "it gave no reason"
        remedy = "Check the partition, the account and the sbatch options, and submit again"
        if re.search("MaxSubmit|GrpSubmit|job submit limit", reason):
            remedy += ". If the site limits how many jobs you may queue, give --max-tasks"
        raise LcaError(f"{program} failed: {reason}", remedy)
    return done.stdout
