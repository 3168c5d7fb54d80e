"""The confounds of an export, against their definitions and on fMRIPrep's real tables."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.interfaces.fmriprep import load_confounds, load_confounds_strategy
from scipy import ndimage

from lca_pipeline.export.confounds.columns import NoiseModel, read_confounds_table, update_confounds
from lca_pipeline.export.confounds.regions import confound_regions
from lca_pipeline.export.confounds.signals import RegionSignals
from lca_pipeline.fmri.space import Grid
from tests.export import reference
from tests.export.layout import DARK, FULL, MASK, OTHER, PREPROC, TISSUE, func, save
from tests.export.test_dataset import DROPPED, sidecar

TABLE = "desc-confounds_timeseries.tsv"
ONE = ("--participant-label", "02")


def read(path):
    return pd.read_csv(path, sep="\t")


def assert_alike(ours, expected, name):
    sign = np.sign(ours @ expected) if "comp" in name.lower() and name[-1].isdigit() else 1
    np.testing.assert_allclose(
        sign * ours, expected, 1e-3, 1e-3 * np.nanstd(expected), err_msg=name
    )


def test_the_systemic_regressor_is_that_of_the_results(exported):
    path = func(exported.dest, FULL, TABLE)
    own = [read(each) for each in exported.out.glob("sub-01/**/*lcaSystemic_timeseries.tsv")]
    assert any(each["lca_systemic"].equals(read(path)["lca_systemic"]) for each in own)
    assert read(path)["lca_systemic"].std() == pytest.approx(1, abs=0.1)
    assert "global signal" in sidecar(path)["lca_systemic"]["Description"]


def test_they_are_those_of_the_cleaned_series(exported):
    path, given = (func(root, FULL, TABLE) for root in (exported.dest, exported.prep))
    ours, before = read(path), read(given)
    image = nib.load(func(exported.dest, FULL, PREPROC)).get_fdata()
    motion, cosines = before[list(reference.MOTION)].to_numpy(), before.filter(like="cosine")
    kept = np.isin(range(60), DROPPED, invert=True)
    expected, described = reference.confounds(image, MASK, TISSUE, motion, cosines.to_numpy(), kept)
    assert set(ours) - set(expected) == {
        *("aroma_motion_01", "non_steady_state_dropped00", "lca_systemic"),
        *("non_steady_state_outlier00", "non_steady_state_outlier01"),
    }
    for name in expected:
        if "comp" in name and name[-1].isdigit():  # not 0 in mid-run, where that would be a spike
            expected.loc[DARK, name] = expected[name][[DARK - 1, DARK + 1]].mean()
        assert_alike(ours[name], expected[name], name)
    stated = sidecar(path)
    for name, entry in described.items():
        for key, value in entry.items():
            is_number = isinstance(value, float)
            assert stated[name][key] == (pytest.approx(value, rel=1e-3) if is_number else value)
    account = stated["Export"]
    assert list(account["NotRecomputed"]) == ["aroma_motion_01"]
    assert {"csf_wm", "dvars", "edge_comp_00", "motion_outlier00"} <= set(account["Recomputed"])
    texts = [pd.read_csv(p, sep="\t", dtype=str)[account["Unchanged"]] for p in (path, given)]
    assert "rot_z_power2" in texts[0] and texts[0].equals(texts[1])


def test_without_tissue_maps_the_columns_are_cleaned_and_named(project):
    """For a regression, the cleaned mean is exactly the mean of the cleaned voxels."""
    shutil.rmtree(project.dest)
    shutil.rmtree(project.prep / "sub-02" / "anat")
    said = project.export(*ONE, "--denoising-method", "nonaggr").output
    assert "not computed again" in said and "white_matter" in said
    path, image = func(project.dest, OTHER, TABLE), nib.load(func(project.dest, OTHER, PREPROC))
    ours, before = read(path), read(func(project.prep, OTHER, TABLE))
    for name, values in reference.expanded("csf", image.get_fdata()[TISSUE["CSF"]].mean(0)).items():
        assert_alike(ours[name], values, name)
    assert np.abs(ours["csf"] - before["csf"]).max() > 0.1 * ours["csf"].std()
    account = sidecar(path)["Export"]
    assert {"csf", "a_comp_cor_00"} <= account["NotRecomputed"].keys()
    assert "global_signal" in account["Recomputed"]
    assert load_confounds_strategy(image.get_filename(), "compcor")[0].shape[0] == 60


def test_a_column_that_is_not_computed_again_has_no_spike_either(exported):
    values = read(func(exported.dest, FULL, TABLE))["aroma_motion_01"]
    assert values[DARK] == pytest.approx(values[[DARK - 1, DARK + 1]].mean(), abs=1e-6)


def simulated(n_volumes, dropped=()):
    """A cleaned series with its regions, and a model with one noise and one signal component."""
    rng = np.random.default_rng(0)
    image = rng.normal(500, rng.uniform(2, 9, (*MASK.shape, 1)), (*MASK.shape, n_volumes))
    image += rng.normal(0, 3, (*MASK.shape, 2)) @ rng.normal(size=(2, n_volumes))
    model = NoiseModel(
        rng.normal(size=(n_volumes, 2)), np.array([True, False]), dropped, "nonaggr", 2
    )
    return image, TISSUE | {"brain": MASK, "combined": TISSUE["CSF"] | TISSUE["WM"]}, model


def updated(source, folder, dropped=(), **options):
    """Puts the table through the export's update, beside a series' name."""
    described, before = source.with_suffix(".json"), read(source)
    metadata = json.loads(described.read_text()) if described.exists() else {}
    table = read_confounds_table(source, metadata, len(before))
    image, regions, model = simulated(len(before), dropped)
    kept = table.kept & np.isin(range(len(before)), dropped, invert=True)
    signals = RegionSignals(regions, kept)
    list(signals.watch(np.float32(image).transpose(3, 0, 1, 2)))
    update_confounds(table, signals, model, **options)
    table.write(path := folder / "sub-01_task-a_desc-confounds_timeseries.tsv")
    path.with_suffix(".json").write_text(json.dumps(table.metadata))
    return table, read(path), {name: image[mask].T for name, mask in regions.items()}, kept


@pytest.mark.parametrize(
    "name", ["test_desc-confounds_regressors.tsv", "test-v21_desc-confounds_timeseries.tsv"]
)
def test_real_tables_keep_their_columns_and_suit_nilearn(shared, tmp_path, name):
    source = shared / "data" / "confounds" / "nilearn" / name
    table, ours, series, kept = updated(source, tmp_path, dropped=(0, 20))
    before = read(source)
    assert {n for n in before if "motion_outlier" not in n} <= set(ours)
    assert_alike(ours["white_matter_power2"], series["WM"].mean(axis=1) ** 2, "white_matter")
    assert_alike(ours["std_dvars"], reference.dvars(series["brain"])[1], "std_dvars")
    first = next(n for n in sorted(before, key=len) if table.entry(n).get("Mask") == "CSF")
    cosines = before.filter(like="cosine").to_numpy()
    expected = reference.compcor(series["CSF"], cosines, kept)[0][:, 0]
    assert_alike(ours[first][kept], expected[kept], first)
    assert not any(key.startswith("dropped_") for key in table.metadata)
    image = str(tmp_path / "sub-01_task-a_desc-preproc_bold.nii.gz")
    lenient = {"fd_threshold": 9, "std_dvars_threshold": 9}  # one of these heads never rests
    for preset, options in (("simple", {}), ("scrubbing", lenient), ("compcor", {})):
        used = set(load_confounds_strategy(image, preset, **options)[1])
        assert 10 in used and not {0, 20} & used
    separate = {"compcor": "temporal_anat_separated", "n_compcor": 2}
    assert load_confounds(image, ("high_pass", "compcor"), **separate)[0].shape[1] > 6


def test_a_real_table_of_fmriprep_1_0_keeps_its_names(shared, tmp_path):
    source = shared / "data/confounds/ciftify/sub-50005_task-rest_bold_confounds.tsv"
    table, ours, series, kept = updated(source, tmp_path, dropped=(0,))
    assert list(ours) == [*read(source), "NonSteadyStateOutlier00"] and not table.not_recomputed
    names = ("non-stdDVARS", "stdDVARS", "vx-wisestdDVARS")
    expected = dict(zip(names, reference.dvars(series["brain"]), strict=True))
    cosines = reference.cosines_of(len(ours), 2, 0)[:, :3]
    expected["aCompCor01"] = reference.compcor(series["combined"], cosines, kept)[0][:, 1]
    for name, values in (expected | {"GlobalSignal": series["brain"].mean(axis=1)}).items():
        assert_alike(ours[name], values, name)


@pytest.mark.parametrize(("limits", "flagged"), [([(0.2, 3)], [5]), ([(0.5, 1.5)], [5, 9])])
def test_motion_outliers_keep_the_limits_that_made_them(tmp_path, limits, flagged):
    """Volume 9 was flagged for a DVARS that is gone. With unknown limits, the flags stay."""
    rows = np.eye(20)
    given = {"framewise_displacement": 0.3 * rows[5], "std_dvars": 1 + 3 * rows[9]}
    given |= {"motion_outlier00": rows[5], "motion_outlier01": rows[9]}
    pd.DataFrame(given).to_csv(tmp_path / "given.tsv", sep="\t", index=False)
    table, ours, *_ = updated(tmp_path / "given.tsv", tmp_path, outlier_limits=limits)
    assert np.flatnonzero(ours.filter(like="outlier").any(axis=1)).tolist() == flagged
    assert ("motion_outlier00" in table.not_recomputed) == (len(flagged) == 2)


def test_white_matter_keeps_3_mm_from_grey_matter(tmp_path):
    radius = np.linalg.norm(np.indices((45, 45, 45)).T - 22, axis=-1) * 2
    maps = {"GM": (radius > 28) & (radius < 42), "WM": (radius > 10) & (radius <= 28)}
    maps["CSF"], affine = radius <= 10, np.diag([2, 2, 2, 1.0])
    for name, values in maps.items():
        save(tmp_path / f"{name}.nii", values, affine)
    paths = {name: tmp_path / f"{name}.nii" for name in maps}
    regions = confound_regions(Grid(radius < 42, affine), paths, {"WM"})
    apart = ndimage.distance_transform_edt(~maps["GM"], 2) > 3
    assert np.array_equal(regions["WM"], maps["WM"] & apart) and (maps["WM"] & ~apart).any()
    assert np.array_equal(regions["combined"], regions["WM"] | maps["CSF"])
