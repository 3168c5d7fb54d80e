import hashlib

import numpy as np
import pytest

from lca_pipeline.io.images.header import read_header
from lca_pipeline.io.surfaces.meshes import read_meshes
from lca_pipeline.io.surfaces.standard import standard, standard_name
from tests.io.surfaces.files import save_mesh, save_pair


@pytest.mark.parametrize(
    ("size", "file", "is_cifti", "name"),
    [
        (32492, "rest_Atlas.dtseries.nii", True, "fsLR 32k"),
        (10242, "rest.fsa5.lh.mgz", False, "fsaverage5"),
        (10242, "rest_10k.dtseries.nii", True, None),
        (10242, "sub-1_hemi-L_space-onavg_bold.func.gii", False, None),
        (40962, "sub-1_hemi-L_space-fsaverage_den-41k_bold.func.gii", False, "fsaverage6"),
        (163842, "sub-1_hemi-L_space-fsLR_den-164k_bold.func.gii", False, None),
        (59292, "rest_Atlas_1.6mm.dtseries.nii", True, None),
    ],
)
def test_the_size_and_the_name_tell_the_standard_mesh(size, file, is_cifti, name):
    assert standard_name(size, file, is_cifti) == name


@pytest.mark.parametrize(("name", "size"), [("fsaverage5", 9354), ("fsLR 32k", 29696)])
def test_the_left_medial_wall_faces_the_right(name, size):
    mesh, cortex = standard(name, "left")
    assert cortex.sum() == size
    assert mesh.midthickness[cortex, 0].mean() < -25 < -15 < mesh.midthickness[~cortex, 0].mean()


def test_finer_meshes_have_freesurfers_triangles():
    """The digests are of the triangles in MNE-Python's icos.fif.gz."""
    for name, digest in (("fsaverage6", "aedeee238a28dc7f"), ("fsaverage", "e4d1c5eff37285c6")):
        faces = standard(name, "left").mesh.faces
        assert hashlib.sha256(faces.astype("<i4").tobytes()).hexdigest().startswith(digest)


def test_an_own_mesh_lies_between_white_and_pial_and_a_wrong_one_is_passed_over(tmp_path):
    series = save_pair(tmp_path / "space-fsnative_hemi-{}.func.gii", np.ones((1, 2 * 10242)))
    space, folded = read_header(series).space(), standard("fsaverage5", "left").mesh
    for kind, scale in (("white", 0.9), ("pial", 1.1)):
        for letter in "LR":
            save_mesh(tmp_path / f"{letter}.{kind}.gii", scale * folded.midthickness, folded.faces)
    files = {kind: tmp_path / f"L.{kind}.gii" for kind in ("white", "pial")}
    meshes, warnings = read_meshes(files, space)
    assert not space.has_mesh and not warnings
    np.testing.assert_allclose(meshes["right"].midthickness, folded.midthickness, atol=1e-4)
    assert creases(meshes["left"].inflated, folded.faces) < 0.4 * creases(
        folded.midthickness, folded.faces
    )
    save_mesh(tmp_path / "R.pial.gii", np.eye(3), [[0, 1, 2]])
    meshes, (warning,) = read_meshes(files, space)
    assert not meshes and "R.pial.gii: It has 3 vertices, but the series has 10,242" in warning


def creases(points, faces):
    """How much the normals of the triangles around a vertex disagree, on average."""
    a, b, c = points[faces.T]
    normals = np.cross(b - a, c - a)
    total = np.zeros(points.shape)
    np.add.at(total, faces, (normals / np.linalg.norm(normals, axis=1)[:, None])[:, None])
    return 1 - np.mean(np.linalg.norm(total, axis=1) / np.bincount(faces.ravel()))
