"""Time and memory of `denoise` at the paper's size, against loading the series with nibabel."""

import sys
import time
from pathlib import Path

from benchmarks.data import paper_size_dataset
from benchmarks.measure import run_process
from lca_pipeline.derivatives.read import read_run
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.fmri.labels.assign import automatic_labels
from lca_pipeline.fmri.metrics.features import compute_features

LOAD = "import sys, nibabel; nibabel.load(sys.argv[1]).get_fdata(dtype='float32')"


def main(scratch: Path) -> None:
    output, everything = scratch / "denoise", scratch / "all-noise.txt"
    command = [sys.executable, "-m", "lca_pipeline"]
    fit = ["run", str(paper_size_dataset(scratch)), str(output), "--overwrite"]
    run_process([*command, *fit, "--config", "fast", "--n-components", "30"])
    run = read_run(find_stored(output)[0])
    everything.write_text(str(list(range(1, 31))))
    denoise = [*command, "denoise", str(output), "--denoising-method"]
    cases = {
        "Loading the series with nibabel": [sys.executable, "-c", LOAD, run.origin.inputs[0].path],
        "nonaggr, with tables and report": [*denoise, "nonaggr"],
        "adaptive, added": [*denoise, "adaptive"],
        "All four methods, all 30 noise": [*denoise, "aggr", "orthaggr", f"--labels={everything}"],
    }
    measured = {name: run_process(argv) for name, argv in cases.items()}
    baseline = next(iter(measured.values()))
    print("| Step | Seconds | Times the first | Peak memory (MB) |")
    print("|---|---|---|---|")
    for name, each in measured.items():
        ratio = each.seconds / baseline.seconds
        print(f"| {name} | {each.seconds:.1f} | {ratio:.2f} | {each.peak_bytes / 1e6:.0f} |")
    start = time.perf_counter()
    features = compute_features(run.decomposition, run.space, run.timing, run.motion)
    automatic_labels(features, run.settings.labels)
    seconds = time.perf_counter() - start
    print(f"| Features and labels alone | {seconds:.1f} | {seconds / baseline.seconds:.2f} | |")
