"""A page in headless Chromium."""

import os
from contextlib import contextmanager

import pytest


def browser_program():
    from ensemble.report.plots.picture import find_browser

    if (program := find_browser()) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on PATH")
    return program


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = browser_program()
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def visit(path):
    """Yields the page once Bokeh has drawn it. Any error, or request for another file, fails the test."""
    problems, address = [], path.resolve().as_uri()

    def only_the_page(route):
        if route.request.url == address:
            return route.continue_()
        problems.append(route.request.url)
        return route.abort()

    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1000, "height": 1000})
        page.route("**", only_the_page)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.goto(address, timeout=120_000)
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle", timeout=120_000)
        yield page
    assert problems == []


def check_reads_well(page, width):
    """Nothing is wider than the screen, no figure takes a finger's drag, and axe-core finds no serious fault."""
    from axe_playwright_python.sync_playwright import Axe

    page.set_viewport_size({"width": width, "height": 800})
    page.wait_for_function(f"document.documentElement.scrollWidth <= {width}")
    assert page.locator(".bk-events").evaluate_all("all => all.every(x => getComputedStyle(x).touchAction == 'auto')")
    faults = Axe().run(page).response["violations"]
    assert [each["id"] for each in faults if each["impact"] in ("serious", "critical")] == []


def status_of(page):
    """What the page's first forecast says of itself, once its script has run."""
    page.locator("[data-when=unchecked]:not([hidden])").first.wait_for(state="detached")
    return page.locator(".status").first.inner_text()
