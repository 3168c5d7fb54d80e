import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from lca_pipeline.lca.options import SearchOptions
from lca_pipeline.table.analysis import run_table

pytestmark = pytest.mark.system
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def page_of(visit, tmp_path):
    def fit_and_visit(count, colours, rows=60):
        frame = pd.DataFrame(
            np.random.default_rng(0).gamma(2, size=(rows, 3)), columns=[MARKUP, *"bc"]
        )
        frame.assign(group=colours).to_csv(tmp_path / "t.csv", index=False)
        options = SearchOptions(count, "logistic", "restarts", n_starts=2)
        return visit(run_table(tmp_path / "t.csv", tmp_path, options, color_by="group"))

    return fit_and_visit


def test_after_back_the_plots_are_those_that_the_menus_name(page_of):
    page = page_of(3, ["a", "b"] * 30)
    page.select_option("#across", label="Component 3")
    page.goto("about:blank")
    page.go_back()
    expect(page.locator("#across")).to_have_value("2")
    expect(page.locator("#panels text").nth(-2)).to_have_text(re.compile(" 3$"))


def test_groups_stay_text_and_can_be_picked_out(page_of):
    page = page_of(3, [MARKUP, "日本語", "a"] * 20)
    titles = page.locator("#panels h3").all_text_contents()
    assert titles == ["PCA", "PCA + logistic ICA", "Logis-LCA"]
    assert page.locator("#loadings tbody th").first.text_content() == MARKUP
    page.get_by_role("button", name=MARKUP).click()
    assert (page.locator(".mark").count(), page.locator(".faded").count()) == (180, 120)
    before = page.locator(".mark").last.get_attribute("d")
    page.select_option("#up", label="Component 3")
    assert page.locator(".mark").last.get_attribute("d") != before


def test_one_component_of_a_long_table_is_sampled_and_coloured_on_a_scale(page_of):
    page = page_of(1, [np.nan, *np.linspace(0, 1, 4999) ** 2], rows=5000)
    assert page.locator("#up option:checked").text_content() == "Line in the file"
    assert page.locator("#legend .ramp").count() == 1
    assert 3 * 4000 <= page.locator(".mark").count() <= 3 * 4020
