"""The page of updates, checked by what the API then says."""

from playwright.sync_api import expect
from visit import api, check_with_axe, dialog, go, press, row, visit


def targets(page):
    items = api(page, "/version-targets")["items"]
    return [(it["host"] or it["tag"], it["version"]) for it in items]


with visit(path="/updates") as page:
    agent = row(page, "acme~web").first
    expect(agent).to_contain_text("not triggered")
    press(agent, "Update")
    check_with_axe(page, "the dialog")
    press(dialog(page), "Update")
    expect(agent).to_contain_text("waiting for the agent")

    press(page, "Trigger an update")
    dialog(page).locator("[name=version]").select_option("1.0.0")
    dialog(page).locator("[name=tag]").fill("db")
    press(dialog(page), "Update")
    expect(row(page, "tag db")).to_be_visible()
    assert targets(page) == [("acme~web", "2.0.0"), ("db", "1.0.0")]

    press(row(page, "host acme~web").last, "Clear")
    press(dialog(page), "Clear")
    expect(page.locator("main")).to_contain_text("No agent is outdated.")
    go(page, "All agents")
    expect(row(page, "by tag db")).to_contain_text("up to date")
    check_with_axe(page, "the page")
