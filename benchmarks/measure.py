"""The time and memory of a whole process, and a table to print figures in."""

import json
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

# A child inherits its parent's peak memory, so a small go-between starts and measures it.
_GO_BETWEEN = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True)
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, used.ru_utime + used.ru_stime, peak, done.stdout]))
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    peak_bytes: int  # of the largest process
    stdout: str


def run_process(argv: Sequence[object]) -> Measured:
    done = subprocess.run(
        [sys.executable, "-c", _GO_BETWEEN, *map(str, argv)], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{argv} failed:\n{done.stderr}")
    return Measured(*json.loads(done.stdout))


def run_lca(*arguments: object) -> Measured:
    return run_process([sys.executable, "-m", "lca_pipeline", *arguments])


def print_table(table: pd.DataFrame, digits: int = 2) -> None:
    rows = [[table.index.name, *table.columns], ["---"] * (1 + table.shape[1])]
    for name, *values in table.itertuples():
        cells = [f"{value:.{digits}f}" if isinstance(value, float) else value for value in values]
        rows.append([name, *(cell if cell != "nan" else "" for cell in cells)])
    print(*("| " + " | ".join(map(str, row)) + " |" for row in rows), sep="\n", end="\n\n")
