"""Our time courses go to tedana, and its labels come back."""

import json
import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from tests.pipeline.harness import Study, invoke

ECHO_TIMES = np.array([0.013, 0.028, 0.043, 0.058])
VERDICTS = ["rejected", "accepted", "ignored", "rejected"]


def as_tedana_writes(study, folder, change=lambda mixing: mixing, verdicts=VERDICTS):
    """Its table in any order, and the time courses standardized, with some signs flipped."""
    names = [f"ICA_{index}" for index in range(len(verdicts))]
    table = pd.DataFrame({"Component": names, "kappa": 20.5, "classification": verdicts})
    table[::-1].to_csv(folder / "x_desc-tedana_metrics.tsv", sep="\t", index=False)
    mixing = pd.read_csv(study.output("lca_mixing.tsv"), sep="\t")
    mixing = change((mixing - mixing.mean()) / mixing.std() * [1, -1, 1, -1])
    mixing.to_csv(folder / "x_desc-ICA_mixing.tsv", sep="\t", index=False)
    return folder / "x_desc-tedana_metrics.tsv"


@pytest.mark.parametrize("dummies", [0, 1])
def test_rejected_components_are_noise(study, tmp_path, dummies):
    table = as_tedana_writes(study, tmp_path, lambda mixing: mixing[dummies:])
    said = invoke("denoise", study.out, "--labels", table).stderr.splitlines()
    warnings = [line for line in said if "Warning" in line]  # component 1 is the task's
    assert len(warnings) == 2 and all("the task" in line for line in warnings)
    assert study.record["NoiseComponents"] == study.record["ReviewedNoiseComponents"] == [1, 4]
    assert "classification by echo time" in study.output(".html").read_text()


def test_labels_of_other_components_are_refused(study, tmp_path):
    table = as_tedana_writes(study, tmp_path, lambda mixing: mixing.iloc[:, [1, 0, 2, 3]])
    assert "with --mix" in invoke("denoise", study.out, "--labels", table, code=1).stderr
    (tmp_path / "x_desc-ICA_mixing.tsv").unlink()
    assert "only its number" in invoke("denoise", study.out, "--labels", table).stderr
    table = as_tedana_writes(study, tmp_path, verdicts=VERDICTS[:3])
    assert "rows for 3 components" in invoke("denoise", study.out, "--labels", table, code=1).stderr
    table = as_tedana_writes(study, tmp_path, verdicts=[*VERDICTS[:3], "unclassified"])
    assert "no final verdict" in invoke("denoise", study.out, "--labels", table, code=1).stderr


def write_echoes(root):
    """Three sources change the decay, as BOLD does, and three the intensity. All look alike."""
    rng, shape, n_volumes = np.random.default_rng(0), (24, 24, 12), 100
    maps = np.zeros((6, *shape))
    for index, source in enumerate(maps):
        source[5 + 7 * (index % 3), 7 + 10 * (index // 3), 6] = 1
    maps = ndimage.gaussian_filter(maps, (0, 1.8, 1.8, 1.8))
    courses = ndimage.gaussian_filter1d(rng.normal(size=(6, n_volumes)), 2)
    maps, courses = maps / maps.max(), courses / courses.std(axis=1, keepdims=True)
    rate = 1 / 0.04 + np.einsum("kxyz,kt->xyzt", maps[:3], courses[:3])
    intensity = 3000 * (1 + 0.03 * np.einsum("kxyz,kt->xyzt", maps[3:], courses[3:]))
    intensity[..., :2] *= 1.3
    echoes = [intensity * np.exp(-te * rate) + rng.normal(0, 4, rate.shape) for te in ECHO_TIMES]
    weights = ECHO_TIMES * np.exp(-ECHO_TIMES / 0.04)
    series = {f"_echo-{n}": echo for n, echo in enumerate(echoes, 1)}
    series[""] = np.average(echoes, 0, weights)
    (func := root / "sub-01/func").mkdir(parents=True)
    affine = np.diag([4, 4, 4, 1])
    for entity, values in series.items():
        name = f"sub-01_task-rest{entity}_desc-preproc_bold"
        image = nib.Nifti1Image(values.astype("f4"), affine)
        image.header.set_zooms((4, 4, 4, 2))
        image.to_filename(func / f"{name}.nii.gz")
        (func / f"{name}.json").write_text('{"RepetitionTime": 2}')
    mask = func / "sub-01_task-rest_desc-brain_mask.nii.gz"
    nib.Nifti1Image(np.ones(shape, "u1"), affine).to_filename(mask)
    about = {"Name": "Echoes", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(about))
    return sorted(func.glob("*echo-*.nii.gz")), mask, maps.reshape(6, -1)


def test_the_log_says_when_a_run_has_its_echoes(tmp_path, original):
    write_echoes(tmp_path / "data")
    said = Study(tmp_path / "data", tmp_path / "out").run().stderr
    assert "its 4 echoes lie beside it" in said and "echoes" not in original[2].stderr


@pytest.mark.system
@pytest.mark.parametrize("dummies", [0, 2])
def test_the_real_tedana_labels_our_components(tmp_path, dummies):
    echoes, mask, truth = write_echoes(tmp_path / "data")
    study = Study(tmp_path / "data", tmp_path / "out")
    invoke("run", study.data, study.out, "--n-components", 6)
    assert study.record["DroppedVolumes"] == [0, 1]
    lines = study.output("lca_mixing.tsv").read_text().splitlines(keepends=True)
    (mix := tmp_path / "mix.tsv").write_text("".join([lines[0], *lines[1 + dummies :]]))
    words = ["-d", *echoes, "-e", *ECHO_TIMES, "--mask", mask, "--mix", mix, "--no-reports"]
    words += ["--dummy-scans", dummies, "--tree", "minimal", "--out-dir", tmp_path / "tedana"]
    subprocess.run([sys.executable, "-m", "tedana.workflows.tedana", *map(str, words)], check=True)
    table = tmp_path / "tedana/desc-tedana_metrics.tsv"
    invoke("denoise", study.out, "--labels", table, "--denoising-method", "adaptive")
    rejected = pd.read_csv(table, sep="\t")["classification"] == "rejected"
    source = np.abs(study.maps @ truth.T).argmax(axis=1)
    assert list(study.metrics["label"] == "noise") == list(rejected) == list(source >= 3)
