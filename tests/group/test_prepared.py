"""Dual regression on studies in which a plain one gives a wrong answer with no word."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import signal

from benchmarks.dual_regression import MASK, SPACE, blobs, fluctuations, write_run, write_volumes
from lca_pipeline.errors import InputError
from lca_pipeline.fmri.series import Timing
from lca_pipeline.group.dual import cautions, connectivity, preparation
from lca_pipeline.group.files import RunRow
from tests.group.test_dual import least_squares
from tests.group.test_level import table, volumes
from tests.pipeline.harness import invoke

FOLDER = f"group/{SPACE}_dualRegression"
NETWORKS = blobs([(2, 3, 3), (9, 3, 7), (6, 10, 3), (6, 9, 8)])
RUNS = ("sub-a_task-rest_run-1", "sub-a_task-rest_run-2", "sub-b_task-rest", "sub-c_task-rest")
BRIGHT = 800 + 400 * NETWORKS.sum(axis=0)  # the mean image: grey matter is brighter


def series(seed, maps=NETWORKS, n_volumes=100):
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 3, (n_volumes, maps.shape[1]))
    return BRIGHT + 12 * fluctuations(rng, n_volumes, len(maps)) @ maps + noise


def fit(folder, *flags):
    words = ("--config", "fast", "--n-components", 4, "--dummy-scans", 0, "--nprocs", 1)
    invoke(folder / "data", folder / "out", *words, *flags)


def regress(folder, *flags, maps="maps.nii.gz", code=0):
    words = ("group", "--dual-regression", "--group-components", 4, "--density", "logistic")
    given = ("--group-maps", folder / maps) if maps else ()
    said = invoke(folder / "data", folder / "out", *words, *given, "--nprocs", 1, *flags, code=code)
    return " ".join(said.output.split())


def edges(folder, name):
    matrix = table(folder / "out" / FOLDER / name).iloc[:, 1:].to_numpy()
    return matrix[np.triu_indices(len(matrix), 1)]


def stage1(folder, index):
    return np.loadtxt(folder / "out" / FOLDER / f"dr_stage1_subject{index:05d}.txt")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Four runs of three people. They drift by 5%, and their brightness differs."""
    folder = tmp_path_factory.mktemp("prepared")
    for seed, name in enumerate(RUNS):
        drift = np.linspace(1.025, 0.975, 100)[:, None]
        write_run(folder / "data", name, (1 + seed) * drift * series(seed))
    write_volumes(folder / "maps.nii.gz", NETWORKS)
    fit(folder)
    return folder


@pytest.fixture
def study(fitted, tmp_path):
    return Path(shutil.copytree(fitted, tmp_path / "study"))


def test_the_series_is_filtered_and_scaled(study):
    invoke("denoise", study / "out", "--denoising-method", "adaptive", "--nprocs", 1)
    assert "WARNING" not in regress(study, "--high-pass", 0.011).upper()
    folder, index = study / "out" / FOLDER, 2
    data = volumes(next(study.glob("out/sub-b/func/*bold.nii.gz")), folder / "mask.nii.gz")
    courses, maps = least_squares(data, NETWORKS, n_cosines=4)
    np.testing.assert_allclose(stage1(study, index), courses, atol=1e-3)
    found = volumes(folder / "dr_stage2_subject00002.nii.gz", folder / "mask.nii.gz")
    np.testing.assert_allclose(found, maps, atol=1e-3)
    intensity = np.median(data.mean(axis=0, dtype=float))
    assert table(folder / "runs.tsv")["intensity"][index] == pytest.approx(intensity)
    regress(study, "--high-pass", 0.02)
    assert stage1(study, index).std() < 0.99 * courses.std()


def test_drift_and_brightness_do_not_pass_for_connectivity_or_amplitude(study):
    regress(study)
    amplitudes = table(study / "out" / FOLDER / "amplitudes.tsv").iloc[:, 3:].mean(axis=1)
    assert abs(edges(study, "mean_correlation.tsv").mean()) < 0.1
    assert amplitudes.max() < 1.2 * amplitudes.min()


