import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd

from lca_pipeline.demo.dataset import write_dataset
from tests.pipeline.harness import QUICK, contents, invoke, rewrite_image

SPACE = "space-MNI152NLin2009cAsym"


def group(data, out, *flags, code=0):
    invoke(data, out, "group", "--nprocs", 1, "--group-components", 4, *flags, code=code)
    return table(out / "group" / "runs.tsv").set_index("participant_id")


def table(path):
    return pd.read_csv(path, sep="\t")


def one(folder, ending):
    (path,) = folder.rglob(f"*{ending}")
    return path


def volumes(path, mask):
    return np.asarray(nib.load(path).dataobj)[np.asarray(nib.load(mask).dataobj) > 0].T


def refit(data, out, *labels, code=0):
    for label in labels:
        shutil.rmtree(out / f"sub-{label}")
    invoke(data, out, *QUICK, "--nprocs", 1, "--participant-label", *labels, code=code)


def move_to_space(data, label, space):
    for path in list((data / f"sub-{label}").rglob(f"*{SPACE}*")):
        path.rename(path.with_name(path.name.replace(SPACE, f"space-{space}")))


def test_each_group_map_beats_every_single_run(six, data, out):
    truth = six[1][0]
    invoke(data, out, "group", "--nprocs", 1)

    def recovery(folder):
        maps = volumes(one(folder, "desc-lca_components.nii.gz"), truth.mask)
        return np.abs(np.corrcoef(truth.maps[:4], maps)[:4, 4:])

    single = np.array([recovery(folder).max(axis=1) for folder in out.glob("sub-*/func")])
    together = recovery(out / "group")
    assert len(single) == 6 and 0.6 < single.mean() < 0.8
    assert (together.max(axis=1) > single.max(axis=0) + 0.05).all()
    counts = table(one(out / "group", "metrics.tsv"))["n_participants"].to_numpy()
    assert len(counts) == 4 and (counts[together.argmax(axis=1)] >= 5).all()
    assert "of 6 participants" in (out / "group.html").read_text()


def test_participants_who_share_nothing_have_no_group_component_unless_asked(tmp_path):
    data, out = tmp_path / "data", tmp_path / "out"
    write_dataset(data, n_subjects=3)
    invoke(data, out, *QUICK, "--nprocs", 1)
    group(data, out)
    assert len(table(one(out / "group", "metrics.tsv"))) == 4
    invoke(data, out, "group")
    assert not list(out.glob("group/space-*_components.*"))
    assert "no more in common than chance" in (out / "group.html").read_text()
    assert "no group components" in invoke(data, out, "group", "--dual-regression", code=1).output


def test_matches_name_the_signal_map_that_is_closest(six, data, out):
    runs, mask = group(data, out), six[1][0].mask
    who = runs.query("n_signal < n_components").index[-1]  # the artifacts lie near the floor
    matches = table(one(out / "group", "matches.tsv")).query("participant_id == @who")
    metrics = table(one(out / who, "metrics.tsv")).query("label == 'signal'")
    assert runs.loc[who, "n_signal"] == len(metrics) < runs.loc[who, "n_components"]
    maps = [volumes(one(out / name, "desc-lca_components.nii.gz"), mask) for name in ("group", who)]
    r = np.corrcoef(maps[0], maps[1][metrics.index])[:4, 4:]
    best = np.abs(r).argmax(axis=1)
    assert matches["component"].tolist() == metrics["component"].iloc[best].tolist()
    np.testing.assert_allclose(matches["r"], r[np.arange(4), best], atol=1e-3)


def test_the_result_is_the_same_again_and_on_more_threads(data, out):
    group(data, out)
    first = contents(out)
    for more in ((), ("--overwrite",)):
        group(data, out, "--nprocs", 2, *more)
        assert contents(out) == first


def test_stored_group_maps_stay_until_the_pool_or_a_setting_changes(data, out):
    group(data, out)
    path = one(out / "group", "desc-lca_components.nii.gz")
    fresh = nib.load(path).get_fdata()

    def stays(*flags):
        rewrite_image(path, lambda _: np.float32(fresh[..., ::-1]))  # as another search might order
        group(data, out, *flags)
        return np.array_equal(nib.load(path).get_fdata(), fresh[..., ::-1])

    assert stays("--threshold", 3)
    assert not stays("--overwrite") and not stays("--group-exclude", "06")
    assert not stays("--random-seed", 7)


def test_failed_missing_and_damaged_runs_have_rows_with_causes(data, out):
    one(data / "sub-01", "bold.nii.gz").write_bytes(b"")
    refit(data, out, "01", code=1)
    shutil.rmtree(out / "sub-02")
    one(out / "sub-03", "desc-lca_components.nii.gz").write_bytes(b"rot")
    one(out / "sub-04", "decomposition.json").write_text("{")
    (data / "sub-<b>7").mkdir()
    runs = group(data, out)
    assert " ".join(runs["status"]) == "failed missing failed failed done done missing"
    causes = ("is empty", "no result", "has changed", "is damaged", "no preprocessed BOLD")
    page = (out / "group.html").read_text()
    for expected, cause in zip(causes, runs["cause"].dropna(), strict=True):
        assert expected in cause and expected in page
    assert "<b>7" not in page and 'href="sub-05.html#run=' in page
    assert set(table(one(out / "group", "matches.tsv"))["participant_id"]) == {"sub-05", "sub-06"}


