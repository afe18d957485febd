"""Triggers, rules and events: each form works, markup stays text, and axe finds nothing serious."""

import json
import os

from playwright.sync_api import expect
from visit import URL, check_with_axe, dialog, go, press, row, visit

MARKUP = os.environ["MARKUP"]


def check(page, what):
    expect(page.locator("main")).to_contain_text("onerror=alert(1)")
    expect(page.locator("[onerror], main img")).to_have_count(0)
    check_with_axe(page, what)


def fill(page, **fields):
    for label, text in fields.items():
        dialog(page).locator(f"[name$={label}]:enabled").first.fill(text)


with visit(path="/events/triggers") as page:
    press(page, "Add a trigger")
    fill(page, ref="door", description=MARKUP, schema='{"required": ["by"]}')
    press(dialog(page), "Add")
    check(page, "triggers")

    go(page, "Rules")
    press(page, "Add a rule")
    dialog(page).locator("[name=trigger_type]").select_option("door")
    dialog(page).locator("[name=does]").select_option("tag")
    fill(page, name=MARKUP, tag="web", conditions='[{"path": "by", "op": "exists"}]')
    dialog(page).locator("[name='action.name']").fill("fix")
    check_with_axe(page, "the rule's dialog")
    press(dialog(page), "Add")
    check(page, "rules")

    go(page, "Triggers")
    press(row(page, "door"), "Raise")
    press(dialog(page), "Raise")
    expect(dialog(page).get_by_role("alert")).to_contain_text("missing")
    fill(page, payload=json.dumps({"by": MARKUP}))
    press(dialog(page), "Raise")
    page.wait_for_url(URL + "/events")
    expect(row(page, "door")).to_contain_text("dispatched")
    check(page, "events")
    go(page, "door")
    expect(page.get_by_role("link", name="box")).to_be_visible()
    check(page, "an event")
    address = page.url

    go(page, "Rules")
    press(page, "Edit")
    expect(dialog(page).locator("[name='action.tag']")).to_have_value("web")
    dialog(page).locator("[name=does]").select_option("notify")
    fill(page, conditions="")
    press(dialog(page), "Save")
    expect(page.locator("main")).to_contain_text("Tell hook")

    page.set_viewport_size({"width": 360, "height": 740})
    for path in [address, f"{URL}/events", f"{URL}/events/rules"]:
        page.goto(path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