def test_each_participant_has_one_volume_and_no_file_of_a_user_is_lost(study):
    folder = study / "out" / FOLDER
    (folder / "participants").mkdir(parents=True)
    own = [f"{FOLDER}/participants/{name}" for name in ("design.mat", "dr_stage2_ic0009.nii.gz")]
    own += [f"group/{SPACE}_desc-lca_{name}" for name in ("components.nii", "metrics_mine.tsv")]
    for name in (*own, f"{FOLDER}/participants/dr_stage2_ic0001.nii.gz"):
        (study / "out" / name).write_text("mine")
    assert "kept1_dr_stage2_ic0001.nii.gz" in regress(study)
    runs, people = (
        volumes(each / "dr_stage2_ic0001.nii.gz", folder / "mask.nii.gz")
        for each in (folder, folder / "participants")
    )
    np.testing.assert_allclose(people, [runs[:2].mean(axis=0), *runs[2:]], atol=1e-4)
    order = folder / "participants/participants.tsv"
    assert table(order)["participant_id"].tolist() == ["sub-a", "sub-b", "sub-c"]
    order.write_text("edited")
    write_volumes(study / "three.nii.gz", NETWORKS[:3])
    regress(study, "--group-exclude", "sub-b", "sub-a_run-1", maps="three.nii.gz")
    assert table(order)["participant_id"].tolist() == ["sub-a", "sub-c"]
    assert table(folder / "runs.tsv")["run"][0].startswith(RUNS[1])
    assert order.with_name("kept1_participants.tsv").read_text() == "edited"
    assert not order.with_name("dr_stage2_ic0003.nii.gz").exists()
    own.append(f"{FOLDER}/participants/kept1_dr_stage2_ic0001.nii.gz")
    assert [(study / "out" / name).read_text() for name in own] == ["mine"] * 5
    assert "names no selected run" in regress(study, "--group-exclude", "sub-b_run-2", code=2)


@pytest.mark.parametrize("axis, end, number", [(0, 5, 1), (2, -5, 4)])
def test_a_run_that_lacks_a_network_is_named_with_it(study, axis, end, number):
    position = np.argwhere(MASK)[:, axis]
    inside = position >= end if end > 0 else position < MASK.shape[axis] + end
    write_run(study / "data", "sub-c_task-rest_run-2", series(9), inside)
    fit(study)
    said = regress(study)
    assert "run-2 lacks" in regress(study, "--dry-run")
    assert "sub-c_task-rest_run-2 lacks" in said and f"map_00{number} (" in said
    assert "map_003" not in said and "--group-exclude sub-c_task-rest_run-2" in said
    assert "The group components show only the rest. sub-c_task-rest_run-2 lacks" in said
    assert "cuts off" not in regress(study, "--group-exclude", "sub-c_task-rest_run-2")


def test_a_small_mask_that_holds_the_maps_is_no_fault_but_a_map_outside_all_runs_is(study):
    write_run(study / "data", "sub-c_task-film", series(3), NETWORKS.max(axis=0) > 0.02)
    fit(study)
    said = regress(study)
    assert "cuts off" not in said
    people = study / "out" / FOLDER / "participants"
    orders = {path.parent.name: table(path)["n_runs"].tolist() for path in people.rglob("*.tsv")}
    assert orders == {"task-film": [1], "task-rest": [2, 1, 1]}
    image = nib.load(study / "maps.nii.gz")
    values = image.get_fdata()
    values[..., 1][~MASK] = 1
    nib.Nifti1Image(values, image.affine).to_filename(study / "wide.nii.gz")
    said = regress(study, maps="wide.nii.gz")
    assert "No run covers much more of map_002" in said and " lacks " not in said


def reorient(path, orientation):
    image = nib.load(path, mmap=False)
    image.as_reoriented(orientation).to_filename(path)


