"""A tiny study with fMRIPrep's full layout, in the `derivatives` of its raw dataset."""

import json
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from lca_pipeline.demo.scan import SIZES, make_brain, simulate_scan
from tests.export import reference
from tests.io.surfaces.files import save_gifti
from tests.pipeline.harness import QUICK, invoke

SIZE = SIZES["tiny"]
BRAIN = make_brain(SIZE.shape, SIZE.voxel_mm, SIZE.n_voxels)
MASK, AFFINE = BRAIN.grid.mask, BRAIN.grid.affine
_DEPTH = BRAIN.grid.unmask(BRAIN.depth)
TISSUE = {"CSF": _DEPTH > 50, "WM": (_DEPTH > 35) & (_DEPTH <= 50)}
SPACE = "MNI152NLin2009cAsym"
MNI = f"space-{SPACE}_res-2"
PREPROC = f"{MNI}_desc-preproc_bold.nii.gz"
# The first run has every kind of series, and three volumes that are left out of its fit.
FULL, SECOND, OTHER = (f"sub-{s}_ses-{n}_task-blocks" for s, n in (("01", 1), ("01", 2), ("02", 1)))
FLAGGED, BRIGHT, DARK = 0, 1, 37
START = 1.0
_IGNORED = "*.html logs figures *_xfm.* *_boldref.nii.gz *_bold.func.gii *_timeseries.tsv"


@dataclass(frozen=True)
class Project:
    raw: Path

    @property
    def prep(self):
        return self.raw / "derivatives" / "fmriprep"

    @property
    def out(self):
        return self.raw / "derivatives" / "lca-fmri"

    @property
    def dest(self):
        return self.raw / "derivatives" / "cleaned"

    def run(self, *words, code=0):
        return invoke("run", self.raw, self.out, *QUICK, "--nprocs", 1, *words, code=code)

    def export(self, *words, code=0):
        return invoke("export", self.out, self.dest, "--nprocs", 1, *words, code=code)


def func(root, run, ending):
    return Path(root, *run.split("_")[:2], "func", f"{run}_{ending}")


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


def save(path, values, affine=AFFINE, **sidecar):
    image = nib.Nifti1Image(np.asarray(values, np.uint8 if values.dtype == bool else "f4"), affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = SIZE.repetition_time
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    if sidecar:
        write_json(path.with_name(f"{path.name.partition('.')[0]}.json"), sidecar)


def write_project(raw):
    project = Project(raw)
    write_json(raw / "dataset_description.json", {"Name": "Blocks", "BIDSVersion": "1.10.0"})
    write_json(raw / "task-blocks_events.json", {"trial_type": {"Description": "The pictures"}})
    write_json(raw / "task-blocks_bold.json", {"RepetitionTime": 2, "TaskName": "blocks"})
    described = {"Name": "fMRIPrep", "BIDSVersion": "1.4.0", "DatasetType": "derivative"}
    described["GeneratedBy"] = [{"Name": "fMRIPrep", "Version": "23.1.4"}]
    write_json(project.prep / "dataset_description.json", described | {"License": "CC0"})
    (project.prep / ".bidsignore").write_text("\n".join(_IGNORED.split()))
    for name in ("logs/CITATION.md", "sourcedata/freesurfer/fsaverage/surf/lh.white"):
        write_json(project.prep / name, "text")
    for subject in ("01", "02"):
        _write_anatomy(project.prep, f"sub-{subject}")
    for seed, run in enumerate((FULL, SECOND, OTHER)):
        _write_run(project, run, simulate_scan(BRAIN, SIZE, (0, seed, 1), 0, 0.6))
    return project


def _write_anatomy(root, subject):
    """The tissue maps are on a finer grid than the series, as in a T1w space."""
    anat, fine = (
        root / subject / "anat",
        AFFINE @ nib.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3),
    )
    for label, mask in (TISSUE | {"GM": MASK & (_DEPTH <= 35)}).items():
        values = np.kron(mask, np.ones((3, 3, 3)))
        save(anat / f"{subject}_{MNI}_label-{label}_probseg.nii.gz", values, fine)
    save(anat / f"{subject}_desc-preproc_T1w.nii.gz", _DEPTH, SkullStripped=False)
    save(anat / f"{subject}_{MNI}_desc-brain_mask.nii.gz", MASK)
    for way in (f"from-T1w_to-{SPACE}", f"from-{SPACE}_to-T1w"):
        write_json(anat / f"{subject}_{way}_mode-image_xfm.h5", "transform")
    for name in (f"{subject}.html", f"{subject}/figures/{subject}_dseg.svg"):
        write_json(root / name, "report")
    write_json(root / "sourcedata" / "freesurfer" / subject / "mri" / "orig.mgz", "anatomy")