def test_an_outlier_is_marked_and_mixed_settings_are_named(data, out):
    record = one(out / "sub-04", "decomposition.json")
    content = json.loads(record.read_text())
    content["Summary"]["MeanFramewiseDisplacement"] = 1.7
    content["Settings"]["smoothing_fwhm"] = 6
    record.write_text(json.dumps(content))
    flagged = group(data, out)["outliers"].fillna("").str.contains("mean_fd")
    assert flagged[flagged].index.tolist() == ["sub-04"]
    page = (out / "group.html").read_text()
    assert (
        "moved more than in other runs (mean step in mm: 1.70" in page
        and "differ in smoothing_fwhm: sub-04" in page
    )
    group(data, out, "--group-exclude", "04")
    assert "smoothing_fwhm" not in (out / "group.html").read_text()


def test_the_table_and_the_page_say_what_is_reviewed_and_what_is_left(data, out, tmp_path):
    (tmp_path / "strict.yaml").write_text("labels: {motion_r: 0.01}")  # only the task keeps one
    invoke("denoise", out, "--participant-label", "02", "--config", tmp_path / "strict.yaml")
    before = group(data, out)
    assert not before["reviewed"].any() and before["n_in_doubt"].any()
    who = before["n_in_doubt"].idxmax()
    assert f'href="review.html#run={before["run"][who]}"' in (out / "group.html").read_text()
    assert 'href="group.html"' in (out / "review.html").read_text()
    labels = table(one(out / who, "metrics.tsv")).filter(["run", "fit_id", "component", "label"])
    labels.to_csv(tmp_path / "labels.tsv", sep="\t", index=False)
    invoke("denoise", out, "--participant-label", who, "--labels", tmp_path / "labels.tsv")
    after = group(data, out)
    assert after.query("reviewed").index.tolist() == [who] and after["n_in_doubt"][who] == 0
    assert "reviewed the labels in 1 " in (out / "group/methods.md").read_text()


def test_other_spaces_and_grids_are_named_and_the_rest_is_written(data, out):
    move_to_space(data, "01", "T1w")
    move_to_space(data, "02", "MNI152NLin6Asym")
    for path in (data / "sub-03" / "func").glob("*.nii.gz"):
        image = nib.load(path)
        shifted = image.affine + np.eye(4, k=3) * 9
        nib.Nifti1Image(np.asarray(image.dataobj), shifted, image.header).to_filename(path)
    refit(data, out, "01", "02", "03")
    assert (group(data, out)["status"] == "done").all()
    page = (out / "group.html").read_text()
    assert "not pooled: 1 run of sub-01" in page and "leaves out 1 run of sub-03" in page
    assert "spaces differ" in page and "No group components in space-MNI152NLin6Asym" in page
    pooled = table(one(out / "group", "matches.tsv"))["participant_id"]
    assert set(pooled) == {"sub-04", "sub-05", "sub-06"}


def test_only_the_shared_voxels_are_used(data, out):
    mask = one(data / "sub-02", "mask.nii.gz")
    rewrite_image(mask, lambda values: values * (np.arange(values.shape[2]) > 7).astype("u1"))
    refit(data, out, "02")
    group(data, out)
    shared = nib.load(one(out / "group", "mask.nii.gz")).get_fdata()
    np.testing.assert_array_equal(shared, nib.load(mask).get_fdata())
    assert "the smallest, sub-02" in (out / "group.html").read_text()


def test_a_selection_narrows_the_table_and_leaves_no_stale_maps(data, out):
    group(data, out)
    assert group(data, out, "--participant-label", "05").index.tolist() == ["sub-05"]
    assert not list(out.glob("group/space-*"))


def test_a_folder_without_results_is_an_error_that_still_lists_the_runs(data, tmp_path):
    assert (group(data, tmp_path / "empty", code=1)["status"] == "missing").sum() == 6


def test_cifti_runs_give_dscalar_group_maps(six, data, out):
    truths = six[1][:2]
    for truth in truths:
        mask = nib.load(truth.mask)
        axis = nib.cifti2.BrainModelAxis.from_mask(
            mask.get_fdata() > 0, "thalamus_left", mask.affine
        )
        series = volumes(truth.bold, truth.mask)
        name = f"sub-{truth.subject}_task-blocks_space-fsLR_den-91k_bold.dtseries.nii"
        image = nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, len(series)), axis))
        image.nifti_header.set_intent("ConnDenseSeries")
        image.to_filename(data / f"sub-{truth.subject}" / "func" / name)
    invoke(data, out, "--config", "fast", "--n-components", 6, "--space", "fsLR", "--nprocs", 1)
    assert len(group(data, out, "--space", "fsLR")) == 2
    maps = nib.load(out / "group" / "space-fsLR_den-91k_desc-lca_components.dscalar.nii")
    r = np.corrcoef(truths[0].maps[:4], maps.get_fdata())[:4, 4:]
    assert np.abs(r).max() > 0.7
