"""Chromium, and what axe-core finds wrong with a page in it."""

import shutil
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
WIDTHS = (1280, 390)

_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
# Without this it would fetch the style sheet, which the console's security policy forbids.
_OPTIONS = {"resultTypes": ["violations"], "preload": 0}


@contextmanager
def chromium_page():
    """It must get through without a complaint, such as one about the security policy."""
    if not CHROMIUM:
        pytest.skip("There is no chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        page, complaints = browser.new_page(), []
        page.on("console", lambda message: complaints.append(message.text))
        yield page
        browser.close()
    assert complaints == []


def sign_in(page, client):
    """By the keyboard alone."""
    page.goto(f"{client.connection.base_url}/console")
    page.get_by_label("User name").fill(client.connection.user)
    page.keyboard.press("Tab")
    page.keyboard.type(client.connection.password)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def faults(page):
    """axe-core's serious and critical violations, and a page that is wider than its window."""
    violations = Axe().run(page, options=_OPTIONS).response["violations"]
    found = [
        f"{each['id']}: {each['nodes'][0]['html'][:200]}"
        for each in violations
        if each["impact"] in ("serious", "critical")
    ]
    is_wide = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    return found + ["it scrolls sideways"] * is_wide
