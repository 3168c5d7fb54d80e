import json
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean

from benchmarks.dual_regression import two_groups
from lca_pipeline.errors import InputError, RefusedError
from lca_pipeline.group.dual.regression import dual_regression, spatial_filters
from lca_pipeline.group.level import is_current
from lca_pipeline.settings.files import load_settings
from tests.group.test_level import SPACE, move_to_space, one, refit, table, volumes
from tests.io.surfaces.files import load_pair, save_pair
from tests.pipeline.harness import Study, contents, invoke, rewrite_image
from tests.pipeline.inputs.test_surfaces import simulate

FOLDER = f"group/{SPACE}_dualRegression"
FAST = ("--config", "fast", "--n-components", 3, "--denoising-method", "adaptive", "--nprocs", 1)
THREE = ("--participant-label", "01", "02", "03")


def regress(data, out, *flags, code=0):
    words = ("group", "--dual-regression", "--group-components", 2, "--density", "logistic")
    return invoke(data, out, *words, "--nprocs", 1, *flags, code=code).output


def least_squares(series, maps, n_cosines=1):
    """Both stages on a filtered and scaled series, with a constant, in double precision."""

    def fit(design, values):
        return np.linalg.lstsq(np.column_stack([design, np.ones(len(design))]), values)[0][:-1]

    series = np.float64(series)
    phases = np.outer(np.arange(len(series)) + 0.5, np.arange(n_cosines) + 1) / len(series)
    scale = 10_000 / np.median(series.mean(axis=0))
    series = scale * clean(series, detrend=True, standardize=None, confounds=np.cos(np.pi * phases))
    courses = fit(np.float64(maps).T, (series - series.mean(axis=0)).T).T
    return courses, fit(courses / courses.std(axis=0, ddof=1), series)


def save(path, maps, truth):
    mask = nib.load(truth.mask)
    values = np.zeros((*mask.shape, len(maps)), np.float32)
    values[mask.get_fdata() > 0] = np.transpose(maps)
    nib.Nifti1Image(values, mask.affine).to_filename(path)
    return path


@pytest.fixture
def given(six, tmp_path):
    truth = six[1][0]
    return "--group-maps", save(tmp_path / "maps.nii.gz", 3 * truth.maps[:4] + 1, truth)


def test_the_stages_are_least_squares_on_the_adaptive_series_written_or_not(data, out, given):
    rewrite_image(one(data / "sub-03", "bold.nii.gz"), lambda x: x * np.r_[3, 3, [1] * 58])
    shutil.rmtree(out / "sub-03")
    invoke(data, out, "--participant-label", "03", "--nprocs", 1)
    assert "58 to 60 volumes" in regress(data, out, *given, *THREE)
    folder, mask = out / FOLDER, out / FOLDER / "mask.nii.gz"
    assert table(folder / "runs.tsv")["denoising"].tolist() == ["adaptive"] * 3
    unwritten, z, removed = contents(folder), [], []
    invoke("denoise", out, *THREE, "--denoising-method", "adaptive", "--nprocs", 1)
    for index in range(3):
        name, who = f"subject0000{index}", f"sub-0{index + 1}"
        series = volumes(one(out / who, "_bold.nii.gz"), mask)
        removed.append(np.abs(series - volumes(one(data / who, "bold.nii.gz"), mask)).max())
        courses, maps = least_squares(series[2 * (index == 2) :], volumes(given[1], mask))
        np.testing.assert_allclose(np.loadtxt(folder / f"dr_stage1_{name}.txt"), courses, atol=1e-4)
        np.testing.assert_allclose(
            volumes(folder / f"dr_stage2_{name}.nii.gz", mask), maps, atol=1e-3
        )
        stacked = volumes(folder / "dr_stage2_ic0003.nii.gz", mask)
        np.testing.assert_allclose(stacked[index], maps[3], atol=1e-3)
        amplitudes = table(folder / "amplitudes.tsv").iloc[index, 3:].to_numpy(float)
        np.testing.assert_allclose(amplitudes, courses.std(axis=0, ddof=1), rtol=1e-5)
        left = courses[:, :2] - courses[:, 2:] @ np.linalg.lstsq(courses[:, 2:], courses[:, :2])[0]
        partial = table(folder / f"partial_correlation_{name}.tsv")["map_002"][0]
        assert partial == pytest.approx(np.corrcoef(left.T)[0, 1], abs=1e-6)
        z.append(np.arctanh(np.corrcoef(courses.T)[0, 1]))
    mean = table(folder / "mean_correlation.tsv")["map_002"][0]
    assert mean == pytest.approx(np.tanh(np.mean(z)), abs=1e-6)
    assert max(removed) > 1
    shutil.rmtree(folder)
    regress(data, out, *given, *THREE)
    assert contents(folder) == unwritten


