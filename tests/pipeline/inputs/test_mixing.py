"""`fit --mixing`: another tool's time courses, and a lab's labels of them."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from lca_pipeline.errors import InputError
from lca_pipeline.io.mixing import read_mixing
from tests.pipeline.harness import Study, invoke

SHARED = Path(__file__).parents[4] / "shared/data"
ORDER = [2, 0, 3, 1]


@pytest.fixture
def feat(original, tmp_path):
    """A FEAT folder whose MELODIC found our own time courses, in another order and scale."""
    study, truth, _ = original
    ica = tmp_path / "rest.feat/filtered_func_data.ica"
    ica.mkdir(parents=True)
    shutil.copy(truth.bold, ica.with_name("filtered_func_data.nii.gz"))
    shutil.copy(truth.mask, ica.with_name("mask.nii.gz"))
    mixing = pd.read_csv(study.output("_mixing.tsv"), sep="\t").to_numpy()[:, ORDER]
    np.savetxt(ica / "melodic_mix", mixing * [3, -1, 0.01, 7] + 5, "%.10g", "  ")
    return ica.parent, mixing


def fit(folder, out, *flags, code=0):
    said = invoke("fit", folder, out, "--tr", 2, "--mixing", folder, *flags, code=code).stderr
    return Study(folder, out), said


def test_maps_are_least_squares_estimates_in_the_given_order(feat, original, tmp_path):
    study, said = fit(feat[0], tmp_path / "out", "--standardize", "total")
    mask = nib.load(study.output("lca_mask.nii.gz")).get_fdata() > 0
    data = nib.load(original[1].bold).get_fdata()[mask].T
    design = np.column_stack([feat[1], np.ones(len(data))])
    expected = np.linalg.lstsq(design, data / data.std(axis=0))[0][:4]
    np.testing.assert_allclose(np.diag(np.corrcoef(study.maps, expected), 4) ** 2, 1, atol=1e-6)
    assert ((study.maps**3).mean(axis=1) > 0).all()
    mixing = pd.read_csv(study.output("_mixing.tsv"), sep="\t").to_numpy()
    centred = expected - expected.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(mixing @ study.maps, feat[1] @ centred, atol=1e-3)
    assert list(study.metrics["label"]) == list(original[0].metrics["label"][ORDER])
    page = study.output(".html").read_text()
    assert "No components were searched for" in page and "Spline-LCA" not in page
    assert "little better" not in said


def test_a_labs_labels_find_their_run_among_several(feat, tmp_path):
    other = shutil.copytree(feat[0], tmp_path / "other.feat")
    np.savetxt(other / "filtered_func_data.ica/melodic_mix", feat[1][:, ::-1])
    for folder, labels in ((feat[0], "[2, 3]"), (other, "[4]")):
        fit(folder, tmp_path / "out", "--high-pass", 0.02)
        (folder / "hand_labels_noise.txt").write_text(labels)
    files = [folder / "hand_labels_noise.txt" for folder in (other, feat[0])]
    flags = ("--denoising-method", "adaptive", "--labels", *files)
    said = invoke("denoise", tmp_path / "out", *flags).stderr
    assert "rest: 2 of 4 components are noise" in said and "other: 1 of 4" in said
    assert "of your 2 noise components" in said and "older than the fit" not in said
    assert len(list(tmp_path.glob("out/*adaptiveDenoised_bold.nii.gz"))) == 2


def test_labels_of_melodics_components_are_not_applied_to_ours(feat, study):
    (labels := feat[0] / "hand_labels_noise.txt").write_text("[1]")
    assert "with --mixing" in invoke("denoise", study.out, "--labels", labels, code=1).stderr


def test_volumes_that_feat_deleted_are_left_out_but_never_guessed(feat, tmp_path):
    np.savetxt(feat[0] / "filtered_func_data.ica/melodic_mix", feat[1][3:])
    said = fit(feat[0], tmp_path / "out", code=1)[1]
    assert "melodic_mix: It has 57 rows" in said and "--dummy-scans 3" in said
    (feat[0] / "design.fsf").write_text("# Delete volumes\nset fmri(ndelete) 3\n")
    study, said = fit(feat[0], tmp_path / "out")
    assert study.record["DroppedVolumes"] == [0, 1, 2] and "little better" not in said
    (labels := feat[0] / "hand_labels_noise.txt").write_text("[4]")
    invoke("denoise", study.out, "--labels", labels)
    assert study.record["NoiseComponents"] == [4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: np.c_[m, m[:, 0] - 2 * m[:, 2]].round(5), "column 5 depends linearly"),
        (lambda m: np.c_[m[:, :1], 0 * m[:, 0] + 0.1, m[:, 1:]], "column 2 is constant"),
        (lambda m: np.random.default_rng(0).normal(size=(60, 60)), "only rank 59"),
        (lambda m: np.roll(m, 1, axis=0), "a volume later"),
        (lambda m: m[::-1], "of this very run"),
    ],
)
def test_time_courses_that_cannot_be_right_are_named(feat, tmp_path, change, message):
    np.savetxt(feat[0] / "filtered_func_data.ica/melodic_mix", change(feat[1]))
    said = fit(feat[0], tmp_path / "out", code=1)[1]
    assert message in said and "melodic_mix: " in said


@pytest.mark.parametrize("saved", [{"sep": "\t", "index": False}, {}, {"header": False}])
def test_tables_are_read_with_or_without_names_and_row_numbers(tmp_path, saved):
    values = np.random.default_rng(0).normal(size=(12, 3))
    values[:2] = 0
    pd.DataFrame(values, columns=["ICA_0", "ICA_1", "ICA_2"]).to_csv(tmp_path / "mix", **saved)
    mixing = read_mixing(tmp_path / "mix", 13, "auto", (0,))
    np.testing.assert_allclose(mixing.timecourses[1:], values)
    assert mixing.n_deleted == 3
    with pytest.raises(InputError, match="transpose"):
        read_mixing(tmp_path / "mix", 3, "auto", ())


@pytest.mark.skipif(not SHARED.exists(), reason="needs ../shared")
@pytest.mark.system
def test_the_maps_are_melodics(tmp_path):
    name, study = "sub-story_task-story_run-1", Study(SHARED, tmp_path)
    stem, ica = SHARED / f"real/sub-story/func/{name}", SHARED / f"melodic/{name}.ica"
    bold, mask = (f"{stem}_desc-{end}.nii.gz" for end in ("preproc_bold", "brain_mask"))
    invoke("fit", bold, tmp_path, "--mask", mask, "--mixing", ica)
    used = nib.load(study.output("lca_mask.nii.gz")).get_fdata() > 0
    theirs = nib.load(ica / "melodic_IC.nii.gz").get_fdata()[used].T
    assert np.abs(np.diag(np.corrcoef(study.maps, theirs), len(theirs))).min() > 0.95


def test_the_given_time_courses_stay_until_overwrite(feat, tmp_path):
    study, _ = fit(feat[0], tmp_path / "out")
    fit_id = study.record["FitId"]
    invoke("fit", feat[0], study.out, "--threshold", 3)
    assert (study.record["FitId"], study.record["Settings"]["threshold"]) == (fit_id, 3)
    assert "--overwrite" in invoke("fit", feat[0], study.out, "--n-components", 2, code=2).stderr
    (feat[0] / "filtered_func_data.ica/melodic_mix").unlink()
    assert "no longer there" in invoke("fit", feat[0], study.out, code=1).stderr
    assert study.record["FitId"] == fit_id
