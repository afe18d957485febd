"""Geo rules. The token's dialog is never sent, as it would call Cloudflare itself."""

import os

from playwright.sync_api import expect
from visit import check_with_axe, dialog, go, press, row, visit

with visit(path="/geo") as page:
    expect(row(page, "acme.example.com")).to_contain_text("enforced")
    expect(row(page, "full.example.com")).to_contain_text(os.environ["MARKUP"])
    check_with_axe(page, "the page")
    press(page, "Replace the token")
    check_with_axe(page, "the token's dialog")
    page.keyboard.press("Escape")

    press(row(page, "acme.example.com"), "Remove all")
    press(dialog(page), "Remove all")
    expect(row(page, "acme.example.com")).to_contain_text("held")

    go(page, "acme")
    expect(page.locator("main")).to_contain_text("admin removed all")
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    press(page, "Lift")
    press(dialog(page), "Lift")
    expect(row(page, "acme.example.com")).to_contain_text("pending")
    press(page, "Change the domain")
    dialog(page).get_by_label("Domain").fill("new.example.com")
    press(dialog(page), "Save")
    expect(row(page, "new.example.com")).to_contain_text("pending")
