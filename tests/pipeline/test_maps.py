"""The FDR maps, the cluster table and the atlas, through the commands."""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from nilearn import datasets

from lca_pipeline.fmri.maps.fdr import fdr_maps
from tests.pipeline.harness import contents, invoke
from tests.release.test_v1 import PINNED


def passing(study):
    return nib.load(study.output("lcaFdr_components.nii.gz")).get_fdata()


@pytest.fixture
def atlas(study, tmp_path):
    """The cores of the first two components, with the first axis reversed."""
    image = nib.load(study.output("lca_components.nii.gz"))
    cores = image.get_fdata()[..., :2] > 3
    keys = np.where(cores[..., 0], 1, 2 * cores[..., 1]).astype(np.int16)
    nib.Nifti1Image(keys, image.affine).slicer[::-1].to_filename(tmp_path / "atlas.nii.gz")
    (tmp_path / "atlas.tsv").write_text("index\tname\n1\t<b>First\n2\t=Second\n")
    return tmp_path / "atlas.nii.gz"


def test_the_table_points_at_the_peaks_of_the_fdr_maps(original):
    study = original[0]
    maps, mask = passing(study), nib.load(study.output("lca_mask.nii.gz"))
    np.testing.assert_array_equal(maps[mask.get_fdata() > 0].T, fdr_maps(study.maps))
    table = pd.read_csv(study.output("clusters.tsv"), sep="\t")
    voxels = np.rint(apply_affine(np.linalg.inv(mask.affine), table[[*"xyz"]])).astype(int)
    volumes = table["component"].str[4:].astype(int) - 1
    assert set(volumes) == {0, 1, 2, 3}
    np.testing.assert_allclose(maps[(*voxels.T, volumes)], table["peak"], rtol=1e-6)
    assert list(json.loads(study.output("clusters.json").read_text())) == list(table)
    assert set(table["coordinate_space"]) == {"MNI152NLin2009cAsym"}


def test_an_atlas_and_another_rate_need_no_new_fit(study, atlas):
    before = np.count_nonzero(passing(study))
    assert "1 updated" in study.run("--atlas", atlas, "--fdr", 0.001).output
    assert 0 < np.count_nonzero(passing(study)) < before
    assert study.metrics["network"].fillna("").tolist() == ["<b>First", "'=Second", "", ""]
    assert "<b>First" not in study.output(".html").read_text()
    assert pd.read_csv(study.output("clusters.tsv"), sep="\t")["region"][0] == "<b>First"
    assert "already finished" in study.run("--atlas", atlas, "--fdr", 0.001).output
    atlas.with_name("atlas.tsv").write_text("index\tname\n1\tOne\n2\tTwo\n")
    assert "the atlas changed" in study.run("--atlas", atlas, "--fdr", 0.001).output
    assert "already finished" in study.run().output
    study.run("--atlas", "none")
    assert "network" not in study.metrics


def test_denoise_takes_an_atlas_and_keeps_it_when_its_files_are_gone(study, atlas):
    invoke("denoise", study.out, "--atlas", atlas)
    overlap = study.metrics["network_overlap"][0]
    assert "up to date" in invoke("denoise", study.out, "--atlas", atlas).output
    assert "already finished" in study.run("--atlas", atlas).output
    assert "atlas.nii.gz with which" in study.output(".html").read_text()
    atlas.unlink()
    invoke("denoise", study.out, "--fdr", 0.3)
    assert study.metrics["network"][0] == "<b>First"
    assert study.metrics["network_overlap"][0] != overlap
    assert "does not exist" in invoke("denoise", study.out, "--atlas", atlas, code=2).output


def test_an_atlas_of_another_space_is_refused_before_the_fit(study, atlas):
    other = atlas.rename(atlas.with_name("tpl-Fischer344_dseg.nii.gz"))
    output = study.run("--atlas", other, "--overwrite", code=1).output
    assert f"{other}: The atlas is in space Fischer344" in output
    assert "standardizing" not in output.lower()


def test_denoise_adds_the_files_to_a_released_result_without_its_input(tmp_path):
    out = shutil.copytree(PINNED / "out", tmp_path / "out")
    before = contents(out / "sub-01")
    invoke("denoise", out)
    after = contents(out / "sub-01")
    changed = {name.split("_desc-")[1] for name, _ in after.items() ^ before.items()}
    added = {"lcaFdr_components.nii.gz", "lca_clusters.tsv", "lca_clusters.json"}
    assert changed >= added | {"lca_decomposition.json", "lca_review.json"}
    standing = ("lca_components", "lca_mask.nii", "lca_fit", "lca_mixing", "lcaOrth", "lca_xcpd.")
    assert not [name for name in changed if name.startswith((*standing, "nonaggrDenoised"))]
    assert "up to date" in invoke("denoise", out).output
    assert contents(out / "sub-01") == after


def test_the_manual_s_recipe_gives_an_atlas_that_is_taken(study, atlas, tmp_path, monkeypatch):
    """The stand-in has a fourth axis of length 1, as the real file has."""
    nib.load(atlas).slicer[..., None].to_filename(fetched := tmp_path / "fetched.nii.gz")
    monkeypatch.setattr(datasets, "fetch_atlas_yeo_2011", lambda **_: SimpleNamespace(maps=fetched))
    monkeypatch.chdir(tmp_path)
    manual = (Path(__file__).parents[2] / "docs/reference/maps.md").read_text(encoding="utf-8")
    exec(re.search(r"```python(.*?)```", manual, re.S)[1], {})
    invoke("denoise", study.out, "--atlas", re.search(r"--atlas (yeo\S+)", manual)[1])
    assert study.metrics["network"][:2].tolist() == ["Visual", "Somatomotor"]


def test_a_table_that_counts_from_0_is_moved_and_the_warning_stays_with_the_copy(study, atlas):
    atlas.with_name("atlas.tsv").write_text("index\tname\n0\tOne\n1\tTwo\n")
    invoke("denoise", study.out, "--atlas", atlas)
    atlas.unlink()
    invoke("denoise", study.out, "--fdr", 0.1)
    assert study.metrics["network"].tolist()[:2] == ["One", "Two"]
    assert "counts the regions from 0" in study.output("decomposition.json").read_text()
    invoke("denoise", study.out, "--atlas", "none")
    assert "counts the regions from 0" not in study.output("decomposition.json").read_text()
