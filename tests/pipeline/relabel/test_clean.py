"""The files that follow from the labels, read as other tools read them."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from fsl.data import fixlabels
from fsl.data.melodicimage import MelodicImage
from nilearn.signal import clean

from lca_pipeline.pipeline import batch
from lca_pipeline.pipeline.relabel import command
from tests.fmri.denoising.test_regression import REGRESSIONS, least_squares
from tests.pipeline.harness import contents, invoke


def series(path):
    image = nib.load(path)
    values = image.get_fdata()
    return values if isinstance(image, nib.Cifti2Image) else values.reshape(-1, values.shape[3]).T


def table(study, ending):
    return pd.read_csv(study.output(ending), sep="\t")


def test_simulated_artifacts_are_noise_and_networks_are_not(fitted):
    study, truth = fitted
    source = np.abs(study.maps @ truth.maps.T).argmax(axis=1)
    assert sorted(source) == [0, 1, 2, 3]
    expected = ["signal" if truth.kinds[index] == "network" else "noise" for index in source]
    assert list(study.metrics["label"]) == expected


def test_series_agree_with_least_squares_and_with_nilearn_on_the_regressors(study):
    invoke("denoise", study.out, "--denoising-method", *REGRESSIONS)
    given, noise = series(study.input("_bold.nii.gz")), (study.metrics["label"] == "noise").values
    mixing = table(study, "_mixing.tsv").values
    for method, regressors in zip(REGRESSIONS, (None, "lca", None), strict=True):
        cleaned = series(study.output(f"-{method}Denoised_bold.nii.gz"))
        assert np.array_equal(cleaned[0], cleaned[1])  # the dummy volume repeats its neighbour
        expected = least_squares(mixing[1:], given[1:], noise, method)
        np.testing.assert_allclose(cleaned[1:], expected, atol=2e-3)
        if regressors:
            confounds = table(study, f"-{regressors}_timeseries.tsv")
            assert list(confounds) == list(study.metrics["component"][noise])
            expected = clean(given[1:], detrend=False, standardize=None, confounds=confounds[1:])
            np.testing.assert_allclose(cleaned[1:], expected, atol=2e-3)
        described = json.loads(study.output(f"-{method}Denoised_bold.json").read_text())
        assert described["DegreesOfFreedomRemoved"] == noise.sum() > 0
        assert (described["RepetitionTime"], described["SkullStripped"]) == (2, True)


def test_the_systemic_regressor_follows_the_labels_without_the_input(study, tmp_path):
    ending, noise = "lcaSystemic_timeseries.tsv", np.flatnonzero(study.metrics["label"] == "noise")
    before, labels = table(study, ending), tmp_path / "labels.txt"
    assert list(before) == ["lca_systemic"] and len(before) == 60
    labels.write_text("[]")
    invoke("denoise", study.out, "--labels", labels, "--bold", tmp_path / "labels.txt")
    assert not np.allclose(table(study, ending), before, atol=1e-3)
    labels.write_text(str((noise + 1).tolist()))
    invoke("denoise", study.out, "--labels", labels)
    assert table(study, ending).equals(before)


@pytest.mark.parametrize("listed", ["[]", "[1, 2, 3, 4]"])
def test_no_noise_changes_nothing_and_only_noise_is_warned_of(study, tmp_path, listed):
    (labels := tmp_path / "labels.txt").write_text(listed)
    result = invoke("denoise", study.out, "--labels", labels, "--denoising-method", "nonaggr")
    cleaned = series(study.output("Denoised_bold.nii.gz"))
    assert np.array_equal(cleaned[1:], series(study.input("_bold.nii.gz"))[1:]) == (listed == "[]")
    for text in (result.output, str(study.record["Warnings"])):
        assert ("All 4 components are labelled noise" in text) == (listed != "[]")
    assert len(table(study, "lca_timeseries.tsv")) == len(cleaned)


def test_other_spaces_and_cifti_are_cleaned_and_a_faulty_one_is_named(study, tmp_path):
    study.data = shutil.copytree(study.data, tmp_path / "data")
    bold = study.input("_bold.nii.gz")
    image = nib.load(bold)
    image.slicer[::2].to_filename(
        bold.with_name("sub-01_task-blocks_space-T1w_desc-preproc_bold.nii")
    )
    image.slicer[..., :50].to_filename(bold.with_name("sub-01_task-blocks_desc-preproc_bold.nii"))
    columns = np.flatnonzero(series(bold)[0])[:200]
    models = nib.cifti2.BrainModelAxis.from_mask(np.ones(200, bool), "CortexLeft")
    dense = nib.Cifti2Image(series(bold)[:, columns], (nib.cifti2.SeriesAxis(0, 2, 60), models))
    dense.nifti_header.set_intent("ConnDenseSeries")
    dense.to_filename(bold.with_name("sub-01_task-blocks_space-fsLR_den-91k_bold.dtseries.nii"))

    flags = ("--denoising-method", "nonaggr", "--denoise-all-spaces")
    result = invoke("denoise", study.out, "--bids-dir", study.data, *flags)
    assert "was not denoised. It has 50 volumes" in result.output
    main = study.output("Asym_desc-nonaggrDenoised_bold.nii.gz")
    other = nib.load(study.output("T1w_desc-nonaggrDenoised_bold.nii.gz")).get_fdata()
    np.testing.assert_allclose(other, nib.load(main).get_fdata()[::2], atol=1e-3)
    surface = series(study.output("91k_desc-nonaggrDenoised_bold.dtseries.nii"))
    np.testing.assert_allclose(surface, series(main)[:, columns], atol=1e-3)
    assert "1 skipped" in study.run("--dummy-scans", 1).output


def test_fslpy_opens_the_folder_and_its_labels_come_back(study):
    invoke("denoise", study.out, "--melodic")
    folder, automatic = study.output(".ica"), list(study.metrics["label"])
    opened = MelodicImage(str(folder))
    assert (opened.tr, opened.numComponents()) == (2, 4)
    course = table(study, "_mixing.tsv")["lca_002"]
    np.testing.assert_allclose(opened.getComponentTimeSeries(1), course, rtol=1e-6)
    power = np.abs(np.fft.fft(course)[1:31]) ** 2
    np.testing.assert_allclose(opened.getComponentPowerSpectrum(1), power, rtol=1e-4)
    named, classes = fixlabels.loadLabelFile(str(folder / "labels.txt"))
    assert folder.samefile(named)
    assert [each == ["Signal"] for each in classes] == [label == "signal" for label in automatic]

    swapped = [["Cardiac"] if each == ["Signal"] else ["Signal"] for each in classes]
    for name in ("mine.txt", "labels.txt"):
        fixlabels.saveLabelFile(swapped, str(folder / name), str(folder))
    saved = (folder / "mine.txt").read_text()
    assert "had been changed and is kept" in invoke("denoise", study.out).output
    assert study.output("labels_saved_*.txt").read_text() == saved
    invoke("denoise", study.out, "--labels", folder / "mine.txt")
    assert (study.metrics["label"] != automatic).all()
    assert list(study.metrics["auto_label"]) == automatic
    assert (folder / "mine.txt").read_text() == saved
    noise = fixlabels.loadLabelFile(str(folder / "labels.txt"), returnIndices=True)[2]
    assert noise == study.record["NoiseComponents"]


def test_denoise_shares_runs_among_cpus_and_gives_the_same_files(study, tmp_path, monkeypatch):
    bold = study.input("_bold.nii.gz")
    twin = shutil.copy(bold, tmp_path / "twin.nii.gz")
    invoke("fit", twin, study.out, "--config", "fast", "--n-components", 2)
    copy = shutil.copytree(study.out, tmp_path / "copy")
    sizes, pool = [], command.Pool
    monkeypatch.setattr(batch, "available_cpus", lambda: 4)
    monkeypatch.setattr(command, "Pool", lambda n, *rest: sizes.append(n) or pool(n, *rest))
    for folder, cpus in ((study.out, 1), (copy, 2)):
        invoke("denoise", folder, "--denoising-method", "aggr", "--nprocs", cpus)
    assert sizes == [1, 2] and len(list(copy.rglob("*aggrDenoised_bold.nii.gz"))) == 2
    assert contents(copy) == contents(study.out)
