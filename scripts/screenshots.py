"""Photograph the dashboard of `cairn demo` with Chromium.

cargo build --workspace && scripts/tools.sh
.tools/venv/bin/python scripts/screenshots.py          the pictures in docs/
.tools/venv/bin/python scripts/screenshots.py DIR      every page, light and dark and on a phone
"""

import shutil
import subprocess
import sys
from pathlib import Path
from typing import Literal

from playwright.sync_api import Browser, Page, sync_playwright

ROOT = Path(__file__).resolve().parent.parent
PAGES = (
    "/ /?view=cards /alerts /alerts/history /alerts/rules /alerts/silences"
    " /hosts/docker-1 /hosts/docker-1/desired /ops"
    " /apps /apps/issues /guests/example-bakery~pve.shop /customers/example-bakery"
    " /storage /storage/backups /storage/recovery /hosts/example-bakery~pve/storage"
    " /customers /channels /tokens /users /settings /audit"
)
Scheme = Literal["light", "dark"]


def log_in(browser: Browser, hub: dict[str, str], scheme: Scheme, width: int) -> Page:
    page = browser.new_page(
        viewport={"width": width, "height": 860}, color_scheme=scheme, locale="en-GB"
    )
    page.goto(hub["URL"])
    page.get_by_label("User name").fill("admin")
    page.get_by_label("Password").fill(hub["Password"])
    page.get_by_role("button", name="Log in").click()
    page.wait_for_selector("table")
    return page


def shoot(page: Page, url: str, file: Path, *, whole: bool) -> None:
    page.goto(url, wait_until="networkidle")
    page.screenshot(path=file, full_page=whole)


def photograph(browser: Browser, hub: dict[str, str], folder: Path | None) -> None:
    url = hub["URL"].rstrip("/")
    looks: list[tuple[str, Scheme, int]] = [
        ("light", "light", 1360),
        ("dark", "dark", 1360),
        ("phone", "light", 390),
    ]
    for name, scheme, width in looks:
        page = log_in(browser, hub, scheme, width)
        link = page.locator("tbody tr:not(.old) th > a").first
        host = f"{link.get_attribute('href')}?range=24h"
        if folder:
            for path in [*PAGES.split(), host]:
                stem = "".join(c if c.isalnum() else "-" for c in path)
                shoot(page, url + path, folder / f"{name}{stem}.png", whole=True)
            page.goto(url)
            page.get_by_role("button", name="Add a host").click()
            page.get_by_label("Name").fill(f"new-{name}")
            page.screenshot(path=folder / f"{name}-adding.png")
            page.keyboard.press("Enter")
            page.wait_for_selector("#install[open]")
            page.screenshot(path=folder / f"{name}-added.png")
        elif name == "light":
            shoot(page, url, ROOT / "docs/fleet.png", whole=False)
        elif name == "dark":
            shoot(page, url + host, ROOT / "docs/host.png", whole=False)


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    command = [str(ROOT / "target/debug/cairn"), "demo", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            hub: dict[str, str] = {}
            for line in demo.stdout or []:
                label, _, value = line.partition(":")
                hub[label] = value.strip()
                if {"URL", "Password"} <= hub.keys():
                    break
            else:
                sys.exit("cairn demo did not start")
            with sync_playwright() as playwright:
                chromium = shutil.which("chromium")
                browser = playwright.chromium.launch(executable_path=chromium)
                photograph(browser, hub, folder)
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
