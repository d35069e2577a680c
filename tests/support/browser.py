"""Headless Chromium, from the PATH."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.require import require

_OFFLINE = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


@contextmanager
def chromium():
    path = require("chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_OFFLINE.split())


def open_page(browser, url, **options):
    """The page, and a list that gathers its errors and whatever it asks of another address."""
    page, problems = browser.new_page(**options), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.startswith(url) or problems.append(request.url))
    page.goto(url)
    return page, problems
