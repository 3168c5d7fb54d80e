"""Components are labelled by their maps in a surface run's volume, or before smoothing."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from benchmarks.volume_beside import write_cifti
from lca_pipeline.demo.dataset import write_dataset
from lca_pipeline.derivatives.read import read_run
from tests.pipeline.harness import QUICK, Study, contents, invoke, rewrite_image

VOLUME = "preproc_bold.nii.gz"


@pytest.fixture(scope="module")
def on_surface(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    (truth,) = write_dataset(folder / "data", noise=0.6)
    write_cifti(truth, step=20)
    study = Study(folder / "data", folder / "out", (*QUICK, "--space", "fsLR"))
    study.run()
    return study, truth


@pytest.fixture
def surface(on_surface, tmp_path):
    shutil.copytree(on_surface[0].data.parent, tmp_path, dirs_exist_ok=True)
    return Study(tmp_path / "data", tmp_path / "out", on_surface[0].options)


def stored(study):
    return read_run(study.output("_decomposition.json"))


def expected_maps(study, mask):
    fit = stored(study).decomposition
    series = nib.load(study.input(VOLUME)).get_fdata()[mask].T[fit.fitted]
    design = np.column_stack([fit.mixing[fit.fitted], np.ones(len(series))])
    coefficients, left = np.linalg.lstsq(design, series)[:2]
    maps = coefficients[:-1] / np.sqrt(left)
    return (maps - maps.mean(axis=1, keepdims=True)) / maps.std(axis=1, keepdims=True)


def test_the_volume_gives_the_maps_that_label_a_surface_run(on_surface):
    study, truth = on_surface
    mask, run = nib.load(truth.mask).get_fdata() > 0, stored(study)
    written = nib.load(study.output("lcaVolume_components.nii.gz"))
    np.testing.assert_allclose(written.get_fdata()[mask].T, expected_maps(study, mask), atol=1e-3)
    assert np.array_equal(run.regressed.space.mask, mask)
    r = np.abs(np.corrcoef(truth.timecourses.T, run.decomposition.mixing.T)[:4, 4:])
    stripes = run.metrics.iloc[r[truth.kinds.index("stripes")].argmax()]
    assert stripes["label"] == "noise" and stripes["slice_alternation"] > 0.5
    assert run.metrics[["edge_fraction", "csf_fraction"]].notna().all(axis=None)
    assert "measured in the volume series" in study.output(".html").read_text()


def test_the_veins_of_a_surface_run_are_voxels_of_its_volume(on_surface):
    study, truth = on_surface
    run, mask = stored(study), nib.load(truth.mask).get_fdata() > 0
    fitted = run.decomposition.fitted
    voxels = stats.zscore(nib.load(study.input(VOLUME)).get_fdata()[mask].T[fitted])
    r = run.quality.veins[fitted].T @ voxels / len(voxels)
    assert r.max(axis=1).min() > 0.999 and len(set(r.argmax(axis=1))) > 500
    assert study.output("lcaSystemic_timeseries.tsv").exists()


def test_denoise_needs_no_volume_and_its_loss_changes_no_label(surface):
    before, maps = surface.metrics, surface.output("lcaVolume_components.nii.gz").read_bytes()
    surface.input(VOLUME).unlink()
    assert "already finished" in surface.run().output
    invoke("denoise", surface.out, "--denoising-method", "nonaggr")
    assert surface.metrics.equals(before)
    assert surface.output("lcaVolume_components.nii.gz").read_bytes() == maps


def test_an_unusable_volume_costs_a_warning_and_a_mended_one_is_taken(surface):
    good, before = surface.input(VOLUME).read_bytes(), contents(surface.out)
    rewrite_image(surface.input(VOLUME), lambda series: series[..., 1:])
    output = surface.run().output
    assert "the volume series beside it changed" in output and "has 59 volumes" in output
    assert surface.metrics["edge_fraction"].isna().all()
    assert not list(surface.out.rglob("*lcaVolume*"))
    surface.input(VOLUME).write_bytes(good[: len(good) // 2])
    assert "labels do without" in surface.run().output
    surface.input(VOLUME).write_bytes(good)
    surface.run()
    after = contents(surface.out)  # but for the files that name the folder of this copy
    assert all(after[name] == before[name] for name in before if name[-4:] not in ("json", "html"))


def test_a_run_that_an_earlier_release_labelled_without_the_volume_keeps_its_labels(surface):
    record = surface.record | {"FormatVersion": 1}
    inputs = record["Origin"]["Inputs"]
    record["Origin"]["Inputs"] = [file for file in inputs if file["Role"] != "volume"]
    surface.output("_decomposition.json").write_text(json.dumps(record))
    assert "already finished" in surface.run().output


def test_a_volume_without_a_mask_gets_a_computed_one(surface):
    surface.input("brain_mask.nii.gz").unlink()
    surface.run()
    assert stored(surface).regressed.space.size == 2400


def test_a_smoothed_fit_is_labelled_by_the_unsmoothed_series(study):
    study.run("--smoothing-fwhm", 12)
    expected = expected_maps(study, stored(study).space.mask)
    maps = study.read_maps("lcaUnsmoothed_components.nii.gz")
    np.testing.assert_allclose(maps, expected, atol=1e-3)
    assert np.array_equal(stored(study).regressed.maps, maps)
