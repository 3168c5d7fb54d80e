"""Reading a run of the paper's size and writing its maps, against inflating the file alone."""

import time
from collections.abc import Callable
from pathlib import Path

from isal import igzip

from benchmarks.data import paper_size_dataset
from lca_pipeline.io.bids.layout import Selection, find_runs, open_dataset
from lca_pipeline.io.images import loading
from lca_pipeline.io.images.timing import read_timing

REPEATS = 3


def inflate(path: Path) -> None:
    with igzip.open(path) as file:
        while file.read(2**22):
            pass


def fastest(step: Callable[[], object]) -> tuple[float, float]:
    """The least wall time and the least CPU time."""
    walls, cpus = [], []
    for _ in range(REPEATS):
        wall, cpu = time.perf_counter(), time.process_time()
        step()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return min(walls), min(cpus)


def main(scratch: Path) -> None:
    run = find_runs(open_dataset(paper_size_dataset(scratch)), Selection())[0]
    info = loading.open_image(run.bold)
    timing, _ = read_timing(info, run.sidecars)
    series = loading.load_series(info, run.mask, timing)
    maps = series.data[:30] - series.data[30:60]
    steps: dict[str, Callable[[], object]] = {
        "Inflate with isal, keeping nothing": lambda: inflate(run.bold),
        "Load with a mask, one thread": lambda: loading.load_series(info, run.mask, timing),
        "Load with a mask, two threads": lambda: loading.load_series(info, run.mask, timing, 0, 2),
        "Load and compute a mask, one thread": lambda: loading.load_series(info, None, timing),
        "Write 30 maps": lambda: info.write_maps(scratch / "m.nii.gz", maps, series.space),
    }
    times = {name: fastest(step) for name, step in steps.items()}
    baseline = next(iter(times.values()))[0]
    print(f"| Best of {REPEATS} | Seconds | CPU seconds | Ratio to inflating |\n|---|---|---|---|")
    for name, (seconds, cpu) in times.items():
        print(f"| {name} | {seconds:.2f} | {cpu:.2f} | {seconds / baseline:.2f} |")
