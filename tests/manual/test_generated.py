"""The generated pages are what their scripts write today."""

from docs import options_page


def test_the_reference_of_options_is_up_to_date():
    stored = options_page.PAGE.read_text(encoding="utf-8")
    assert stored == options_page.page(), "Run: python docs/options_page.py"