def test_flipped_and_transposed_runs_and_maps_give_the_same_results(study):
    regress(study)
    before = [stage1(study, index) for index in range(4)]
    stack = study / "out" / FOLDER / "participants/dr_stage2_ic0002.nii.gz"
    maps = nib.load(stack).get_fdata()
    for label, turn in (("b", [[0, -1], [1, 1], [2, 1]]), ("c", [[2, 1], [0, -1], [1, 1]])):
        for path in study.glob(f"data/sub-{label}/func/*.nii*"):
            reorient(path, turn)
    reorient(study / "maps.nii.gz", [[1, -1], [0, 1], [2, -1]])
    fit(study)
    shutil.rmtree(study / "out/group")
    assert "WARNING" not in regress(study).upper()
    np.testing.assert_allclose([stage1(study, index) for index in range(4)], before, atol=1e-4)
    np.testing.assert_allclose(nib.load(stack).get_fdata(), maps, atol=1e-3)
    assert set(table(study / f"out/group/{SPACE}_desc-lca_metrics.tsv")["n_participants"]) == {3}


def test_cifti_runs_may_list_their_structures_and_voxels_in_any_order(tmp_path):
    cifti, voxels, rng = nib.cifti2, np.argwhere(MASK), np.random.default_rng(0)
    cortex = cifti.BrainModelAxis.from_surface(np.arange(100), 162, "CortexLeft")
    deep = cifti.BrainModelAxis("ThalamusLeft", voxels[100:], None, np.eye(4), MASK.shape)
    mirror = np.diag([-1.0, 1, 1, 1]) + np.eye(4, k=3) * (MASK.shape[0] - 1)
    mirrored = nib.affines.apply_affine(mirror, voxels[100:]).astype(int)
    in_las = cifti.BrainModelAxis("ThalamusLeft", mirrored, None, mirror, MASK.shape)
    shuffled = np.r_[100 + rng.permutation(len(deep)), rng.permutation(100)]
    func = tmp_path / "data/sub-0/func"
    write_run(tmp_path / "data", "sub-0_task-rest", series(0))
    shutil.rmtree(func)
    for label, (axis, order) in enumerate([(deep, np.arange(len(voxels))), (in_las, shuffled)]):
        path = (
            tmp_path / f"data/sub-{label}/func/sub-{label}_task-rest_space-fsLR_bold.dtseries.nii"
        )
        path.parent.mkdir(parents=True)
        axes = (cifti.SeriesAxis(0, 2, 100), (cortex + axis)[order])
        image = cifti.Cifti2Image(np.float32(series(0)[:, order]), axes)
        image.nifti_header.set_intent("ConnDenseSeries")
        image.to_filename(path)
    fit(tmp_path)
    regress(tmp_path, maps=None)
    stack = nib.load(tmp_path / "out/group/space-fsLR_dualRegression/dr_stage2_ic0000.dscalar.nii")
    first, second = stack.get_fdata()
    np.testing.assert_allclose(second, first, atol=1e-3)
    assert np.corrcoef(first, NETWORKS)[0, 1:].max() > 0.9


@pytest.mark.parametrize(
    "name, is_refused",
    [
        ("space-MNI152NLin6Asym_maps.nii.gz", True),
        ("tpl-MNIInfant_cohort-2_maps.nii.gz", True),
        ("space-T1w_dualRegression/group_maps.nii.gz", True),
        (f"tpl-MNI152NLin6Asym_{SPACE}_maps.nii.gz", False),
        ("rsn_MNI152_3mm.nii.gz", False),
    ],
)
def test_maps_whose_name_states_another_space_are_refused(fitted, tmp_path, name, is_refused):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    shutil.copy(fitted / "maps.nii.gz", tmp_path / name)
    said = regress(fitted, "--dry-run", maps=tmp_path / name, code=int(is_refused))
    assert ("the maps are in space-" in said) == is_refused


