"""Selecting, sorting and relabelling in Chromium, down to the denoised series."""

import re
import shlex
import subprocess

import nibabel as nib
import numpy as np
import pytest
from playwright.sync_api import expect

from lca_pipeline.demo.dataset import write_dataset
from tests.report.chromium import wait_until_drawn
from tests.report.runs import BLOBS, STEM, make_run, series_of

pytestmark = pytest.mark.system


def listed(page):
    return [int(text) for text in page.locator("#components td:first-child").all_inner_texts()]


def labels(page):
    return page.locator("#components .label").all_inner_texts()


def download(page, folder):
    with page.expect_download() as started:
        page.click("#download")
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def test_every_way_of_selecting_leads_to_the_viewer(report):
    page = report(make_run())
    page.click("#likelihood summary")
    steps = [
        (lambda: page.click("#components tr[data-number='3']"), 3),
        (lambda: page.keyboard.press("ArrowUp"), 2),
        (lambda: page.keyboard.press("ArrowLeft"), 1),
        (lambda: page.click(".thumbnail[data-component='4']"), 4),
        (lambda: page.locator("#scatter .mark").nth(1).locator("path").click(), 2),
        (lambda: page.keyboard.press("ArrowRight"), 3),
        (lambda: page.wait_for_url(re.compile("component=3")) or page.reload(), 3),
    ]
    for act, number in steps:
        act()
        expect(page.locator("#title")).to_have_text(f"Component {number}")
        expect(page.locator("#title")).to_be_in_viewport()
        expect(page.locator("#maps")).to_have_attribute("data-shown", str(number))
        expect(page.locator("#components [aria-current='true'] td").first).to_have_text(str(number))


def test_the_keys_follow_the_table_s_order_and_filter(report):
    page = report(make_run())
    page.locator("#components th button", has_text="Var.").click()
    assert listed(page) == [2, 4, 1, 3]
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#title")).to_have_text("Component 4")
    page.locator("#components th button", has_text="Var.").click()
    assert listed(page) == [3, 1, 4, 2]
    page.select_option("#filter", "signal")
    assert listed(page) == [3, 1, 4]
    page.select_option("#filter", "unstable")
    assert listed(page) == [3]
    page.select_option("#filter", "all")
    page.locator("#search").press_sequentially("unstable")
    assert listed(page) == [3]
    assert page.inner_text("#edits") == "No edits."  # although n, s and u were typed


def test_edits_survive_a_reload_and_belong_to_their_fit(report, visit, tmp_path):
    page = report(make_run())
    page.keyboard.press("n")
    page.click("#next")
    page.click("#signal")
    page.wait_for_url("**/*component=2")  # the address follows the selection after a pause
    page.reload()
    wait_until_drawn(page)
    expect(page.locator("#title")).to_have_text("Component 2")
    assert labels(page) == ["noise", "signal", "signal", "signal"]
    expect(page.locator("#edits")).to_contain_text("2 edits not yet applied")

    other_tab = visit(tmp_path / "sub-01.html")
    page.keyboard.press("u")  # the last action outlives the reload
    expect(other_tab.locator("#noise-count")).to_have_text("2")

    refitted = report(make_run(centres=BLOBS[::-1]))
    assert labels(refitted) == ["signal", "noise", "signal", "signal"]


def test_keys_change_no_label_while_the_viewer_is_out_of_sight(report):
    page = report(make_run())
    for below in ("#overview", "#spectrum"):
        page.locator(below).evaluate("(part) => part.scrollIntoView()")
        page.keyboard.press("n")
        expect(page.locator("#remark")).to_contain_text("out of sight")
        assert page.inner_text("#edits") == "No edits."


def test_u_undoes_the_last_action_wherever_it_was_and_escape_leaves_a_field(report):
    page = report(make_run(), make_run(stem="sub-01_task-other"))
    page.evaluate("byId('review').scrollIntoView()")
    page.fill("#search", "lca")
    for key in ("Escape", "n", "j", "j", "n", "s"):
        page.keyboard.press(key)
    assert page.input_value("#search") == "lca"
    page.click("#confirm-rest")
    expect(page.locator("#edits")).to_contain_text("1 edit and ")
    page.select_option("#run-menu", "1")
    page.locator("#run-menu").blur()
    for _ in range(2):
        page.keyboard.press("u")
    expect(page.locator("#run")).to_have_attribute("data-ready", "0")
    expect(page.locator("#title")).to_have_text("Component 3")
    assert labels(page) == ["noise", "noise", "noise", "signal"]
    for _ in range(2):
        page.keyboard.press("u")
    expect(page.locator("#title")).to_have_text("Component 1")
    expect(page.locator("#edits")).to_have_text("No edits.")


def test_what_a_page_of_release_0_3_kept_in_the_browser_is_still_there(report):
    page = report(run := make_run())
    page.evaluate(
        """(key) => { localStorage[key] = '{"lca_001": "noise"}';
        localStorage[key + ":confirmed"] = '{"lca_002": "noise", "lca_004": "noise"}'; }""",
        f"lca-fmri:{run.fit_id}",
    )
    page.reload()
    wait_until_drawn(page)
    assert labels(page) == ["noise", "noise", "signal", "signal"]
    assert page.evaluate("RUNS[0].labels.standing") == ["lca_001", "lca_002"]


