"""Dual regression: its errors when there is no effect, and its memory with the number of runs."""

import json
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks.group import copies
from benchmarks.measure import run_lca
from lca_pipeline.demo.dataset import Truth, write_dataset
from lca_pipeline.demo.scan import SIZES

SPACE = "space-MNI152NLin2009cAsym"
MASK = np.pad(np.ones((11, 12, 10), bool), ((0, 1), (0, 1), (0, 1)))


def main(scratch: Path) -> None:
    _errors(scratch / "null")
    _memory(scratch)


def blobs(centres: NDArray, width: float = 1.3) -> NDArray:
    """Return a Gaussian map around each of these voxels, as maps x the voxels of `MASK`."""
    squares = ((np.argwhere(MASK) - np.array(centres)[:, None]) ** 2).sum(axis=2)
    return np.exp(-squares / (2 * width**2))


def fluctuations(rng: np.random.Generator, n_volumes: int, count: int) -> NDArray:
    """Draw independent, slow time courses of variance 1, as volumes x count."""
    courses = ndimage.gaussian_filter1d(rng.normal(size=(n_volumes, count)), 1.0, axis=0)
    return (courses - courses.mean(axis=0)) / courses.std(axis=0)


def write_volumes(path: Path, values: NDArray, repetition_time: float = 2) -> None:
    full = np.zeros((*MASK.shape, *values.shape[:-1]), np.float32)
    full[MASK] = values.T
    image = nib.Nifti1Image(full, np.diag([3.0, 3, 3, 1]))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = repetition_time
    image.to_filename(path)


def write_run(
    data: Path,
    name: str,
    series: NDArray,
    inside: NDArray | bool = True,
    repetition_time: float = 2,
) -> None:
    func = data / name.split("_")[0] / "func"
    func.mkdir(parents=True, exist_ok=True)
    about = {"Name": "Simulated", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (data / "dataset_description.json").write_text(json.dumps(about))
    write_volumes(func / f"{name}_{SPACE}_desc-preproc_bold.nii", series * inside, repetition_time)
    write_volumes(func / f"{name}_{SPACE}_desc-brain_mask.nii.gz", np.ones(MASK.sum()) * inside)


def _errors(folder: Path) -> None:
    """20 people with two drifting runs each. Each person's networks are a little their own."""
    rng = np.random.default_rng(0)
    networks = blobs([(2, 3, 3), (9, 3, 7), (6, 10, 3), (6, 9, 8)])
    mean = np.outer(np.linspace(1.025, 0.975, 120), 800 + 400 * networks.sum(axis=0))
    for person in range(20):
        own = networks + rng.normal(0, 0.05, networks.shape)
        for run in (1, 2):
            data = mean + 10 * fluctuations(rng, 120, 4) @ own + rng.normal(0, 10, mean.shape)
            write_run(folder / "data", f"sub-{person:02d}_task-rest_run-{run}", data)
    write_volumes(folder / "maps.nii.gz", networks)
    words = (folder / "data", folder / "out", "--nprocs=1", "-q")
    run_lca(*words, "--config=fast", "--n-components=4")
    results = folder / f"out/group/{SPACE}_dualRegression"
    run_lca(
        *words[:2], "group", *words[2:], "--dual-regression", "--group-maps", folder / "maps.nii.gz"
    )
    r = np.loadtxt(results / "mean_correlation.tsv", skiprows=1, usecols=range(1, 5))
    print(f"Mean r of unrelated networks: {r[np.triu_indices(4, 1)].mean():.3f}")
    print("\n| Test of 10 + 10 people on | Family-wise error of one network |\n|---|---|")
    for title, stacks in (("the runs' maps", results), ("participants/", results / "participants")):
        rates = [
            family_wise_error(nib.load(path).get_fdata()[MASK].T, 20, rng)
            for path in sorted(stacks.glob("dr_stage2_ic*"))
        ]
        print(f"| {title} | {np.mean(rates):.1%} |")
    print()


def family_wise_error(maps: NDArray, n_people: int, rng: np.random.Generator) -> float:
    """Return how often a permutation test of the volumes rejects, for 2,000 splits of the people.

    The test is two-sided, at 5% by the largest statistic. Within one image, |r| orders as |t| does.
    """
    units = (maps - maps.mean(axis=0)) / maps.std(axis=0)

    def largest(count: int) -> NDArray:
        groups = rng.permuted(np.tile(np.arange(count) % 2, (2000, 1)), axis=1)
        return np.abs(groups.repeat(len(maps) // count, axis=1) @ units).max(axis=1)

    return float(np.mean(largest(n_people) > np.quantile(largest(len(maps)), 0.95)))


def _memory(scratch: Path) -> None:
    data, out = scratch / "dual" / "data", scratch / "dual" / "out"
    truth = write_dataset(data, size="demo", n_subjects=2, shared_networks=8)[0]
    run_lca(data, out, "--config=fast", "--n-components=10", "--nprocs=1", "-q")
    maps = next(out.glob("sub-01/func/*_desc-lca_components.nii.gz"))
    print(f"{truth.maps.shape[1]:,} voxels, {len(truth.timecourses)} volumes, 10 maps\n")
    print("| Runs | CPU seconds | Peak MB | Memory ratio | CPU seconds when repeated |")
    print("|---|---|---|---|---|")
    peaks = []
    for count in (10, 100):
        study = copies(out, count)
        words = (study / "data", study / "out", "group", "--group-components=10", "--nprocs=1")
        first, again = (run_lca(*words, "--dual-regression", "--group-maps", maps) for _ in "12")
        peaks.append(first.peak_bytes)
        print(
            f"| {count} | {first.cpu_seconds:.1f} | {first.peak_bytes / 1e6:.0f} "
            f"| {peaks[-1] / peaks[0]:.2f} | {again.cpu_seconds:.1f} |"
        )


def two_groups(data: Path, seed: int) -> tuple[Truth, np.ndarray]:
    """2 x 12 participants with three networks. In patients, the second has a further region."""
    size = replace(SIZES["tiny"], n_sources=5, n_volumes=100)
    truths = write_dataset(data, size=size, n_subjects=24, seed=seed, shared_networks=3)
    mask = nib.load(truths[0].mask).get_fdata() > 0
    voxels, networks = np.argwhere(mask), truths[0].maps[:3]
    taken = voxels[networks.max(axis=0) > 1]
    distance = np.linalg.norm(voxels[:, None] - taken, axis=2).min(axis=1)
    central = np.linalg.norm(voxels - voxels.mean(axis=0), axis=1) < 6
    region = np.linalg.norm(voxels - voxels[np.argmax(distance * central)], axis=1) < 1.5
    for truth in truths[12:]:
        image = nib.load(truth.bold)
        values = image.get_fdata(dtype=np.float32)
        # A third of the network's peak, in the scanner's units of 8 to one SD of the noise.
        values[tuple(voxels[region].T)] += 8 * networks[1].max() / 3 * truth.timecourses[:, 1]
        nib.Nifti1Image(values, image.affine, image.header).to_filename(truth.bold)
    rows = [
        f"sub-{t.subject}\t{'patient' if i >= 12 else 'control'}\n" for i, t in enumerate(truths)
    ]
    (data / "participants.tsv").write_text("participant_id\tgroup\n" + "".join(rows))
    return truths[0], region
