"""Inflated hemispheres seen from the side, as pictures that say which vertex each pixel shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lca_pipeline.fmri.space import Mesh

WIDTH = 300  # pixels: about three for each visible vertex of a 32k mesh
FOLD_STEPS = 12  # of smoothing, which takes away folds of about a gyrus's width


@dataclass(frozen=True, eq=False)
class CortexView:
    """Pictures of rows x pixels, with the top of the head in row 0."""

    side: str
    aspect: str  # "lateral" or "medial"
    front_at_left: bool
    vertices: NDArray[np.int32]  # -1 beside the brain
    shade: NDArray[np.uint8]


def view_hemisphere(side: str, mesh: Mesh) -> tuple[CortexView, CortexView]:
    """The lateral and the medial view."""
    points = mesh.inflated.astype(np.float64)
    front, top = points[:, 1].max(), points[:, 2].max()
    scale = (WIDTH - 1) / np.ptp(points[:, 1])
    plane = np.column_stack([top - points[:, 2], front - points[:, 1]]) * scale
    shape = (int(plane[:, 0].max()) + 2, WIDTH)
    pixels, vertices = _rasterize(plane, mesh.faces)
    left_to_right = np.argsort(points[vertices, 0], kind="stable")
    shades = np.append(_shades(mesh), np.uint8(0))

    def view(aspect: str, from_left: bool) -> CortexView:
        nearest_first = left_to_right if from_left else left_to_right[::-1]
        seen, first = np.unique(pixels[nearest_first], return_index=True)
        picture = np.full(shape, -1, np.int32)
        picture.flat[seen] = vertices[nearest_first][first]
        shown = picture if from_left else picture[:, ::-1]
        return CortexView(side, aspect, from_left, shown, shades[shown])

    return view("lateral", side == "left"), view("medial", side != "left")


def _rasterize(plane: NDArray[np.float64], faces: NDArray) -> tuple[NDArray, NDArray]:
    """Every pixel that lies in a triangle, with that triangle's nearest vertex."""
    corners = plane[faces]
    first = np.ceil(corners.min(axis=1)).astype(int)
    extent = np.floor(corners.max(axis=1)).astype(int) - first + 1
    counts = extent.prod(axis=1)
    face = np.repeat(np.arange(len(faces)), counts)
    within = np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts)
    pixel = first[face] + np.column_stack(np.divmod(within, extent[face, 1]))

    rays = corners[face] - pixel[:, None]
    one, other = np.roll(rays, -1, axis=1), np.roll(rays, -2, axis=1)
    barycentric = one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
    inside = (barycentric >= 0).all(axis=1) | (barycentric <= 0).all(axis=1)
    nearest = faces[face, np.abs(barycentric).argmax(axis=1)]
    return (pixel[:, 0] * WIDTH + pixel[:, 1])[inside], nearest[inside]


def _shades(mesh: Mesh) -> NDArray[np.uint8]:
    """Light from the viewer, with the sulci darker so that one can find one's way."""
    folded = mesh.midthickness.astype(np.float64)
    smooth = folded
    shares = np.maximum(np.bincount(mesh.faces.ravel(), minlength=len(folded)), 1)[:, None]
    for _ in range(FOLD_STEPS):
        smooth = _gather(mesh.faces, smooth[mesh.faces].mean(axis=1), len(folded)) / shares
    height = np.sum((folded - smooth) * _normals(smooth, mesh.faces), axis=1)
    light = 0.45 + 0.55 * np.abs(_normals(mesh.inflated.astype(np.float64), mesh.faces)[:, 0])
    return (np.round(light * (37 + 7 * np.tanh(4 * height))) * 4).astype(np.uint8)


def _normals(points: NDArray[np.float64], faces: NDArray) -> NDArray[np.float64]:
    """Unit vectors that point outwards, whichever way the triangles wind."""
    a, b, c = points[faces.T]
    normals = _gather(faces, np.cross(b - a, c - a), len(points))
    normals *= np.sign(np.sum(normals * (points - points.mean(axis=0))))
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)


def _gather(faces: NDArray, vectors: NDArray[np.float64], n_vertices: int) -> NDArray[np.float64]:
    """The sum at each vertex of one vector for each of its triangles."""
    return np.column_stack(
        [np.bincount(faces.ravel(), np.repeat(axis, 3), n_vertices) for axis in vectors.T]
    )
