"""Slices, views of the cortex and thumbnails put each value where it belongs."""

from io import BytesIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from lca_pipeline.fmri.space import Grid
from lca_pipeline.report.brain import slices, thumbnails
from lca_pipeline.report.brain.cortex import view_hemisphere
from lca_pipeline.report.brain.display import make_display
from lca_pipeline.report.brain.slices import make_slices
from lca_pipeline.report.brain.thumbnails import Thumbnails
from lca_pipeline.report.participant.maps import opening
from tests.report.runs import blob_maps, grayordinates, head, hemisphere_mesh, positions


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-1, 1])] * 3))
def test_every_orientation_is_turned_to_ras_with_each_value_in_its_place(order, signs):
    grid = head(np.diag([9.0, 12, 15])[:, order] * signs + 0.7)
    mean = grid.unmask(100 + positions(grid)[:, 0])
    shown = make_slices(grid, mean)
    assert (np.diag(shown.grid.affine)[:3] > 8).all()
    moved = np.column_stack([make_display(grid, None).show(axis) for axis in positions(grid).T])
    assert moved == pytest.approx(positions(shown.grid))
    assert np.corrcoef(shown.background[shown.grid.mask], moved[:, 0])[0, 1] > 0.99


def test_a_fine_image_is_averaged_within_its_slices_first(monkeypatch):
    grid = head(np.diag([-3.0, 3, 6]))
    monkeypatch.setattr(slices, "MAX_VOXELS", grid.size // 3)
    shown = make_slices(grid, None)
    assert shown.grid.voxel_sizes.tolist() == [6, 6, 6]
    moved = np.column_stack([make_display(grid, None).show(axis) for axis in positions(grid).T])
    offsets = np.abs(moved - positions(shown.grid))
    assert offsets.max() <= 1.5 + 1e-9  # blocks at the edge are partly outside the mask
    assert np.median(offsets, axis=0) == pytest.approx(0)


@pytest.mark.parametrize("level", [0.0, -3.0, np.nan])
def test_the_mask_shows_where_the_mean_says_nothing(level):
    grid = head()
    shown = make_slices(grid, np.full(grid.mask.shape, level))
    assert np.array_equal(shown.background > 0, shown.grid.mask)


@pytest.mark.parametrize(("side", "outwards"), [("left", -1), ("right", 1)])
def test_views_of_a_hemisphere_show_the_near_side_with_no_holes(side, outwards):
    mesh = hemisphere_mesh(side)
    centred = mesh.inflated - mesh.inflated.mean(axis=0)
    for view, facing in zip(view_hemisphere(side, mesh), (outwards, -outwards), strict=True):
        height, width = view.vertices.shape
        assert (view.vertices >= 0).mean() == pytest.approx(np.pi / 4, abs=0.03)
        inner = view.vertices[height // 4 : -height // 4, width // 4 : -width // 4]
        assert (inner >= 0).all()
        assert (centred[inner, 0] * facing > 0).all()
        assert centred[inner[0], 2].min() > 0
        # Seen from the left of the head, the front is at the left.
        assert (centred[inner[:, 0], 1] > 0).all() == (facing < 0) == view.front_at_left


def warm_centre(png, columns=slice(None)):
    picture = np.asarray(Image.open(BytesIO(png)).convert("RGB")).astype(int)[:, columns]
    return np.argwhere(picture[..., 0] - picture[..., 2] > 100).mean(axis=0)


@pytest.mark.parametrize("space", [head(), head(np.diag([-6, 6, 6])), grayordinates()])
def test_thumbnails_have_left_at_the_left(space):
    drawer = Thumbnails(space, None)
    axial = slice(thumbnails.WIDTH // 2 - 10) if isinstance(space, Grid) else slice(None)
    left, right = (
        warm_centre(drawer.png(values, 2), axial)
        for values in blob_maps(space, [(-50, 10, 10), (50, 10, 10)])
    )
    assert left[1] + 30 < right[1]


def test_a_thumbnail_finds_a_small_source_that_the_noise_of_a_large_slice_outweighs():
    grid = head(np.diag([3.0, 3, 3]))
    values = np.random.default_rng(0).standard_normal(grid.size)
    places = positions(grid)
    source = np.argsort(np.linalg.norm(places - places.max(axis=0), axis=1))[:12]
    values[source] = 5
    drawer = Thumbnails(grid, None)
    assert not opening(values, drawer, 0.05).lowered
    assert (drawer.in_view(drawer.display.show(values)) == 5).sum() >= 6


def test_a_few_scattered_voxels_at_the_fdr_do_not_leave_a_thumbnail_blank():
    grid = head(np.diag([3.0, 3, 3]))
    rng = np.random.default_rng(0)
    values = rng.standard_normal(grid.size)
    values[rng.choice(grid.size, 15, replace=False)] = 6
    start = opening(values, Thumbnails(grid, None), 0.05)
    assert start.n_passing >= 15
    assert start.lowered
    assert np.mean(np.abs(values) > start.bounds[1]) == pytest.approx(0.05, abs=0.005)
