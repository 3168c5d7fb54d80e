"""The report explains itself with no network: hints on its columns, and the gallery."""

import pytest
from playwright.sync_api import expect

from lca_pipeline.report.gallery import read_gallery
from tests.report.runs import make_run

pytestmark = pytest.mark.system


def test_every_column_is_explained_on_hover_and_on_focus(report):
    page = report(make_run())
    hint = page.locator("#hint")
    headings = page.locator("#components th button").all()
    assert len(headings) > 5
    for heading in headings:
        for reach in (heading.hover, heading.focus):
            reach()
            expect(hint).to_be_in_viewport(ratio=1)
            expect(hint).to_have_text(heading.get_attribute("aria-description"))
            page.keyboard.press("Escape")
            expect(hint).to_be_hidden()


def test_the_gallery_opens_and_keys_change_no_label_behind_it(report):
    page = report(make_run())
    page.get_by_role("button", name="Gallery").click()
    pictures = page.locator("#examples img")
    expect(pictures).to_have_count(len(read_gallery()[1]))
    expect(pictures.first).to_have_js_property("naturalWidth", 720)
    for key in ("n", "j", "s", "Escape"):
        page.keyboard.press(key)
    expect(page.locator("#examples")).to_be_hidden()
    expect(page.locator("#edits")).to_have_text("No edits.")
    expect(page.locator("#components tr[aria-current=true]")).to_have_attribute("data-number", "1")
