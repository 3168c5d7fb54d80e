"""The maps in Chromium, judged by the pixels that a reader sees."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from scipy import ndimage
from scipy.spatial.transform import Rotation

from lca_pipeline.derivatives.stored import Regressed
from lca_pipeline.fmri.maps.fdr import fdr_maps
from lca_pipeline.report.brain import slices
from tests.report.runs import (
    BLOBS,
    STEM,
    blob_maps,
    grayordinates,
    head,
    make_run,
    with_floor_and_ica,
)

pytestmark = pytest.mark.system

TILT = Rotation.from_euler("xz", [14, 9], degrees=True).as_matrix()
AXES = {
    "RAS": np.diag([4, 4, 4]),
    "LAS": np.diag([-4, 4, 4]),
    "oblique": TILT @ np.diag([-4, 4, 4]),
    "thick slices": np.diag([2.5, 4, 7]),
    "sagittal acquisition": [[0, 0, -6], [-3, 0, 0], [0, -3, 0]],
}


def pixels(page):
    return np.asarray(Image.open(BytesIO(page.screenshot())).convert("RGB")).astype(int)


def is_warm(picture):
    return picture[..., 0] - picture[..., 2] > 100


def centre_of(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def brain_between(picture, marks):
    """The pixels of the brain that lies between two side marks."""
    x, y = ((centre_of(marks.nth(0)) + centre_of(marks.nth(1))) / 2).astype(int)
    regions = ndimage.label(ndimage.binary_opening(picture.max(axis=-1) > 60, iterations=2))[0]
    assert regions[y, x]
    return regions == regions[y, x]


def middle(mask):
    return np.array(ndimage.center_of_mass(mask))[::-1]


def coordinates(page):
    return np.array([float(page.input_value(f"#{axis}")) for axis in "xyz"])


def warm_pixels(page, pane):
    image = Image.open(BytesIO(page.locator("#maps > div").nth(pane).screenshot()))
    return is_warm(np.asarray(image.convert("RGB")).astype(int))


@pytest.mark.parametrize("name", [*AXES, "coarsened"])
def test_a_blob_in_the_left_hemisphere_appears_there(report, monkeypatch, name):
    if name == "coarsened":
        monkeypatch.setattr(slices, "MAX_VOXELS", 20_000)
    page = report(make_run(head(AXES.get(name, np.diag([-2, 2, 2]))), BLOBS[:1]))
    assert np.abs(coordinates(page) - BLOBS[0]).max() <= 4
    picture = pixels(page)
    # The signs of the blob's offset on the screen: left, in front and above.
    planes = {"axial": ("LR", [-1, -1], 62 / 74), "coronal": ("LR", [-1, -1], 62 / 56)}
    planes["sagittal"] = ("PA", [1, -1], 74 / 56)
    peak = coordinates(page)
    for plane, (sides, signs, proportions) in planes.items():
        marks = page.locator(f".note.side.{plane}")
        assert "".join(marks.all_inner_texts()) == sides
        assert centre_of(marks.nth(0))[0] < centre_of(marks.nth(1))[0]
        brain = brain_between(picture, marks)
        blob = middle(brain & is_warm(picture))
        assert np.sign(blob - middle(brain)).tolist() == signs
        assert brain.any(0).sum() / brain.any(1).sum() == pytest.approx(proportions, rel=0.1)

        page.mouse.click(*middle(brain))
        assert np.linalg.norm(coordinates(page) - peak) > 12
        page.mouse.click(*blob)
        assert np.abs(coordinates(page) - BLOBS[0]).max() <= 5


def test_the_mosaic_moves_the_cursor_to_the_slice_that_is_clicked(report):
    page = report(make_run(head(AXES["LAS"]), BLOBS[:1]))
    page.fill("#x", "30")
    page.press("#x", "Enter")
    low, _, high, _ = page.inner_text("#value").replace("\N{MINUS SIGN}", "-").split()
    assert -0.5 <= float(low) < float(high) <= 0.5
    regions = ndimage.label(warm_pixels(page, 1))[0]
    x, y = middle(regions == 1 + np.bincount(regions.ravel())[1:].argmax())
    page.locator("#maps > div").nth(1).click(position={"x": x, "y": y})
    assert np.abs(coordinates(page) - BLOBS[0]).max() <= 6


def test_the_value_under_the_cursor_is_that_of_the_map(report):
    run = make_run()
    page = report(run)
    low, _, high, _ = page.inner_text("#value").split()
    assert float(low) < run.decomposition.maps[0].max() <= float(high)
    page.fill("#x", "-70")
    page.press("#x", "Enter")
    expect(page.locator("#value")).to_have_text("outside the mask")


def with_background(fit):
    """Noise as in a real map, and nothing but noise in the last."""
    maps = np.random.default_rng(3).standard_normal(fit.maps.shape, np.float32)
    maps[:-1] += fit.maps[:-1]
    return replace(fit, maps=maps)


def test_the_threshold_starts_at_the_fdr_and_the_slider_changes_the_picture(report):
    run = make_run(change_fit=with_background, fdr=0.01)
    page = report(run)
    values = run.decomposition.maps[0]
    least = values[fdr_maps(values[None], 0.01)[0] > 0].min()
    upper = float(page.inner_text("#threshold-value").split()[1])
    assert values[values < least].max() - 0.005 < upper < least + 0.005
    areas = [warm_pixels(page, 0).sum()]
    for key, text in (("Home", "±0.5 SD"), ("End", "±10 SD")):
        page.press("#threshold", key)
        expect(page.locator("#threshold-value")).to_have_text(text)
        expect(page.locator("#fdr")).not_to_be_checked()
        areas.append(warm_pixels(page, 0).sum())
    assert areas[1] > areas[0] > areas[2] > 0
    page.check("#fdr")
    assert warm_pixels(page, 0).sum() == areas[0]


def test_a_map_with_nothing_at_the_fdr_is_marked_and_not_blank(report):
    page = report(make_run(change_fit=with_background))
    expect(page.locator("#lowered")).to_be_hidden()
    expect(page.locator(".thumbnail:has-text('below FDR') b")).to_have_text(["4"])
    page.click("#components tr[data-number='4']")
    expect(page.locator("#lowered")).to_contain_text("Nothing passes the FDR")
    assert warm_pixels(page, 1).sum() > 100


def test_a_cluster_s_row_leads_to_its_peak(report):
    def two_blobs(fit):
        return with_background(replace(fit, maps=fit.maps + np.roll(fit.maps, -1, axis=0) / 2))

    page = report(make_run(change_fit=two_blobs))
    for row, blob in ((1, BLOBS[1]), (0, BLOBS[0])):
        cells = page.locator("#clusters tbody tr").nth(row).locator("td")
        cells.first.click()
        listed = [float(text.replace("\N{MINUS SIGN}", "-")) for text in cells.all_inner_texts()]
        assert listed[2:] == pytest.approx(coordinates(page), abs=1)
        assert np.abs(coordinates(page) - blob).max() <= 6


def test_only_a_mask_that_was_computed_is_outlined(report):
    def outline_pixels(page):
        picture = Image.open(BytesIO(page.locator("#maps").screenshot())).convert("RGB")
        red, green, blue = np.moveaxis(np.asarray(picture).astype(int), -1, 0)
        return np.count_nonzero((green - red > 90) & (green - blue > 25))

    run = make_run()
    given = [*run.origin.inputs, run.origin.inputs[0].model_copy(update={"role": "mask"})]
    masked = replace(run, origin=run.origin.model_copy(update={"inputs": given}))
    assert outline_pixels(report(masked)) == 0
    page = report(run)
    assert outline_pixels(page) > 500
    page.uncheck("#outline")
    assert outline_pixels(page) == 0


def test_the_saved_figure_is_large_and_has_left_at_the_left(report):
    page = report(make_run(centres=BLOBS[:1]))
    page.press("#threshold", "End")
    with page.expect_download() as started:
        page.click("#save")
    assert started.value.suggested_filename == f"{STEM}_component-1.png"
    picture = np.asarray(Image.open(started.value.path()).convert("RGB")).astype(int)
    assert picture.shape[1] >= 2100  # 180 mm at 300 dpi
    axial = picture[100:1200, : picture.shape[1] // 4]
    assert middle(is_warm(axial))[0] < middle(axial.max(axis=-1) > 60)[0] - 100


def test_the_cursor_follows_the_peaks_unless_told_to_stay(report):
    page = report(make_run())
    page.click("#next")
    page.locator("#maps[data-shown='2']").wait_for()
    assert np.abs(coordinates(page) - BLOBS[1]).max() <= 4
    page.check("#stay")
    page.click("#next")
    page.locator("#maps[data-shown='3']").wait_for()
    assert np.abs(coordinates(page) - BLOBS[1]).max() <= 4


def test_the_nearest_ica_map_is_shown_with_the_component_s_sign(report):
    page = report(make_run(change_fit=with_floor_and_ica))
    page.click("#components tr[data-number='2']")
    page.select_option("#view", "icaPlanes")
    expect(page.locator("#maps")).to_contain_text("ICA map 1, reversed, |r| = 0.80")
    ours, theirs = warm_pixels(page, 0), warm_pixels(page, 1)
    assert middle(theirs) == pytest.approx(middle(ours), abs=2)

    expect(page.locator("#only-lca .caption b")).to_have_text(["LCA 3"])
    expect(page.locator("#only-ica .caption b")).to_have_text(["ICA 3"])
    page.select_option("#filter", "onlyLca")
    expect(page.locator("#components tbody td:first-child")).to_have_text(["3"])


@pytest.mark.parametrize("subcortex", [True, False])
def test_a_blob_on_the_left_cortex_appears_there(report, subcortex):
    page = report(make_run(grayordinates(subcortex=subcortex), [(-56, 36, 10)]))
    picture = pixels(page)
    captions = {text: page.get_by_text(text) for text in ("left, lateral", "right, lateral")}
    pane = page.locator("#maps > div:visible").last.bounding_box()
    warm = is_warm(picture)
    warm[:, : int(pane["x"])] = False
    warm[: int(pane["y"])] = warm[int(pane["y"] + pane["height"]) :] = False
    x, y = middle(warm)
    left, right = (centre_of(caption) for caption in captions.values())
    assert x < left[0] < right[0] and y < left[1]
    assert page.locator(".note.side.cortex").first.inner_text() == "A"
    page.mouse.click(*(right - [0, 60]))
    expect(page.locator("#value")).to_contain_text("right vertex")
    page.mouse.click(x, y)
    expect(page.locator("#value")).to_contain_text("left vertex")
    assert float(page.inner_text("#value").split()[-2]) > 5


def with_regressed(run, space, centre, kind):
    mean = 500 * space.mask.astype(np.float32)
    return replace(run, regressed=Regressed(blob_maps(space, [centre]), space, mean, kind, None))


@pytest.mark.parametrize(("mesh", "subcortex"), [(True, True), (True, False), (False, False)])
def test_the_volume_is_shown_beside_the_cortex_with_a_cursor_of_its_own(report, mesh, subcortex):
    run = make_run(grayordinates(mesh, subcortex), [(-56, 36, 10)])
    page = report(with_regressed(run, head(), (30, -40, 20), "volume"))
    assert warm_pixels(page, 0).any() and warm_pixels(page, 1).any()
    assert np.abs(coordinates(page) - (30, -40, 20)).max() <= 3
    page.fill("#x", "-30")
    page.keyboard.press("Tab")
    assert float(page.inner_text("#value").split()[-2]) < 1
    if mesh:
        page.mouse.click(*(centre_of(page.get_by_text("right, lateral")) - [0, 60]))
        expect(page.locator("#value")).to_contain_text("right vertex")
        assert abs(coordinates(page)[0] + 30) <= 3
    for view in page.locator("#view option").all():
        page.select_option("#view", view.get_attribute("value"))


def test_the_unsmoothed_map_shares_the_cursor_of_the_fitted_one(report):
    run = make_run(centres=BLOBS[:1])
    page = report(with_regressed(run, run.space, (30, -40, -20), "unsmoothed"))
    assert warm_pixels(page, 0).any() and not warm_pixels(page, 1).any()
    page.select_option("#view", "axialRegressed")
    assert not warm_pixels(page, 0).any() and warm_pixels(page, 1).any()