@pytest.mark.parametrize(
    "convert, expected",
    [
        (lambda x, mean: 7 * x, []),
        (lambda x, mean: x - mean, "no mean"),
        (lambda x, mean: (x - mean) / x.std(axis=0) + 0.5, "no mean"),
        (lambda x, mean: 100 * x / mean, "same mean"),
        (lambda x, mean: (x - mean) / x.std(axis=0) + 200, "Every voxel has the same"),
        (lambda x, mean: x - mean + 1700, "same mean"),
        (lambda x, mean: x + 4 * (x - mean), ["fluctuations_differ"]),
    ],
)
def test_runs_in_other_units_are_refused_or_named(convert, expected):
    kept = np.arange(3, 100)
    drifts = preparation.slow_drifts(Timing(100, 2.0), kept, 0.008)
    runs = [series(0), convert(series(1), series(1).mean(axis=0)), series(2)]
    runs[2][:3] = 0  # censored volumes are no part of the intensity
    units = [preparation.measure_units(np.float32(data), kept, drifts) for data in runs]
    assert units[2].intensity == pytest.approx(np.median(BRIGHT), rel=1e-3)
    rows = [RunRow(label, f"sub-{label}_task-x", {}, "done") for label in "abc"]
    if isinstance(expected, str):
        with pytest.raises(InputError, match=f"{expected}.*--group-exclude sub-b_task-x"):
            list(cautions.check_units(rows, units))
        return
    said = list(cautions.check_units(rows, units))
    assert [notice.code for notice in said] == expected
    assert all(notice.endswith("--group-exclude sub-b_task-x") for notice in said)


def band_passed(rng, n_volumes, count, tr):
    band = signal.butter(4, [0.01, 0.08], "band", fs=1 / tr, output="sos")
    return signal.sosfiltfilt(band, rng.normal(size=(n_volumes + 400, count)), axis=0)[200:-200]


@pytest.mark.parametrize("n_volumes, tr", [(120, 2.0), (600, 0.5), (200, None)])
def test_degrees_of_freedom_predict_the_spread_of_chance_correlations(n_volumes, tr):
    rng = np.random.default_rng(0)
    courses = band_passed(rng, n_volumes, 60, tr) if tr else rng.normal(size=(n_volumes, 60))
    chance = np.corrcoef(courses.T)[np.triu_indices(60, 1)]
    dof = connectivity.degrees_of_freedom(courses, n_volumes - 1)
    assert dof == pytest.approx(1 / np.mean(chance**2), rel=0.12)
    with_global = connectivity.degrees_of_freedom(courses + courses[:, :1], n_volumes - 1)
    assert with_global == pytest.approx(dof, rel=0.2)
    assert connectivity.degrees_of_freedom(courses, 11) == pytest.approx(11)


def test_filtered_runs_get_shrunk_partial_correlations_that_keep_a_true_edge(tmp_path):
    rng = np.random.default_rng(0)
    maps = blobs(rng.choice(np.argwhere(MASK), 24, replace=False), width=1)
    for label in "ab":
        courses = band_passed(rng, 130, 24, 1.0)
        courses[:, 1] += 2 * courses[:, 0]
        data = BRIGHT + 50 * courses @ maps + rng.normal(0, 0.05, (130, maps.shape[1]))
        write_run(tmp_path / "data", f"sub-{label}_task-rest", data, repetition_time=1)
    write_volumes(tmp_path / "maps.nii.gz", maps)
    fit(tmp_path)
    name = "partial_correlation_subject00001.tsv"
    assert "degrees of freedom" in regress(tmp_path)
    unshrunk = connectivity.partial_correlation(np.corrcoef(stage1(tmp_path, 1).T), 0)
    assert np.median(np.abs(unshrunk)) > 0.3
    true, *absent = edges(tmp_path, name)
    assert np.median(np.abs(absent)) < 0.08 and true > max(0.25, *np.abs(absent))
