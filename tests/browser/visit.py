"""A real Chromium, logged in to the hub that the Rust test beside this started."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

URL = os.environ["CAIRN_HUB_URL"]
PASSWORD = os.environ["PASSWORD"]

expect.set_options(timeout=60_000)


@contextmanager
def visit(user="admin", path="/", **options) -> Iterator:
    """Fail on any script error, breach of the content security policy or request to another origin."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        context = browser.new_context(
            locale="en-GB", permissions=["clipboard-read", "clipboard-write"], **options
        )
        context.set_default_timeout(60_000)
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on(
            "console",
            lambda line: "Content Security" in line.text and faults.append(line.text),
        )
        page.on(
            "request",
            lambda it: it.url.startswith((URL, "blob:")) or faults.append(it.url),
        )
        page.goto(URL + path)
        page.get_by_label("User name").fill(user)
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        page.wait_for_url(URL + path)
        yield page
        assert faults == [], faults


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def go(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()
    page.wait_for_load_state()


def dialog(page):
    return page.locator("dialog[open]")


def row(page, text):
    return page.get_by_role("row").filter(has_text=text)


def api(page, path):
    return page.request.get(f"{URL}/api/v1{path}").json()


def check_with_axe(page, what):
    violations = Axe().run(page).response["violations"]
    serious = [
        (it["id"], it["nodes"][0]["html"], it["nodes"][0]["failureSummary"])
        for it in violations
        if it["impact"] in ("serious", "critical")
    ]
    assert serious == [], (what, serious)
