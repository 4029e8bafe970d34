import os
import shutil

import pytest
from playwright.sync_api import Error, sync_playwright


@pytest.fixture
def page():
    with sync_playwright() as driver:
        try:
            # Chromium's sandbox cannot run as root.
            sandbox = os.name == "posix" and os.geteuid() > 0
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"), chromium_sandbox=sandbox
            )
        except Error:
            pytest.skip("no Chromium starts here: install it, or run `playwright install chromium`")
        yield browser.new_context(viewport={"width": 1200, "height": 800}).new_page()


def answer(page, number, key):
    """Judge a point after a look at it. The page takes a quicker answer for a slip."""
    page.locator("h1", has_text=f"Point {number} of").wait_for()
    while page.inner_text("h1").startswith(f"Point {number} of"):
        page.wait_for_timeout(100)
        page.keyboard.press(key)
