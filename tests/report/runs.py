"""Results built in memory from known maps, so that a page's every figure has a known answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import ConvexHull

from lca_pipeline.derivatives.names import RunPaths
from lca_pipeline.derivatives.record import InputFile, Origin
from lca_pipeline.derivatives.stored import StoredFit, StoredRun, identify, with_review
from lca_pipeline.fmri.decomposition import Decomposition, IcaComparison
from lca_pipeline.fmri.denoising.quality import measure_quality
from lca_pipeline.fmri.labels.assign import Edit
from lca_pipeline.fmri.metrics.task import Design
from lca_pipeline.fmri.series import Timing
from lca_pipeline.fmri.space import Grayordinates, Grid, Hemisphere, Mesh
from lca_pipeline.io.formats import CIFTI, NIFTI
from lca_pipeline.lca.options import Dimension, StartRecord
from lca_pipeline.pipeline.describe import measure, relabel
from lca_pipeline.settings import Settings

N_VOLUMES = 48
STEM = "sub-01_task-blocks"
BLOBS = [(-36, 20, 12), (30, -40, 20), (0, 44, -8), (20, 8, 36)]


def head(axes=None):
    """An ellipsoid around the origin. `axes` are the voxel's edges in mm, as columns."""
    axes = np.eye(3) * 6.0 if axes is None else np.asarray(axes, float)
    shape = np.ceil([170, 180, 160] / np.linalg.norm(axes, axis=0)).astype(int)
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, -axes @ (shape / 2 + [0.8, -1.3, 0.4])
    world = apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return Grid(np.linalg.norm(world / [62, 74, 56], axis=-1) < 1, affine)


def positions(space):
    """The position of each column in mm."""
    if isinstance(space, Grid):
        return apply_affine(space.affine, np.argwhere(space.mask))
    points = np.zeros((space.size, 3))
    for half in space.hemispheres:
        points[half.columns] = hemisphere_mesh(half.side).inflated[half.vertices]
    if space.subcortex:
        points[space.subcortex_columns] = positions(space.subcortex)
    return points


def hemisphere_mesh(side, n_vertices=600):
    height = np.linspace(-1, 1, n_vertices + 2)[1:-1]
    turn = np.arange(n_vertices) * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - height**2)
    sphere = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    faces = ConvexHull(sphere).simplices
    inward = np.linalg.det(sphere[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    points = sphere * [28, 74, 50] + [-32 if side == "left" else 32, 0, 0]
    return Mesh(faces, points, points)


def grayordinates(mesh=True, subcortex=True):
    """The right hemisphere comes first, the subcortex between, and some vertices have no data."""
    vertices = np.arange(20, 600)
    grid = head(np.diag([-14.0, 14, 14])) if subcortex else None
    inner = grid.size if grid else 0
    halves = tuple(
        Hemisphere(
            side, start + np.arange(580), vertices, hemisphere_mesh(side) if mesh else None, 600
        )
        for side, start in (("right", 0), ("left", 580 + inner))
    )
    return Grayordinates(np.ones(1160 + inner, bool), halves, grid, 580 + np.arange(inner))


def blob_maps(space, centres, seed=0):
    rng, points = np.random.default_rng(seed), positions(space)
    maps = 0.004 * rng.standard_normal((len(centres), space.size))
    for row, centre in zip(maps, centres, strict=True):
        row += np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * 9.0**2))
        row[:] = (row - row.mean()) / row.std()
    return maps.astype(np.float32)


def series_of(fit, seed=0):
    noise = np.random.default_rng(seed).standard_normal((len(fit.mixing), fit.maps.shape[1]))
    data = 500 + fit.mixing @ fit.maps + noise
    data[list(fit.dropped)] += 300
    return data.astype(np.float32)


