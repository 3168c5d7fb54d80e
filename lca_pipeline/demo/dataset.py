"""An fMRIPrep-style dataset with known sources, for the demo, the tests and the benchmarks."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from lca_pipeline import __version__
from lca_pipeline.demo.scan import SIZES, Brain, Scan, Size, make_brain, simulate_scan
from lca_pipeline.derivatives.description import DESCRIPTION
from lca_pipeline.derivatives.record import write_json
from lca_pipeline.errors import UsageError
from lca_pipeline.io.bids.layout import Selection, open_dataset
from lca_pipeline.io.images.compression import gzipped
from lca_pipeline.pipeline.batch import Results, dataset_requests, run_dataset
from lca_pipeline.settings import Settings
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.console import log
from lca_pipeline.system.locks import locked
from lca_pipeline.system.text import read_json

NAME = "Simulated fMRI with known sources"
SPACE = "MNI152NLin2009cAsym"
TASK = "blocks"
MOTION_COLUMNS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_DESCRIPTION = {
    "Name": NAME,
    "BIDSVersion": "1.10.0",
    "DatasetType": "derivative",
    "GeneratedBy": [{"Name": "lca-fmri simulator", "Version": __version__}],
}


@dataclass(frozen=True, eq=False)
class Truth:
    """One simulated run. Source 0 is a network that follows the condition `faces`."""

    subject: str
    bold: Path
    mask: Path
    events: Path
    confounds: Path
    maps: NDArray[np.float32]  # sources x columns, in the C order of the mask
    timecourses: NDArray[np.float64]  # volumes x sources
    kinds: tuple[str, ...]  # "network", "edge", "stripes" or "pulsation"


def write_dataset(
    root: Path,
    *,
    size: str | Size = "tiny",
    n_subjects: int = 1,
    n_runs: int = 1,
    seed: int = 0,
    shared_networks: int = 0,
    noise: float = 1.0,
) -> list[Truth]:
    """Writes the dataset, and returns the truth of each run, participant by participant.

    `size` is a `Size` or one of "tiny", "small", "demo" and "paper". The first `shared_networks`
    sources are networks with the same map in every run. `noise` scales the white noise.
    """
    size = SIZES[size] if isinstance(size, str) else size
    brain = make_brain(size.shape, size.voxel_mm, size.n_voxels)
    write_json(root / DESCRIPTION, _DESCRIPTION)
    truths = []
    for subject in range(1, n_subjects + 1):
        label = f"{subject:02d}"
        _write_tissue(root, label, brain)
        for run in range(1, n_runs + 1):
            scan = simulate_scan(brain, size, (seed, subject, run), shared_networks, noise)
            name = f"sub-{label}_task-{TASK}" + (f"_run-{run}" if n_runs > 1 else "")
            truths.append(_write_run(root / f"sub-{label}" / "func", name, brain, scan))
    return truths


def _write_tissue(root: Path, subject: str, brain: Brain) -> None:
    for label, share in (("GM", brain.grey), ("WM", brain.white), ("CSF", brain.fluid)):
        name = f"sub-{subject}_space-{SPACE}_label-{label}_probseg.nii.gz"
        _write_image(root / f"sub-{subject}/anat/{name}", share[None].astype(np.float32), brain)


def _write_run(folder: Path, name: str, brain: Brain, scan: Scan) -> Truth:
    truth = Truth(
        subject=folder.parent.name.removeprefix("sub-"),
        bold=folder / f"{name}_space-{SPACE}_desc-preproc_bold.nii.gz",
        mask=folder / f"{name}_space-{SPACE}_desc-brain_mask.nii.gz",
        events=folder / f"{name}_events.tsv",
        confounds=folder / f"{name}_desc-confounds_timeseries.tsv",
        maps=scan.maps,
        timecourses=scan.timecourses,
        kinds=scan.kinds,
    )
    _write_image(truth.bold, scan.data, brain, scan.repetition_time)
    _write_image(truth.mask, np.ones((1, brain.grid.size), np.uint8), brain)
    metadata = {"RepetitionTime": scan.repetition_time, "TaskName": TASK, "SkullStripped": True}
    write_json(truth.bold.with_suffix("").with_suffix(".json"), metadata)
    rows = [f"{onset:g}\t{duration:g}\t{kind}\n" for onset, duration, kind in scan.events]
    truth.events.write_text("onset\tduration\ttrial_type\n" + "".join(rows))
    header = "\t".join(MOTION_COLUMNS)
    np.savetxt(truth.confounds, scan.motion, "%.8f", "\t", header=header, comments="")
    return truth


def _write_image(path: Path, rows: NDArray, brain: Brain, seconds: float = 1.0) -> None:
    """Volume by volume, as the whole grid at the paper's size would take a gigabyte."""
    shape = brain.grid.mask.shape + ((len(rows),) if len(rows) > 1 else ())
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(rows.dtype)
    header.set_qform(brain.grid.affine, "mni")
    header.set_sform(brain.grid.affine, "mni")
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4] = seconds
    path.parent.mkdir(parents=True, exist_ok=True)
    header.write_to(start := BytesIO())
    volumes = (brain.grid.unmask(row).tobytes("F") for row in rows)
    with path.open("wb") as file:
        file.writelines(gzipped(start.getvalue(), volumes))


def run_demo(folder: Path, settings: Settings) -> Results:
    """Writes `folder`/data, unless an earlier demo did, and `folder`/results."""
    data = folder / "data"
    with locked(folder, data.name):
        if not data.exists():
            log.info("Simulating a participant in %s", data)
            with atomic(data) as temporary:
                write_dataset(temporary, size="demo")
    if not (data / DESCRIPTION).exists() or read_json(data / DESCRIPTION).get("Name") != NAME:
        raise UsageError("is there already, and is not the demo's", "Name another folder", data)
    shown = settings.model_copy(update={"denoising_method": ("adaptive",), "compare_ica": True})
    dataset = open_dataset(data, ())
    return run_dataset(dataset_requests(dataset, Selection(), folder / "results", shown, False))