def _write_run(project, run, scan):
    rng = np.random.default_rng(0)
    image = rng.normal(50, 4, (*SIZE.shape, SIZE.n_volumes))
    image[MASK] = scan.data.T
    if run == FULL:
        image[..., [FLAGGED, BRIGHT, DARK]] *= [1.5, 1.2, 0.02]
    fields = {
        "RepetitionTime": 2.0,
        "StartTime": START,
        "SkullStripped": False,
        "TaskName": "blocks",
    }
    events = pd.DataFrame(scan.events, columns=["onset", "duration", "trial_type"])
    save(func(project.raw, run, "bold.nii.gz"), image[:2, :2, :2])
    events = events.assign(onset=events["onset"] + START)
    events.to_csv(func(project.raw, run, "events.tsv"), sep="\t", index=False)
    for space, part in ((MNI, np.s_[:]), ("space-T1w", np.s_[1:-1, ::-1])):
        extra = {"Resolution": "9 mm"} if space == MNI else {}
        save(
            func(project.prep, run, f"{space}_desc-preproc_bold.nii.gz"),
            image[part],
            **fields,
            **extra,
        )
        save(func(project.prep, run, f"{space}_desc-brain_mask.nii.gz"), MASK[part])
        save(func(project.prep, run, f"{space}_boldref.nii.gz"), image[part].mean(axis=3))
    _write_confounds(func(project.prep, run, "desc-confounds_timeseries.tsv"), image, scan, run)
    if run == FULL:
        save(
            func(project.prep, run, "space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz"),
            image,
        )
        _write_surfaces(project.prep, run, image[MASK].T, fields)


def _write_confounds(path, image, scan, run):
    kept = np.arange(SIZE.n_volumes) > (FLAGGED if run == FULL else -1)
    cosines = reference.cosines_of(SIZE.n_volumes, SIZE.repetition_time, (~kept).sum())
    table, sidecar = reference.confounds(image, MASK, TISSUE, scan.motion, cosines, kept)
    if run == FULL:
        table["non_steady_state_outlier00"] = (~kept).astype(int)
        table["aroma_motion_01"] = scan.timecourses[:, 1]
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    write_json(path.with_suffix(".json"), sidecar)


def _write_surfaces(root, run, data, fields):
    axes = nib.cifti2
    for side, rows in zip("LR", (data[:, :300], data[:, -300:]), strict=True):
        save_gifti(func(root, run, f"hemi-{side}_space-fsnative_bold.func.gii"), rows)
        write_json(func(root, run, f"hemi-{side}_space-fsnative_bold.json"), fields)
    cortex = [axes.BrainModelAxis.from_mask(np.ones(200), f"cortex_{s}") for s in ("left", "right")]
    deep = axes.BrainModelAxis.from_mask(TISSUE["WM"], "thalamus_left", AFFINE)
    columns = cortex[0] + cortex[1] + deep
    image = nib.Cifti2Image(
        np.float32(data[:, : len(columns)]), (axes.SeriesAxis(0, 2, len(data)), columns)
    )
    image.nifti_header.set_intent("ConnDenseSeries")
    image.to_filename(func(root, run, "space-fsLR_den-91k_bold.dtseries.nii"))
    write_json(func(root, run, "space-fsLR_den-91k_bold.json"), fields)


def load(path):
    """Any series as volumes x everything else, by nibabel alone."""
    image = nib.load(path)
    if path.name.endswith(".gii"):
        return np.array([array.data for array in image.darrays])
    values = np.asarray(image.dataobj)
    return values if values.ndim == 2 else values.reshape(-1, values.shape[-1]).T


def series_in(root):
    """The series that a reader would find, by their path within the folder."""
    found = (
        path for path in root.glob("sub-*/**/*bold*") if path.suffix in (".gz", ".nii", ".gii")
    )
    return {p.relative_to(root) for p in found if p.name[0] != "." and "boldref" not in p.name}
