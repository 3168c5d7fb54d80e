"""The group level: how well it recovers shared networks, how it scales, and what a study costs."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.data import paper_size_dataset, read_masked
from benchmarks.measure import Measured, run_lca
from lca_pipeline.demo.dataset import Truth, write_dataset
from lca_pipeline.demo.scan import SIZES
from lca_pipeline.derivatives.record import find_stored
from lca_pipeline.pipeline.reports import _mark

_NETWORKS = 4
_NOISE = 3.0  # one run then recovers a network at an |r| of about 0.8
_FITTED = 30  # enough distinct maps that the pool's buffer is as full as in a real study


def main(scratch: Path) -> None:
    print_recovery(scratch / "group-recovery")
    print_auto(scratch / "group-auto")
    print_scaling(scratch / "group-scaling")
    print_cost(scratch / "group-cost", paper_size_dataset(scratch))


def print_recovery(folder: Path, seeds: Sequence[int] = (0, 1, 2)) -> None:
    print("| Seed | One run, mean | Best single run | Group | Participants counted |")
    print("|---|---|---|---|---|")
    for seed in seeds:
        data, out = folder / f"data{seed}", folder / f"out{seed}"
        truth = _simulate(data, 6, seed)[0]
        _run(data, out, "participant")
        _run(data, out, "group")
        single = np.array([_matching(run, truth).max(axis=1) for run in out.glob("sub-*/func")])
        group = _matching(out / "group", truth)
        counts = np.loadtxt(next(out.glob("group/*_metrics.tsv")), int, skiprows=1, usecols=2)
        cells = [" ".join(f"{r:.2f}" for r in each) for each in (single.max(0), group.max(1))]
        counted = " ".join(map(str, counts[group.argmax(axis=1)]))
        print(f"| {seed} | {single.mean():.2f} | {' | '.join(cells)} | {counted} |")
    print()


def print_auto(folder: Path) -> None:
    print("| Networks that six participants share | Group components, in ten seeds |\n|---|---|")
    size = replace(SIZES["tiny"], n_sources=6)
    for shared in (3, 0):
        found = []
        for seed in range(10):
            data, out = (folder / f"{name}{shared}-{seed}" for name in ("data", "out"))
            write_dataset(data, size=size, n_subjects=6, seed=seed, shared_networks=shared)
            _run(data, out, "participant")
            _run(data, out, "group")
            records = [json.loads(path.read_text()) for path in out.glob("group/*components.json")]
            found.append(sum(record["NumberOfComponents"] for record in records))
        print(f"| {shared} | {' '.join(map(str, found))} |")
    print()


def print_scaling(folder: Path) -> None:
    _simulate(folder / "data", _FITTED, seed=0)
    _run(folder / "data", folder / "out", "participant")
    print("| Runs | Seconds | CPU seconds | Peak MB | Time ratio | Memory ratio | Page MB |")
    print("|---|---|---|---|---|---|---|")
    measured = {count: _group_of_copies(folder / "out", count) for count in (100, 1000)}
    for count, step in measured.items():
        page = (folder / f"copies{count}" / "out" / "group.html").stat().st_size
        print(
            f"| {count:,} | {step.seconds:.1f} | {step.cpu_seconds:.1f} "
            f"| {step.peak_bytes / 1e6:.0f} | {step.seconds / measured[100].seconds:.1f} "
            f"| {step.peak_bytes / measured[100].peak_bytes:.2f} | {page / 1e6:.1f} |"
        )
    print()


def print_cost(folder: Path, data: Path) -> None:
    """One run of the paper's size on one CPU, as an array task has it, times the participants."""
    fit = _run(data, folder / "out", "participant")
    stored = _size(folder / "out")
    few, many = (_group_of_copies(folder / "out", count) for count in (10, 40))
    denoising = _run(data, folder / "out", "participant", "--denoising-method=adaptive")
    costs = {
        "Fit and report": (fit.cpu_seconds, stored, fit),
        "An `adaptive` series, added": (
            denoising.cpu_seconds,
            _size(folder / "out") - stored,
            denoising,
        ),
        "Group step": ((many.cpu_seconds - few.cpu_seconds) / 30, 0, many),
    }
    print("| For each run | CPU seconds | Peak GB | Stored MB | 1,000 runs | 40,000 runs |")
    print("|---|---|---|---|---|---|")
    for name, (seconds, size, step) in costs.items():
        totals = [
            f"{count * seconds / 3600:,.1f} CPU hours, {count * size / 1e9:,.0f} GB"
            for count in (1000, 40_000)
        ]
        each = f"{seconds:.1f} | {step.peak_bytes / 1e9:.2f} | {size / 1e6:.0f}"
        print(f"| {name} | {each} | {' | '.join(totals)} |")


def _simulate(data: Path, n_subjects: int, seed: int) -> list[Truth]:
    return write_dataset(
        data,
        size="small",
        n_subjects=n_subjects,
        seed=seed,
        shared_networks=_NETWORKS,
        noise=_NOISE,
    )


def _run(data: Path, out: Path, *words: str) -> Measured:
    return run_lca(data, out, *words, "--nprocs=1", "-q")


def _matching(folder: Path, truth: Truth) -> np.ndarray:
    """The |r| of each shared network with each map in the folder."""
    maps = read_masked(next(folder.glob("*_desc-lca_components.nii.gz")), truth)
    return np.abs(np.corrcoef(truth.maps[:_NETWORKS], maps.T)[:_NETWORKS, _NETWORKS:])


def _group_of_copies(fitted: Path, count: int) -> Measured:
    study = copies(fitted, count)
    return _run(study / "data", study / "out", "group")


def copies(fitted: Path, count: int) -> Path:
    """A study of `count` participants, who take the inputs and the fitted results in turn."""
    study, originals = fitted.with_name(f"copies{count}"), sorted(fitted.glob("sub-*/func"))
    for number in range(count):
        original, name = originals[number % len(originals)], f"sub-c{number:04d}"
        old = original.parent.name
        data, out = (study / part / name / "func" for part in ("data", "out"))
        data.mkdir(parents=True)
        out.mkdir(parents=True)
        for path in original.iterdir():
            copy = out / path.name.replace(old, name)
            if path.name.endswith("_decomposition.json"):
                copy.write_text(path.read_text().replace(old, name))
                bold = Path(json.loads(path.read_text())["Origin"]["Inputs"][0]["Path"])
                os.link(bold, data / bold.name.replace(old, name))
            else:
                os.link(path, copy)
        # With the mark of its own record, the copy of the report is not written again.
        page = (fitted / f"{old}.html").read_bytes().replace(old.encode(), name.encode())
        mark = _mark(find_stored(study / "out", name.removeprefix("sub-")), [])
        (study / "out" / f"{name}.html").write_bytes(page + mark)
    return study


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