def test_a_label_that_is_edited_in_the_table_counts(data, out, given):
    def state():
        regress(data, out, *given, "--participant-label", "01")
        courses = np.loadtxt(out / FOLDER / "dr_stage1_subject00000.txt")
        return table(out / "group/runs.tsv")["n_signal"][0], courses

    n_signal, before = state()
    study = Study(data, out / "sub-01")
    assert study.flip_label(study.metrics["label"].tolist().index("signal")) == "noise"
    fewer, after = state()
    assert fewer == n_signal - 1 and (after.std(axis=0) / before.std(axis=0)).min() < 0.7
    invoke("denoise", out, "--participant-label", "01", "--denoising-method", "adaptive")
    shutil.rmtree(out / FOLDER)
    np.testing.assert_array_equal(state()[1], after)


def test_runs_with_other_settings_are_refused_until_they_are_selected_apart(data, out, given):
    invoke(data, out, "--participant-label", "02", "--tr", 3, "--nprocs", 1)
    before = contents(out)
    for flags in ((), ("--dry-run",)):
        said = " ".join(
            regress(data, out, *given, *THREE, *flags, code=RefusedError.exit_code).split()
        )
        assert "differ in tr: sub-02" in said and "--tr auto" in said
    assert contents(out) == before
    regress(data, out, *given, *THREE, "--group-exclude", "02")
    invoke("denoise", out, "--participant-label", "03", "--denoising-method", "aggr")
    others = (*given, "--participant-label", "01", "03")
    assert "denoising_method" in regress(data, out, *others, code=RefusedError.exit_code)
    regress(data, out, *others, "--denoising-method", "nonaggr")
    assert set(table(out / FOLDER / "runs.tsv")["denoising"]) == {"nonaggr"}


def test_a_stopped_call_keeps_the_earlier_results_and_then_goes_on(data, out, given):
    regress(data, out, *given, *THREE)
    folder, labels = out / FOLDER, THREE[1:]
    settings = load_settings(None, {"dual_regression": True, "group_maps": given[1]})
    whole = contents(folder)
    regress(data, out, *THREE)
    earlier = contents(folder)
    assert not is_current(out, labels, settings)
    bold = one(data / "sub-03", "bold.nii.gz")
    content = bold.read_bytes()
    origin = one(out / "sub-03", "decomposition.json")
    record = json.loads(origin.read_text())
    record["Origin"]["Inputs"][0]["Path"] = str(bold)
    origin.write_text(json.dumps(record))
    bold.write_bytes(content[:-9])
    for series in out.glob("sub-03/func/*_bold.nii.gz"):
        series.unlink()
    assert "has changed since it was fitted" in regress(data, out, *given, *THREE, code=1)
    assert "Dual regression failed" in (out / "group.html").read_text()
    assert not is_current(out, labels, settings) and contents(folder).items() > earlier.items()
    bold.write_bytes(content)
    assert "1 to do" in regress(data, out, *given, *THREE)
    assert contents(folder) == whole and is_current(out, labels, settings)
    assert not is_current(out, [*labels, "04"], settings)
    (folder / "dr_stage2_subject00001.nii.gz").write_bytes(b"rot")
    assert "1 to do" in regress(data, out, *given, *THREE) and contents(folder) == whole

    (folder / "dr_stage2_ic0003_mine.nii.gz").touch()
    regress(data, out, "--participant-label", "02", "03")
    names = " ".join(contents(folder))
    assert "subject00002" not in names and re.findall(r"ic0003\w*", names) == ["ic0003_mine"]
    assert np.loadtxt(folder / "dr_stage1_subject00000.txt").shape == (60, 2)


