"""A report in headless Chromium."""

import contextlib
import os
import shutil

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def opened(path, width=1280):
    """Yields the page, and on leaving asserts that it logged nothing and asked for no other file."""
    from playwright.sync_api import sync_playwright

    chromium = (
        os.environ.get("HLBA_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    )
    if chromium is None:
        pytest.skip("no chromium on PATH; set HLBA_TEST_CHROMIUM")
    complaints, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_context(viewport={"width": width, "height": 900}, offline=True).new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")


def figures(page):
    """For each figure: its size on screen, its marks, its text, and any text that spills or overlaps."""
    return page.evaluate(
        """[...document.querySelectorAll('figure')].map(figure => {
            const svg = figure.querySelector('svg'), box = svg.getBoundingClientRect();
            const texts = [...svg.querySelectorAll('text')];
            const spills = text => {
                const own = text.getBoundingClientRect();
                return own.left < box.left - 2 || own.right > box.right + 2
                    || own.top < box.top - 2 || own.bottom > box.bottom + 2;
            };
            const places = texts.map(text => text.getBoundingClientRect());
            const meet = (a, b) => a !== b && Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
                && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.3 * Math.min(a.height, b.height);
            return {
                overlapping: texts.filter((_, k) => places.some(other => meet(places[k], other)))
                    .map(text => text.textContent),
                name: svg.getAttribute('aria-label'), width: box.width, height: box.height,
                marks: svg.querySelectorAll('[clip-path]').length,
                texts: texts.map(text => text.textContent),
                spilt: texts.filter(spills).map(text => text.textContent),
            };
        })"""
    )
