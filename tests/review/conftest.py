import shutil

import pytest
from browsing import settled


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def tab(browser):
    """Opens an address. No page may fail, raise a dialog or reach for another host."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 700}), []

    def open_tab(address):
        page, own = context.new_page(), ("file:", "blob:", "data:", "http://127.0.0.1:")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(address)
        return settled(page)

    yield open_tab
    context.close()
    assert not faults
