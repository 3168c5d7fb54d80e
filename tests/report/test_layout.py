"""Whole pages in Chromium: odd runs, odd names, several runs, and narrow windows."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from lca_pipeline.derivatives.record import Failure
from lca_pipeline.errors import Notice
from lca_pipeline.lca.options import Dimension
from tests.report.runs import (
    BLOBS,
    grayordinates,
    head,
    make_run,
    with_floor_and_ica,
    without_components,
)

pytestmark = pytest.mark.system

MARKUP = "</script><b>x"


def one_start(fit):
    return replace(fit, stability=fit.stability * np.nan, basins=fit.basins[:, :1], converged=False)


def below_gaussian(fit):
    """The logistic density gives gains below 0, which no logarithmic axis can show."""
    fit = replace(fit, negentropy=fit.negentropy - 0.2)
    return replace(fit, dimension=Dimension(-0.08, (-0.09,), (*fit.negentropy, -0.1), False))


def moved_and_by_variance():
    def change(fit):
        stability = np.append(fit.stability[:3], np.nan)
        return replace(with_floor_and_ica(fit), by_variance=(3,), stability=stability)

    run = make_run(change_fit=change)
    return replace(run, motion=10 * run.motion)


RUNS = {
    "everything": lambda: make_run(change_fit=with_floor_and_ica, denoising_method=["aggr"]),
    "moved, by variance": moved_and_by_variance,
    "negative gains": lambda: make_run(change_fit=below_gaussian),
    "no task, no motion": lambda: make_run(conditions=(), motion=False, dropped=()),
    "one component, one start": lambda: make_run(centres=BLOBS[:1], change_fit=one_start),
    "no component": lambda: make_run(centres=[], change_fit=without_components),
    "cortex": lambda: make_run(grayordinates(), change_fit=with_floor_and_ica),
    "no mesh": lambda: make_run(grayordinates(mesh=False)),
    "nothing to draw": lambda: make_run(
        grayordinates(mesh=False, subcortex=False), change_fit=with_floor_and_ica
    ),
    "long names": lambda: make_run(stem="sub-01_acq-" + "x" * 150, conditions=["y" * 150]),
}

FAULTS = """() => {
  const faults = [];
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
  for (const picture of document.querySelectorAll(".chart > svg, #maps > div")) {
    const frame = picture.getBoundingClientRect();
    const texts = [...picture.querySelectorAll("text, .note")];
    const boxes = texts.map((text) => text.getBoundingClientRect());
    boxes.forEach((box, i) => {
      const out = Math.max(frame.left - box.left, box.right - frame.right,
                           frame.top - box.top, box.bottom - frame.bottom);
      if (box.width && out > 1.5) faults.push(`cut off: ${texts[i].textContent}`);
      if (boxes.slice(0, i).some((other) => overlap(box, other)))
        faults.push(`overlaps: ${texts[i].textContent}`);
    });
  }
  for (const part of document.querySelectorAll(".card, .lightbox, .thumbnail, .listing .scroll"))
    if (part.scrollWidth > part.clientWidth + 1) faults.push(`too wide: ${part.className}`);
  for (const chart of document.querySelectorAll(".chart"))
    if (!chart.childElementCount) faults.push(`empty: ${chart.id}`);
  return [...faults, ...(document.body.innerText.match(/NaN|undefined|null|None|nan\\b/g) ?? [])];
}"""


@pytest.mark.parametrize("width", [1440, 900])
@pytest.mark.parametrize("name", RUNS)
def test_nothing_overlaps_is_cut_off_or_is_left_empty(report, name, width):
    page = report(RUNS[name](), width=width)
    assert page.evaluate(FAULTS) == []
    for view in page.locator("#view option").all():
        page.select_option("#view", view.get_attribute("value"))
        assert page.evaluate(FAULTS) == []


def test_charts_follow_the_window(report):
    page = report(RUNS["everything"]())
    page.set_viewport_size({"width": 760, "height": 900})
    width = str(page.evaluate("document.getElementById('dvars').clientWidth"))
    expect(page.locator("#dvars > svg")).to_have_attribute("width", width)
    assert page.evaluate(FAULTS) == []


def test_the_viewer_follows_the_width_that_the_table_leaves(report):
    page = report(RUNS["everything"]())
    page.evaluate("document.getElementById('components').style.minWidth = '600px'")
    width = str(page.evaluate("document.getElementById('course').clientWidth"))
    expect(page.locator("#course > svg")).to_have_attribute("width", width)


def test_the_floor_lies_between_the_components_and_the_candidates_left_out(report):
    page = report(RUNS["everything"]())

    def heights(selector):
        boxes = [mark.bounding_box() for mark in page.locator(f"#dimension {selector}").all()]
        return [box["y"] + box["height"] / 2 for box in boxes]

    [floor], kept, left_out = heights(".floor"), heights(".mark"), heights(".solution")
    assert (len(kept), len(left_out)) == (4, 2)
    assert max(kept) < floor < min(left_out)
    expect(page.locator("#dimension .mark title").first).to_contain_text("0.42 above the floor")


def test_a_component_that_the_likelihood_did_not_find_says_so(report):
    page = report(moved_and_by_variance())
    page.click("#likelihood summary")
    expect(page.locator("#dimension .mark")).to_have_count(3)
    page.click(".thumbnail:has-text('by variance')")
    expect(page.locator("#title")).to_have_text("Component 4")
    expect(page.locator("#about")).to_contain_text("not by likelihood")
    expect(page.locator("#stability")).to_have_text("n/a")


def test_markup_in_names_stays_text(report):
    odd = make_run(
        stem=f"<!--<script>{MARKUP.replace('/', '')}", conditions=[MARKUP, "</template>"]
    )
    odd = replace(odd, input_warnings=(Notice("odd", MARKUP),))
    failure = Failure(stem=MARKUP, input="", message=MARKUP)
    page = report(odd, make_run(), failures=[failure])
    for part in ("#failures", "#summary .notice >> nth=0", "#summary .verdict", "#condition"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator("#summary h2")).to_have_text(odd.stem)
    assert "x" not in page.locator("b").all_text_contents()
    assert "<" not in page.inner_text("#command")


def test_each_of_several_runs_has_its_own_page_labels_and_address(report):
    runs = [
        make_run(centres=BLOBS[:count], stem=f"sub-01_task-a_run-{count}") for count in (2, 0, 4)
    ]
    page = report(*runs, address="#run=sub-01_task-a_run-4&component=3")
    expect(page.locator("#title")).to_have_text("Component 3")
    page.keyboard.press("n")
    expect(page.locator("[data-run='2'] .live:not(.doubts)")).to_have_text(["2", "2", "1"])

    page.click("[data-run='1']")
    expect(page.locator("#overview")).to_contain_text("No component")
    page.select_option("#run-menu", label="task-a run-2")
    expect(page.locator("#components .label")).to_have_text(["signal", "noise"])
    page.click("#noise")
    expect(page.locator("[data-run='0'] .live:not(.doubts)")).to_have_text(["0", "2", "1"])
    expect(page.locator("[data-run='2'] .live:not(.doubts)")).to_have_text(["2", "2", "1"])
    expect(page.locator("#all-noise")).to_be_visible()


def test_a_page_of_nothing_but_failures(report):
    page = report(failures=[Failure(stem="sub-07_task-a", input="", message="The mask is empty.")])
    expect(page.locator("h1")).to_have_text("sub-07")
    expect(page.locator("#failures")).to_contain_text("The mask is empty.")
    assert page.evaluate(FAULTS) == []


def test_a_laptop_holds_the_map_course_motion_and_spectrum_of_one_of_100_components(report):
    centres = np.random.default_rng(0).uniform(-35, 35, (100, 3)).tolist()
    runs = [make_run(head(np.eye(3) * 10), centres, stem=f"sub-01_run-{n}") for n in (1, 2)]
    page = report(*runs)
    page.set_viewport_size({"width": 1366, "height": 680})
    page.click(".thumbnail[data-component='100']")
    for part in ("#title", "#maps", "#course", "#motion-plot", "#spectrum", "#download"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    assert page.evaluate(FAULTS) == []