def test_the_page_links_each_network_to_its_file_also_after_a_plain_group(data, out, given):
    regress(data, out, *given, *THREE)
    assert "out of date" not in invoke(data, out, "group", *THREE, "--group-components", 2).output
    page = (out / "group.html").read_text()
    linked = re.search(r'<b>map_003</b><br><a href="(.*?)"', page)[1]
    mask, order = (
        re.search(rf'href="([^"]*{name})"', page)[1] for name in ("mask.nii.gz", "ts.tsv")
    )
    r = np.corrcoef(volumes(out / linked, out / mask).mean(axis=0), volumes(given[1], out / mask))
    assert r[0, 1:].argmax() == 2 and len(table(out / order)) == 3
    assert "Nickerson, L. D." in (out / "group/methods.md").read_text()

    Study(data, out / "sub-02").flip_label(0)
    said = invoke(data, out, "group", *THREE, "--group-components", 2).output
    assert "earlier cleaning of sub-02" in " ".join(said.split())
    assert "This is out of date" in (out / "group.html").read_text()
    assert "Dual regression" not in (out / "group/methods.md").read_text()
    assert "out of date" not in regress(data, out, *THREE)
    said = invoke(data, out, "group", *THREE, "--group-components", 3).output
    assert "not the present group components" in " ".join(said.split())


def test_an_atlas_names_the_networks_on_the_page_and_in_the_tables(six, data, out, tmp_path):
    truth = six[1][0]
    regions = np.where(truth.maps[:4].max(axis=0) > 2, truth.maps[:4].argmax(axis=0) + 1, 0)
    atlas = save(tmp_path / "a_dseg.nii.gz", [regions], truth)
    (tmp_path / "a_dseg.tsv").write_text("index\tname\n1\t<b>one\n2\ttwo\n3\tthree\n4\tfour\n")
    regress(data, out, "--atlas", atlas, "--group-components", 4)
    maps = volumes(out / FOLDER / "group_maps.nii.gz", truth.mask)
    expected = np.array(["<b>one", "two", "three", "four"])[
        (maps @ truth.maps[:4].T).argmax(axis=1)
    ]
    for path in (out / FOLDER / "networks.tsv", one(out / "group", "metrics.tsv")):
        assert table(path)["network"].tolist() == expected.tolist()
    page = (out / "group.html").read_text()
    assert "Mean connectivity" in page and "&lt;b&gt;one and lca_" in page and "<b>one" not in page


@pytest.mark.parametrize(
    "change, expected",
    [
        (lambda maps: maps[1:], "not on the grid"),
        (lambda maps: maps[..., [0, 1, 1]], "mixture of the others"),
        (lambda maps: maps * [1, 0, 1, 1], "Map 2 of 4 is flat"),
        (lambda maps: np.float32(maps.argmax(axis=-1)), "label image"),
    ],
)
def test_unusable_maps_are_refused_before_anything_is_written(data, out, given, change, expected):
    rewrite_image(given[1], change)
    said = regress(data, out, *given, code=1)
    assert expected in said and "maps.nii.gz" in said and not (out / "group.html").exists()


def test_the_remedy_fits_the_reason_that_there_is_nothing_to_regress(data, out, given, tmp_path):
    said = regress(data, out, "--participant-label", "01", code=1)
    assert "fewer than two participants" in said and "--group-components" not in said
    assert "of 1 run:" in regress(data, out, "--participant-label", "01", *given)
    assert "No selected run has a result" in regress(data, tmp_path / "new", *given, code=1)
    move_to_space(data, "01", "T1w")
    refit(data, out, "01")
    for flags in ((), given, ("--dry-run",)):
        said = regress(data, out, "--participant-label", "01", *flags, code=1)
        assert "needs runs in a standard space" in said and "--group-" not in said


def test_maps_without_dual_regression_are_a_usage_error(data, out, given):
    assert "Add --dual-regression" in invoke(data, out, "group", *given, code=2).output


def test_a_series_that_cannot_carry_the_maps_is_refused():
    rng = np.random.default_rng(0)
    filters, data = spatial_filters(rng.normal(size=(4, 50))), rng.normal(size=(20, 50))
    with pytest.raises(InputError, match="too few"):
        dual_regression(data, np.arange(5), filters, np.zeros((5, 0)))
    with pytest.raises(InputError, match="fewer than 4 ways"):
        dual_regression(
            np.float32(data[:, :3] @ data[:3]), np.arange(20), filters, np.zeros((20, 0))
        )


