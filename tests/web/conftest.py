"""Real Chromium. A test moves the daemon by hand, and the page polls it as it always does."""

import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

WIDTHS = {"phone": 360, "desktop": 1200}
expect.set_options(timeout=20_000)


@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is absent: install the package chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        yield browser
        browser.close()


@pytest.fixture(params=WIDTHS)
def page(browser, request):
    """At both widths. Script errors and blocked resources fail the test."""
    with browser.new_context(viewport={"width": WIDTHS[request.param], "height": 740}) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", errors.append)
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        yield page
    assert errors == []


@pytest.fixture
def check_accessible(page):
    """Call it on each page: no axe finding, and no scrolling sideways."""

    def check():
        results = Axe().run(page)
        assert results.violations_count == 0, results.generate_report()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    return check
