"""The text of our sbatch scripts. Users' text is quoted wherever it stands, so none of it runs."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lca_pipeline import __version__
from lca_pipeline.errors import UsageError

_OPTION = re.compile(r"(?P<name>--[a-z][a-z0-9-]*|-[A-Za-z])(?:[= ]?(?P<value>.+))?")
_PLAIN = re.compile(r"[\w%+,./:=@-]+", re.ASCII)
# With any of these, a later call could not tell what is still queued.
_RESERVED = {"--array", "-a", "--job-name", "-J", "--clusters", "-M", "--wrap", "--test-only"}
_SHORT = {"-t": "--time", "-p": "--partition", "-q": "--qos", "-c": "--cpus-per-task"}
_SHORT |= {"-o": "--output", "-d": "--dependency"}


@dataclass(frozen=True)
class SbatchOption:
    name: str
    value: str | None = None

    def __post_init__(self) -> None:
        if self.value is not None and re.search(r"[\r\n]", self.value):
            cause = f"The value of the sbatch option {self.name} holds a line break"
            raise UsageError(cause, "Remove it, or rename the folder that has it")

    @property
    def arguments(self) -> list[str]:
        if self.value is None:
            return [self.name]
        return [f"{self.name}={self.value}"] if len(self.name) > 2 else [self.name, self.value]

    @property
    def directive(self) -> str:
        """sbatch reads these lines itself: it knows quotes and backslashes, but expands nothing."""
        value = self.value
        if value is not None and not _PLAIN.fullmatch(value):
            value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
        return " ".join(["#SBATCH", *SbatchOption(self.name, value).arguments])


@dataclass(frozen=True)
class Call:
    """What the participants' jobs and the group job share."""

    program: Sequence[str]  # the lines that set the array `lca_fmri` to our command
    bids_dir: Path
    output_dir: Path
    options: tuple[str, ...]  # each is one word, as in --task-id=rest
    frozen_files: Mapping[str, tuple[str, str]]  # option: (file name, text)
    export: tuple[Path, str] | None = None  # the folder and the denoising method


def parse_option(text: str) -> SbatchOption:
    """One of the user's further options, such as `--qos=long`, `--qos long` or `-C avx2`."""
    found = _OPTION.fullmatch(text.strip())
    if not found:
        remedy = "Write one option for each flag, as in --sbatch-option=--qos=long"
        raise UsageError(f"{text!r} is not an sbatch option", remedy)
    if found["name"] in _RESERVED:
        cause = f"The sbatch option {found['name']} would hide the jobs from a later submit"
        raise UsageError(cause, "Leave it out. To choose a cluster, set SLURM_CLUSTERS")
    return SbatchOption(_SHORT.get(found["name"], found["name"]), found["value"])


def value_of(options: Sequence[SbatchOption], name: str) -> str | None:
    """As for sbatch, the last one counts."""
    return {option.name: option.value for option in options}.get(name)


def participant_script(
    call: Call, options: Sequence[SbatchOption], labels: Sequence[str], n_tasks: int
) -> str:
    """Task i takes participants i, i + n_tasks and so on: one each, if the array may be so long."""
    purpose = "`submit` queues the group step after this array, with --dependency=afterany."
    lines = [
        *_preamble(call, options, purpose),
        *(_export_function(call.frozen_files["--config"][0], *call.export) if call.export else ()),
        "participants=(",
        *(f"  {shlex.quote(label)}" for label in labels),
        ")",
        "",
        "# Each task has one participant, or several if there are more than an array has tasks.",
        "# A later `submit` reads the times from the log, that of a stopped task too.",
        "status=0",
        'timed() { echo "Participant $i of the array took $SECONDS s and ended with $1"; }',
        "trap 'timed 143; exit 143' TERM",
        f"for ((i = SLURM_ARRAY_TASK_ID; i < ${{#participants[@]}}; i += {n_tasks})); do",
        "  SECONDS=0 code=0",
        '  who=--participant-label="sub-${participants[i]}"',
        '  run_level participant "$who" || code=$? status=$?',
        *(['  export_cleaned "$who" || code=$? status=$?'] if call.export else ()),
        '  timed "$code"',
        "done",
        'exit "$status"',
    ]
    return "\n".join(lines) + "\n"


def group_script(call: Call, options: Sequence[SbatchOption]) -> str:
    purpose = "It runs when the participants' tasks have ended, whether or not they failed."
    return "\n".join([*_preamble(call, options, purpose), "run_level group"]) + "\n"


def _preamble(call: Call, options: Sequence[SbatchOption], purpose: str) -> list[str]:
    lines = [
        "#!/bin/bash",
        *(option.directive for option in options),
        "",
        f"# Written by lca-fmri {__version__}.",
        f"# {purpose}",
        "set -euo pipefail",
        "",
        f"bids_dir={shlex.quote(str(call.bids_dir))}",
        f"output_dir={shlex.quote(str(call.output_dir))}",
        'mkdir -p "$output_dir/logs/slurm"',
        *([f"mkdir -p {shlex.quote(str(call.export[0]))}"] if call.export else ()),
        *call.program,
        "",
        "# The settings at submission. Later edits of the original files do not reach this job.",
        'frozen=$(mktemp -d "$output_dir/logs/slurm/.settings-XXXXXX")',
        "trap 'rm -rf \"$frozen\"' EXIT",
    ]
    words = [shlex.quote(option) for option in call.options]
    for option, (name, text) in call.frozen_files.items():
        lines.append(f"printf '%s\\n' {shlex.quote(text)} > \"$frozen/{name}\"")
        words.append(f'{option}="$frozen/{name}"')
    command = ['  "${lca_fmri[@]}" run "$bids_dir" "$output_dir" "$@"', *words]
    return [*lines, "", "run_level() {", " \\\n    ".join(command), "}", ""]


def _export_function(config: str, dest: Path, method: str) -> list[str]:
    words = f'{shlex.quote(str(dest))} --denoising-method={method} --config="$frozen/{config}"'
    return [
        "# It also follows a failure, to export the other runs and to withdraw the failed one.",
        "export_cleaned() {",
        f'  "${{lca_fmri[@]}}" export "$output_dir" {words} "$@"',
        "}",
        "",
    ]