def test_labels_work_and_say_so_where_storage_is_blocked(report):
    page = report(make_run())
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    page.keyboard.press("n")
    assert labels(page)[0] == "noise"
    expect(page.locator("#edits")).to_contain_text("lost on reload")


def test_a_download_loads_again_but_not_into_another_fit(report, tmp_path):
    run = make_run()
    page = report(run)
    page.keyboard.press("n")
    saved = download(page, tmp_path)
    assert saved.name == f"{STEM}_desc-lca_labels.tsv"
    assert saved.read_text().splitlines() == [
        "component\tlabel\tfit_id",
        f"lca_001\tnoise\t{run.fit_id}",
    ]
    resaved = tmp_path / "spreadsheet.csv"
    resaved.write_text(saved.read_text().replace("\t", ";"), "utf-16", newline="\r\n")
    page.on("dialog", lambda dialog: dialog.accept())
    for path in (saved, resaved):
        page.click("#discard")
        expect(page.locator("#noise-count")).to_have_text("1")
        page.set_input_files("#label-file", path)
        expect(page.locator("#noise-count")).to_have_text("2")

    other = report(make_run(centres=BLOBS[::-1]))
    other.set_input_files("#label-file", saved)
    expect(other.locator("#load-error")).to_contain_text("belongs to another fit")
    assert other.inner_text("#edits") == "No edits."


def least_squares(data, courses, noise, method):
    def fit(design, targets):
        return np.linalg.lstsq(design, targets)[0]

    removed, kept = courses[:, noise], courses[:, ~noise]
    if method == "nonaggr":
        return data - removed @ fit(courses, data)[noise]
    if method == "orthaggr":
        removed = removed - kept @ fit(kept, removed)
    return data - removed @ fit(removed, data)


def assert_previewed(page, data, after, first):
    """The series are centred, and start at volume `first`."""
    removed = 100 * (1 - (after**2).sum() / (data**2).sum())
    assert float(page.inner_text("#removed").rstrip("%")) == pytest.approx(removed, abs=0.06)
    for series, name in ((data, "before"), (after, "after")):
        dvars = np.median(np.sqrt((np.diff(series, axis=0) ** 2).mean(axis=1)))
        assert float(page.inner_text(f"#dvars-{name}")) == pytest.approx(
            dvars, abs=0.006 if dvars < 10 else 0.06
        )

    # A carpet's rows are some of the voxels, in the standard deviations of the input.
    greys = page.evaluate(
        """(first) => { const canvas = document.getElementById("carpet-after");
        const { data } = canvas.getContext("2d").getImageData(first, 0, canvas.width - first, 1);
        return [...data].filter((_, byte) => byte % 4 === 0); }""",
        first,
    )
    expected = np.clip(127.5 * (1 + after / data.std(axis=0) / 2), 0, 255)
    assert np.abs(expected - np.array(greys)[:, None]).max(axis=0).min() < 5


@pytest.mark.parametrize("method", ["nonaggr", "aggr", "orthaggr"])
def test_the_preview_agrees_with_least_squares_on_the_whole_series(report, method):
    run = make_run()
    page = report(run)
    page.keyboard.press("n")
    page.select_option("#method", method)

    fit = run.decomposition
    data, courses = (each[2:] - each[2:].mean(axis=0) for each in (series_of(fit), fit.mixing))
    after = least_squares(data, courses, np.array([True, True, False, False]), method)
    assert_previewed(page, data, after, first=2)


def test_the_command_on_the_page_applies_the_download(visit, program, tmp_path):
    [truth] = write_dataset(tmp_path / "bids")
    out, command = tmp_path / "out", program("lca-fmri")
    options = ["--n-components", "4", "--nprocs", "1"]
    subprocess.run([command, "run", tmp_path / "bids", out, "participant", *options], check=True)

    def apply(page):
        download(page, out)
        subprocess.run(
            [command, *shlex.split(page.inner_text("#command"))[1:]], cwd=out, check=True
        )
        [denoised] = out.rglob("*adaptiveDenoised_bold.nii.gz")
        inside = nib.load(truth.mask).get_fdata() > 0
        return nib.load(denoised).get_fdata()[inside].T

    def task_network_strength(series):
        return np.std((series - series.mean(axis=0)) @ truth.maps[0])

    page = visit(out / "sub-01.html")
    page.click("#confirm-rest")
    automatic = apply(page)
    page.click("#summary [data-component]")
    expect(page.locator("#signal")).to_have_attribute("aria-pressed", "true")
    page.keyboard.press("n")
    edited = apply(page)
    series = nib.load(truth.bold).get_fdata()[nib.load(truth.mask).get_fdata() > 0].T
    assert page.inner_text("#removed-by") == "adaptive (preview)"
    assert_previewed(page, series - series.mean(axis=0), edited - edited.mean(axis=0), first=0)
    assert task_network_strength(edited) < 0.3 * task_network_strength(automatic)

    page.reload()
    wait_until_drawn(page)
    expect(page.locator("#noise")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#reason")).to_have_text(re.compile("The automatic label is signal"))
    assert page.inner_text("#edits") == "No edits."

    foreign = download(page, out)
    foreign.write_text(re.sub(r"\tf[0-9a-f]+$", "\tf00000000000", foreign.read_text(), flags=re.M))
    refused = subprocess.run([command, "denoise", out, "--labels", foreign], capture_output=True)
    assert refused.returncode and b"fit" in refused.stderr and b"Traceback" not in refused.stderr
