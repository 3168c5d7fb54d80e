"""Starts an installed Chromium for pages on disk."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@contextmanager
def launch(executable):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=OFFLINE)
        yield browser
        browser.close()


def wait_until_drawn(page):
    """Maps are unpacked after the page has loaded."""
    if page.locator("#runs-data").count():
        page.locator("#run[data-ready]").wait_for(state="attached")
    if page.locator("#maps").count():
        page.locator("#maps[data-shown]").wait_for()
