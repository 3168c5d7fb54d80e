"""Runs on the cortex, from the command to the files."""

import json
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.cifti2 import BrainModelAxis, SeriesAxis
from scipy.spatial import ConvexHull

from lca_pipeline.derivatives.read import read_run
from lca_pipeline.io.bids.layout import Selection, find_runs, open_dataset, single_run
from lca_pipeline.io.surfaces.standard import standard
from tests.io.surfaces.files import load_pair, save_mesh, save_pair
from tests.pipeline.harness import contents, invoke

FAST = ("--config", "fast", "--n-components", "3", "--nprocs", "1")
SIZE, VOLUMES = 642, 80
WALL = np.tile(np.arange(SIZE) < 42, 2)
RUN = "sub-01/func/sub-01_task-rest"


def simulate(points, seed=0):
    """Volumes x points with two slow patches and one that spikes, and their maps."""
    rng = np.random.default_rng(seed)
    centres = points[[100, 300, -100]]
    maps = np.exp(-(((points - centres[:, None]) / 20) ** 2).sum(axis=2))
    time = np.arange(VOLUMES)
    courses = np.column_stack([np.sin(time / 3), np.cos(time / 5), 5 * (time == 17)])
    return np.float32(100 + 4 * courses @ maps + rng.standard_normal((VOLUMES, len(points)))), maps


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """An fsnative run with its anatomy, and a second surface space that is denoised with it."""
    folder = tmp_path_factory.mktemp("surface")
    data, anat = folder / "data", folder / "data/sub-01/anat"
    ball = np.random.default_rng(0).standard_normal((SIZE, 3))
    ball *= 35 / np.linalg.norm(ball, axis=1, keepdims=True)
    sides = [ball + np.array([shift, 0, 0]) for shift in (-50, 50)]
    for letter, points in zip("LR", sides, strict=True):
        path = anat / f"sub-01_hemi-{letter}_midthickness.surf.gii"
        save_mesh(path, points, ConvexHull(ball).simplices)
    save_pair(anat / "sub-01_hemi-{}_desc-cortex_mask.label.gii", ~WALL[None])
    series, maps = simulate(np.vstack(sides))
    save_pair(data / f"{RUN}_hemi-{{}}_space-fsnative_bold.func.gii", series)
    save_pair(data / f"{RUN}_space-other_hemi-{{}}_bold.func.gii", series[:, ::2])
    (data / f"{RUN}_hemi-L_space-fsnative_bold.json").write_text('{"RepetitionTime": 2}')
    description = {"Name": "x", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    (data / "dataset_description.json").write_text(json.dumps(description))
    run(folder)
    return folder, series, maps


def run(folder, *more):
    flags = ("--space", "fsnative", "--denoising-method", "nonaggr", "--denoise-all-spaces")
    return invoke("run", folder / "data", folder / "out", *FAST, *flags, *more)


@pytest.fixture
def copy(fitted, tmp_path):
    return shutil.copytree(fitted[0], tmp_path / "copy")


def image(folder, ending, space="fsnative"):
    return load_pair(folder / f"out/{RUN}_hemi-L_space-{space}_desc-{ending}.func.gii")


def record(folder):
    return folder / f"out/{RUN}_space-fsnative_desc-lca_decomposition.json"


def test_a_pair_is_one_run_without_its_medial_wall(fitted):
    folder, _, truth = fitted
    maps, stored = image(folder, "lca_components"), json.loads(record(folder).read_text())
    assert np.corrcoef(truth[:, ~WALL], maps[:, ~WALL])[:3, 3:].max(axis=1).min() > 0.8
    np.testing.assert_array_equal(image(folder, "lca_mask")[0], ~WALL)
    assert not maps[:, WALL].any() and stored["RepetitionTime"] == 2
    assert len(list(folder.rglob("*mixing.tsv"))) == 1
    assert {path.name for path in record(folder).parent.glob("*.gii")} < set(stored["Files"])
    assert read_run(record(folder)).metrics["cluster_fraction"].min() > 0.5
    assert "no mesh" not in (folder / "out/sub-01.html").read_text()


def test_a_changed_label_cleans_every_space_and_the_run_is_then_finished(fitted, copy):
    (path,) = copy.rglob("*metrics.tsv")
    table = pd.read_csv(path, sep="\t").assign(label=["noise", "signal", "signal"])
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    invoke("denoise", copy / "out", "--bids-dir", copy / "data")
    mixing, series = pd.read_csv(next(copy.rglob("*mixing.tsv")), sep="\t").to_numpy(), fitted[1]
    weights = np.linalg.lstsq(mixing, series - series.mean(axis=0))[0]
    expected = series - mixing[:, :1] @ weights[:1]
    np.testing.assert_allclose(image(copy, "nonaggrDenoised_bold"), expected, atol=1e-3)
    other = image(copy, "nonaggrDenoised_bold", "other")
    np.testing.assert_allclose(other, expected[:, ::2], atol=1e-3)
    before = contents(copy / "out/sub-01")
    run(copy)
    assert contents(copy / "out/sub-01") == before


def test_the_right_half_counts_as_much_as_the_left(fitted, copy):
    before = contents(copy / "out/sub-01")
    next(copy.rglob("*hemi-R*lca_components.func.gii")).unlink()
    assert "is missing" in run(copy).output
    assert len(contents(copy / "out/sub-01")) == len(before)
    changed = fitted[1] + (np.arange(2 * SIZE) >= SIZE)
    save_pair(copy / f"data/{RUN}_hemi-{{}}_space-fsnative_bold.func.gii", changed)
    assert (
        "has changed"
        in invoke("denoise", copy / "out", "--denoising-method", "aggr", code=1).output
    )
    assert "the series changed" in run(copy).output


def test_the_mesh_is_kept_with_the_outputs_and_a_damaged_one_costs_no_fit(copy):
    (copy / "data/sub-01/anat/sub-01_hemi-R_midthickness.surf.gii").write_text("<GIFTI")
    before = read_run(record(copy))
    assert "mesh is not used" in run(copy).output
    after = read_run(record(copy))
    assert after.fit_id == before.fit_id and after.space.has_mesh


def test_fit_takes_either_half_of_a_freesurfer_pair(fitted, tmp_path):
    series = fitted[1] * ~WALL
    for side, half in zip(("lh", "rh"), np.split(series, 2, axis=1), strict=True):
        nib.MGHImage(half.T[:, None, None], np.eye(4)).to_filename(tmp_path / f"rest.{side}.mgz")
    invoke("fit", tmp_path / "rest.rh.mgz", tmp_path / "out", *FAST, "--tr", 2)
    maps = load_pair(tmp_path / "out/rest_hemi-L_desc-lca_components.func.gii")
    np.testing.assert_array_equal(maps, image(fitted[0], "lca_components"))


def test_peaks_on_a_standard_mesh_are_the_templates_and_name_their_space(fitted, tmp_path):
    def clusters(folder):
        return pd.read_csv(next(folder.rglob("*_clusters.tsv")), sep="\t")

    assert set(clusters(fitted[0] / "out")["coordinate_space"]) == {"individual"}
    meshes = [standard("fsLR 32k", side).mesh for side in ("left", "right")]
    for letter, mesh in zip("LR", meshes, strict=True):  # fMRIPrep's lie in T1w coordinates
        name = f"sub-01_hemi-{letter}_space-fsLR_den-32k_desc-preproc_midthickness.surf.gii"
        save_mesh(tmp_path / "sub-01/anat" / name, 0.9 * mesh.midthickness + 25, mesh.faces)
    points = meshes[1].midthickness
    vertices = np.flatnonzero(points[:, 2] > 55)
    axes = SeriesAxis(0, 2, VOLUMES), BrainModelAxis.from_surface(vertices, 32492, "cortex_right")
    (bold := tmp_path / f"{RUN}_space-fsLR_den-91k_bold.dtseries.nii").parent.mkdir()
    nib.Cifti2Image(simulate(3 * points[vertices])[0], axes).to_filename(bold)
    invoke("fit", bold, tmp_path / "out", *FAST)
    assert any((tmp_path / "out").glob("*_mesh.npz"))
    table = clusters(tmp_path / "out")
    maps = nib.load(next((tmp_path / "out").glob("*lca_components.dscalar.nii"))).get_fdata()
    for row in table.itertuples():
        peak = vertices[np.abs(maps[int(row.component[4:]) - 1] - row.peak).argmin()]
        np.testing.assert_allclose([row.x, row.y, row.z], points[peak], atol=0.051)
    assert set(table["coordinate_space"]) == {"MNI152NLin6Asym"}


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def test_gifti_comes_last_and_cifti_gets_the_mesh_of_its_density(tmp_path):
    spaces = ("fsnative", "fsaverage", "fsaverage5", "fsLR_den-32k")
    pairs = [f"{RUN}_hemi-{h}_space-{space}_bold.func.gii" for h in "LR" for space in spaces]
    mesh = "sub-01/anat/sub-01_hemi-L_space-fsLR_den-32k_desc-preproc_midthickness.surf.gii"
    touch(tmp_path, *pairs, mesh, "sub-01/anat/sub-01_hemi-L_midthickness.surf.gii")
    (tmp_path / "dataset_description.json").write_text('{"DatasetType": "derivative"}')
    (found,) = find_runs(open_dataset(tmp_path), Selection())
    assert found.stem == "sub-01_task-rest_space-fsaverage5" and not found.meshes
    assert len(found.siblings) == 3 and not found.warnings
    touch(tmp_path, cifti := f"{RUN}_space-fsLR_den-91k_bold.dtseries.nii")
    for selection in (Selection(), Selection(space="fsLR")):
        (found,) = find_runs(open_dataset(tmp_path), selection)
        assert (found.bold, found.meshes) == (tmp_path / cifti, {"midthickness": tmp_path / mesh})
    assert single_run(tmp_path / cifti).meshes == found.meshes


@pytest.mark.parametrize("registration", ["", "_MSMAll"])
def test_an_hcp_run_gets_the_mesh_of_its_registration(tmp_path, registration):
    mesh = "fsaverage_LR32k/100307.L.midthickness{}.32k_fs_LR.surf.gii".format
    bold = f"Results/REST/REST_Atlas{registration}.dtseries.nii"
    touch(tmp_path, bold, mesh(""), mesh("_MSMAll"))
    assert single_run(tmp_path / bold).meshes == {"midthickness": tmp_path / mesh(registration)}


@pytest.fixture
def workbench(program):
    executable = program("wb_command")

    def call(*words):
        done = subprocess.run([executable, *words], capture_output=True, text=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return " ".join(done.stdout.split())

    return call


def every_image(folder, extension):
    """What both levels write for `folder/data`, with every option that adds an image."""
    data, out = folder / "data", folder / "out"
    (data / "dataset_description.json").write_text('{"DatasetType": "derivative"}')
    (data / "task-rest_bold.json").write_text('{"RepetitionTime": 2}')
    invoke("run", data, out, *FAST, "--compare-ica", "--denoising-method", "nonaggr", "adaptive")
    invoke(data, out, "group", "--group-components", 2, "--dual-regression", "--nprocs", 1)
    paths = list(out.rglob(f"*{extension}"))
    for kind in ("lcaFdr", "Denoised", "Dof", "group/", "dr_stage2_ic", "dr_stage2_subject"):
        assert any(kind in path.relative_to(out).as_posix() for path in paths), kind
    return [path for path in paths if "sub-2" not in path.name]


@pytest.mark.system
def test_workbench_opens_every_cifti_file_with_its_structures(tmp_path, workbench):
    left, right = (standard("fsLR 32k", side) for side in ("left", "right"))
    voxels = BrainModelAxis.from_mask(np.ones((6, 6, 6)), "thalamus_left", np.diag([2, 2, 2, 1]))
    models = BrainModelAxis.from_mask(left.cortex, "cortex_left")
    models += BrainModelAxis.from_mask(right.cortex, "cortex_right") + voxels
    points = [half.mesh.midthickness[half.cortex] for half in (left, right)]
    for seed in (1, 2):
        series, _ = simulate(np.vstack([*points, 2 * voxels.voxel]), seed)
        name = f"data/sub-{seed}/func/sub-{seed}_task-rest_space-fsLR_den-91k_bold.dtseries.nii"
        touch(tmp_path, name)
        nib.Cifti2Image(series, (SeriesAxis(0, 2, VOLUMES), models)).to_filename(tmp_path / name)
    for path in every_image(tmp_path, ".nii"):
        told = workbench("-file-information", path)
        assert f"CIFTI - Dense {'Data Series' if 'dtseries' in path.name else 'Scalar'}" in told
        assert "CortexLeft: 29696 out of 32492" in told and "CortexRight: 29716 out of" in told
        assert "ThalamusLeft: 216 voxels" in told


@pytest.mark.system
def test_workbench_opens_every_gifti_file_with_its_structure(tmp_path, workbench):
    points = [standard("fsaverage5", side).mesh.midthickness for side in ("left", "right")]
    for seed in (1, 2):
        name = f"data/sub-{seed}/func/sub-{seed}_task-rest_hemi-{{}}_space-fsaverage5_bold.func.gii"
        save_pair(tmp_path / name, simulate(np.vstack(points), seed)[0])
    for path in every_image(tmp_path, ".gii"):
        told = workbench("-file-information", path)
        side = "Left" if "hemi-L" in path.name else "Right"
        assert "Type: Metric" in told and f"Structure: Cortex{side}" in told
        sums = np.float64(workbench("-metric-stats", path, "-reduce", "SUM").split())
        ours = [each.data.sum() for each in nib.load(path).darrays]
        np.testing.assert_allclose(sums, ours, rtol=1e-4, atol=1e-2)