def decomposition(maps, task, dropped):
    count, rng = len(maps), np.random.default_rng(1)
    mixing = rng.standard_normal((N_VOLUMES, count)).cumsum(axis=0) / 4
    mixing[:, :1] = 3 * task[:, None] + 0.3 * mixing[:, :1]
    mixing[list(dropped)] = 0
    grid = np.tile(np.linspace(-4, 12, 40), (count, 1))
    gain = 0.5 / np.arange(1, count + 1)
    return Decomposition(
        maps=maps,
        mixing=mixing,
        dropped=dropped,
        rank=N_VOLUMES - len(dropped) - 1,
        converged=True,
        log_likelihood=gain - 1.419,
        negentropy=gain,
        variance_explained=np.resize([0.03, 0.11, 0.002, 0.05], count),
        stability=np.resize([1.0, 0.95, 0.6, 0.99], count),
        density_grid=grid,
        log_density=-np.abs(grid) * 2**0.5 - np.log(2) / 2,
        basins=0.1 * rng.standard_normal((count, 4, 2)),
        search=(StartRecord("polish", -5.1, 12, True, (-5.2, -5.1)),),
    )


def with_floor_and_ica(fit):
    """ICA has components 1 and 2 (the second reversed) and 4, and one map of its own."""
    correlation = np.array(
        [[0, 0.97, 0, 0.1], [-0.8, 0, 0.1, 0], [0.3, 0, 0.2, 0.1], [0, 0.1, 0.1, 0.6]]
    )
    maps = fit.maps[[1, 0, 2, 3]] * np.float32([[-1], [1], [1], [1]])
    return replace(
        fit,
        dimension=Dimension(0.08, (0.06, 0.05), (*fit.negentropy, 0.07, 0.05), capped=False),
        ica=IcaComparison(maps, correlation, converged=True),
    )


def make_run(
    space=None,
    centres=BLOBS,
    *,
    stem=STEM,
    conditions=("faces", "tools"),
    motion=True,
    dropped=(0, 1),
    noise=(1,),
    change_fit=lambda fit: fit,
    **settings,
):
    """Component 1 follows the first condition, and those in `noise` (from 0) are noise."""
    space = space or head()
    blocks = np.column_stack([(np.arange(N_VOLUMES) // 6) % 4 == n for n in (1, 3)]).astype(float)
    fit = change_fit(decomposition(blob_maps(space, centres), blocks[:, 0], dropped))
    moved = np.random.default_rng(2).standard_normal((N_VOLUMES, 6)) * np.repeat([0.05, 0.001], 3)
    bold = InputFile(role="bold", path=f"/data/{stem}_bold.nii.gz", uri="", fingerprint="")
    count = "auto" if fit.dimension or not centres else len(centres)
    stored = StoredFit(
        fit_id=identify(fit, stem),
        decomposition=fit,
        space=space,
        mean=500 * space.mask.astype(np.float32),
        quality=measure_quality(series_of(fit), dropped),
        flagged=(),
        versions={"lca-fmri": "0.1.0"},
    )
    timing, design = Timing(N_VOLUMES, 2.0), Design(tuple(conditions), blocks[:, : len(conditions)])
    metrics, descriptions = measure(stored, timing, design, moved if motion else None, None)
    run = StoredRun(
        **vars(stored),
        paths=RunPaths(Path("out"), stem, NIFTI if isinstance(space, Grid) else CIFTI),
        origin=Origin(subject="01", entities={}, preprocessed=True, inputs=(bold,)),
        settings=Settings(**{"n_components": count} | settings),
        timing=timing,
        design=design,
        motion=moved if motion else None,
        metrics=metrics,
        descriptions=descriptions,
        input_warnings=(),
    )
    run = relabel(run)
    wanted = ["noise" if index in noise else "signal" for index in range(len(centres))]
    labels = enumerate(zip(wanted, run.metrics["label"], strict=True))
    edits = {index: Edit(ours) for index, (ours, given) in labels if ours != given}
    return with_review(run, run.review.with_table(edits, list(run.metrics["auto_label"])))


def without_components(fit):
    return replace(fit, dimension=Dimension(0.08, (0.06, 0.05), (0.07, 0.05), capped=False))
