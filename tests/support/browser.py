"""Chromium, and the map's controls as a person uses them."""

import os
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.places import need

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"
expect.set_options(timeout=60_000)


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    need(path, "Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[*QUIET.split(), "--disable-gpu"]
        )


@contextmanager
def watched(browser, **settings):
    """A page that fails the test on any error, or on a request to another computer."""
    usual = {"viewport": {"width": 1100, "height": 700}, "locale": "en-US", "timezone_id": "UTC"}
    context, faults = browser.new_context(**usual | settings), []
    context.set_default_timeout(60_000)
    outside = re.compile(r"^https?://(?!127\.0\.0\.1:)")
    context.route(outside, lambda route: (faults.append(route.request.url), route.abort()))
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.faults = faults
    try:
        yield page
    finally:
        context.close()
    assert faults == [], faults


def settled(page):
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")


def reach(page, control):
    if not page.is_visible(control):
        page.click("#options")


def choose(page, menu, value):
    reach(page, menu)
    page.select_option(menu, value)


def enter(page, field, text):
    reach(page, field)
    page.fill(field, text)
    page.press(field, "Enter")
    settled(page)


def listed(page, where="#alerts"):
    """The identifiers of the cards in a list, as their pages' names have them."""
    links = page.locator(f"{where} h3 a").evaluate_all("links => links.map(a => a.pathname)")
    return sorted(link.rpartition("/")[2].rpartition("_")[0] for link in links)
