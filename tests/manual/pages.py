"""Reads the manual's blocks of code, and runs them as a reader would."""

import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tests.pipeline.harness import COMMAND, invoke

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}


@dataclass(frozen=True)
class Block:
    language: str
    code: str

    @property
    def lines(self):
        return [line for line in self.code.replace("\\\n", " ").splitlines() if line.strip()]


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name):
    return [
        Block(*found) for found in re.findall(r"^```(\w*)\n(.*?)^```", text_of(name), re.M | re.S)
    ]


def shell(line):
    """Run a line. A plain call of lca-fmri stays in this process, which saves its start-up."""
    if line.startswith("lca-fmri ") and ">" not in line:
        invoke(*_bash(f"printf '%s\\n' {line}").splitlines()[1:])
    else:
        _bash(f'lca-fmri() {{ {shlex.join(COMMAND)} "$@"; }}\n{line}')


def _bash(script):
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
