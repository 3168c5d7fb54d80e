"""`review.html`: what it holds, in which order, and how it is walked."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from lca_pipeline.report.page import unpack
from lca_pipeline.report.participant.page import write_report
from lca_pipeline.report.study import page as study
from lca_pipeline.report.study.excerpt import read_excerpt
from tests.report.runs import BLOBS, grayordinates
from tests.report.test_doubts import classified

AWKWARD = "sub-02_task-</script><b>&'"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three doubts of the classifier's, and a pair of matches with different labels."""
    folder = tmp_path_factory.mktemp("study")
    first = classified([0, 1, 0.4, 0], stem="sub-01_run-1")
    second = classified([0, 0, 0, 0], stem="sub-01_run-2", centres=BLOBS[::-1])
    write_report(folder / "sub-01.html", [first, second])
    surface = classified([0.3, 0, 0, 0.7], stem=AWKWARD, space=grayordinates())
    write_report(folder / "sub-02.html", [surface])
    counts = study.write_study_page(folder / "review.html", sorted(folder.glob("sub-*")))
    assert counts == {"sub-01_run-1": 2, "sub-01_run-2": 1, AWKWARD: 2}
    return folder


def test_the_excerpt_holds_the_doubts_and_their_twins_with_the_report_s_voxels(folder):
    excerpt = read_excerpt(folder / "sub-01.html")
    assert [list(run["candidates"]) for run in excerpt["runs"]] == [["2", "3"], ["2", "3"]]
    part = excerpt["parts"][excerpt["runs"][0]["candidates"]["3"]["parts"][-1]]
    thinned = json.loads(unpack(part, np.uint8).tobytes())["component"]
    report = json.loads(re.search('run-0-data">(.*)</s', (folder / "sub-01.html").read_text())[1])
    whole, levels = report["components"][2], np.array(report["levels"])
    for sign, bound in zip((-1, 1), np.abs(whole["bounds"]), strict=True):
        passes = sign * unpack(whole["map"], np.int8) > (levels < bound).sum()
        below = (np.array([3, 4, 5, 7]) < bound).sum()
        assert np.array_equal(sign * unpack(thinned["map"], np.int8) > below, passes)
    assert passes.any()


def test_a_full_page_keeps_the_pictures_of_the_open_doubts_with_most_at_stake():
    def doubt(name, stake, is_open=True):
        return {"isOpen": is_open, "grey": stake, "task": 1, "parts": ["run", name]}

    found = [doubt("small", 1), doubt("settled", 9, False), doubt("large", 5), doubt("middle", 3)]
    sizes = dict.fromkeys(["run", "small", "settled", "large", "middle"], 10)
    held = study._fit_pictures([{"candidates": dict(enumerate(found))}], sizes, 35)
    assert held == {"run", "large", "middle"}


def place(page):
    return page.evaluate("commands.then(() => opening).then(() => byId('run').dataset.ready)")


@pytest.mark.system
def test_the_queue_runs_from_the_most_at_stake_and_shows_how_much_is_settled(folder, visit):
    page = visit(folder / "review.html")
    stakes, places = [], []
    for _ in range(5):
        places.append(place(page))
        stakes.append(float(re.search(r"([\d.]+)% of the grey", page.inner_text("#about"))[1]))
        for part in ("#maps", "#course", "#spectrum", "#gallery img >> nth=0", "#download"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
        page.keyboard.press("d")
    assert stakes == sorted(stakes, reverse=True)
    assert sorted(places) == ["0-2", "0-3", "1-3", "2-1", "2-4"] and place(page) == places[0]
    page.click("#viewer [aria-pressed='true']")
    expect(page.locator("#left")).to_have_text("4 doubts of 5 left")
    share = page.evaluate("byId('progress').value")
    assert share == pytest.approx(stakes[0] / sum(stakes), abs=0.02)


@pytest.mark.system
def test_a_changed_label_puts_its_twin_in_the_queue_and_u_goes_back_to_it(folder, visit):
    page = visit(folder / "review.html", "#run=sub-01_run-1&component=3")
    page.keyboard.press("n")
    expect(page.locator("#left")).to_have_text("5 doubts of 6 left")
    page.click("#matches button")
    assert place(page) == "1-2"
    expect(page.locator("#about")).to_contain_text("its match in run-1 is noise")
    page.wait_for_url("**component=2")
    page.reload()
    page.keyboard.press("u")
    assert place(page) == "0-3"
    expect(page.locator("#left")).to_have_text("5 doubts of 5 left")


@pytest.mark.system
def test_the_pages_link_to_each_other_and_a_run_s_link_narrows_the_queue(folder, visit):
    page = visit(folder / "review.html", "#run=sub-01_run-2")
    expect(page.locator("#left")).to_have_text("1 doubt of 1 left")
    assert page.get_attribute("#in-report", "href") == "sub-01.html#run=sub-01_run-2&component=3"
    expect(page.locator("a[href='group.html']")).to_be_visible()
    report = visit(folder / "sub-01.html")
    for name in ("group", "review"):
        expect(report.locator(f"a[href='{name}.html']")).to_be_visible()


@pytest.mark.system
def test_a_component_without_pictures_says_so_and_takes_no_key(folder, visit):
    page = visit(folder / "review.html", "#run=sub-01_run-1&component=1")
    expect(page.locator("#run")).to_contain_text("holds no pictures")
    page.keyboard.press("n")
    expect(page.locator("#remark")).to_contain_text("out of sight")
    expect(page.locator("#edits")).to_have_text("No edits.")


@pytest.mark.system
@pytest.mark.parametrize("name", ["review.html", "sub-01.html"])
def test_a_link_to_nothing_says_so(folder, visit, name):
    for address, fault in (
        ("#run=sub-01_run-1&component=99", "component 99, which does not exist"),
        ("#run=sub-07&component=1", "the run sub-07, which is not on this page"),
    ):
        notice = visit(folder / name, address).locator("#bad-link")
        expect(notice).to_contain_text(fault)
        expect(notice).to_be_in_viewport()


@pytest.mark.system
def test_a_study_with_no_doubt_says_so(visit, tmp_path):
    run = classified([0, 0.5, 0, 0])
    run = replace(run, metrics=run.metrics.assign(label_source="confirmed"))
    write_report(tmp_path / "sub-01.html", [run])
    study.write_study_page(tmp_path / "review.html", [tmp_path / "sub-01.html"])
    page = visit(tmp_path / "review.html")
    for key in "dsnjku":
        page.keyboard.press(key)
    expect(page.locator("#done")).to_be_visible()
    expect(page.locator("#download")).to_be_disabled()
