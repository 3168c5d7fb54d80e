"""The generated pages are what their scripts write today, and the README quotes the evidence."""

import re

from docs import gallery_page, options_page
from lca_pipeline.report.gallery import read_gallery
from tests.manual.pages import text_of


def test_the_reference_of_options_is_up_to_date():
    stored = options_page.PAGE.read_text(encoding="utf-8")
    assert stored == options_page.page(), "Run: python docs/options_page.py"


def test_the_gallery_is_up_to_date_and_names_real_features():
    stored = gallery_page.PAGE.read_text(encoding="utf-8")
    assert stored == gallery_page.page(), "Run: python docs/gallery_page.py"
    examples = read_gallery()[1]
    pictures = {f"pictures/{path.name}" for path in gallery_page.FOLDER.glob("pictures/*")}
    assert pictures == {example.file for example in examples}
    for feature in {name for example in examples for name in example.features}:
        assert f"`{feature}`" in text_of("labels.md"), feature


def test_the_headline_has_the_figures_of_the_evidence():
    def rows(name):
        return re.findall(r"^\|.* \(\d\.\d\d to \d\.\d\d\) \|.*$", text_of(name), re.M)

    assert rows("README.md") == rows("real-runs.md") and len(rows("README.md")) == 5