def test_cifti_runs_give_dscalar_files(six, data, out):
    for truth in six[1][:2]:
        mask = nib.load(truth.mask)
        axis = nib.cifti2.BrainModelAxis.from_mask(
            mask.get_fdata() > 0, "thalamus_left", mask.affine
        )
        series = volumes(truth.bold, truth.mask)
        name = f"sub-{truth.subject}_task-blocks_space-fsLR_den-91k_bold.dtseries.nii"
        image = nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, 60), axis))
        image.nifti_header.set_intent("ConnDenseSeries")
        image.to_filename(data / f"sub-{truth.subject}" / "func" / name)
    invoke(data, out, *FAST, "--space", "fsLR")
    regress(data, out, "--space", "fsLR")
    series = [nib.load(path).get_fdata() for path in sorted(out.rglob("*_bold.dtseries.nii"))]
    folder = out / "group/space-fsLR_den-91k_dualRegression"
    maps = nib.load(folder / "group_maps.dscalar.nii").get_fdata()
    expected = [least_squares(each, maps)[1][1] for each in series]
    stacked = nib.load(folder / "dr_stage2_ic0001.dscalar.nii").get_fdata()
    np.testing.assert_allclose(stacked, expected, atol=1e-3)


def test_gifti_runs_give_pairs_and_a_damaged_right_half_is_made_again(tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    points = np.random.default_rng(0).normal(0, 20, (1284, 3))
    for seed in range(2):
        series, maps = simulate(points, seed)
        name = f"sub-{seed}/func/sub-{seed}_task-rest_hemi-{{}}_space-other_bold.func.gii"
        save_pair(data / name, series)
    (data / "dataset_description.json").write_text('{"Name": "x", "DatasetType": "derivative"}')
    invoke(data, out, *FAST, "--tr", 2)
    given = ("--group-maps", save_pair(tmp_path / "{}.maps.func.gii", maps))
    regress(data, out, *given)
    series = load_pair(one(out / "sub-1", "hemi-L*_bold.func.gii"))
    folder = out / "group/space-other_dualRegression"
    stacked = load_pair(folder / "dr_stage2_ic0002_hemi-L.func.gii")
    np.testing.assert_allclose(
        stacked[1], least_squares(series, maps, int(0.032 * len(series)))[1][2], atol=1e-3
    )
    assert len(load_pair(out / "group/hemi-L_space-other_desc-lca_components.func.gii")) == 2
    whole = contents(folder)
    for name in ("subject00001", "ic0000"):
        (folder / f"dr_stage2_{name}_hemi-R.func.gii").write_text("rot")
        regress(data, out, *given)
        assert contents(folder) == whole
    regress(data, out)
    assert not list(folder.glob("*ic0002*"))
    invoke(data, out, "group", "--participant-label", "0")
    assert not list(out.glob("group/*.gii"))


@pytest.mark.system
def test_the_documented_group_test_finds_the_extra_region_and_nothing_else(tmp_path, monkeypatch):
    truth, region = two_groups(tmp_path / "fmriprep", seed=0)
    monkeypatch.chdir(tmp_path)
    Path("bids").mkdir()
    Path("fmriprep/participants.tsv").rename("bids/participants.tsv")  # fMRIPrep writes none
    invoke("fmriprep", "out", "--config", "fast", "--n-components", 5, "--nprocs", 1)
    invoke("fmriprep", "out", "group", "--dual-regression")
    page = (Path(__file__).parents[2] / "docs/guide/dual-regression.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1].replace("5000", "500"), {})
    maps = volumes(tmp_path / "out" / FOLDER / "group_maps.nii.gz", truth.mask)
    found = np.array(
        [volumes(f"ic000{index}_logp.nii.gz", truth.mask) > -np.log10(0.05) for index in range(3)]
    )
    changed = (maps @ truth.maps[1]).argmax()
    assert len(maps) == 3 and found.any(axis=1).tolist() == [index == changed for index in range(3)]
    assert found[changed, region].mean() > 0.8 and found[changed, ~region].sum() <= 1
    assert len(pd.read_csv(tmp_path / "out" / FOLDER / "runs.tsv", sep="\t")) == 24
