"""Each remaining form, checked by what the API then says."""

import os

from playwright.sync_api import expect
from visit import PASSWORD, api, dialog, go, press, row, visit


def submit(page, opener, verb, **fields):
    if opener:
        press(page, opener)
    for name, value in fields.items():
        dialog(page).locator(f"[name={name}]:enabled").fill(value)
    press(dialog(page), verb)


def done(page):
    expect(page.locator("dialog[open] form")).to_have_count(0)


def customers(page):
    go(page, "Customers")
    submit(page, "Add a customer", "Add", name="Acme Kft.", id="acme", config="{")
    expect(dialog(page).get_by_role("alert")).to_contain_text("JSON")
    submit(page, None, "Add", config='{"plan": 2}', email="it@acme.test")
    go(page, "Acme Kft.")
    submit(page, "Edit", "Save", language="hu", email="")
    expect(page.locator("dl")).to_contain_text("hu, Europe/Budapest")
    customer = api(page, "/customers/acme")
    assert (customer["email"], customer["config"]) == (None, {"plan": 2})
    submit(page, "Edit its part", "Save", config='{"plan": 3}')
    expect(page.locator("#customer-config")).to_contain_text('"plan": 3')

    press(page, "Notifications")
    dialog(page).get_by_label("Backup missed").check()
    press(dialog(page), "Save")
    expect(page.locator("dl")).to_contain_text("Backup missed")
    submit(page, "New passphrase", "New passphrase")
    expect(dialog(page).locator("code")).not_to_be_empty()
    press(dialog(page), "Done")
    submit(page, "Add a host", "Add", name="pve")
    press(dialog(page), "Done")
    submit(page, "Block", "Block")
    press(page, "Unblock")
    expect(page.locator("dl")).to_contain_text("active")

    go(page, "pve")
    submit(page, "Edit", "Save", tags="rack1")
    expect(page.locator("#summary")).to_contain_text("rack1")
    submit(page, "Maintenance", "Save", note="new disks")
    done(page)
    go(page, "Fleet")
    expect(page.get_by_role("link", name="1 silence in force")).to_be_visible()


def silences_and_rules(page):
    go(page, "Alerts")
    go(page, "Silences")
    expect(row(page, "new disks")).to_contain_text("Every alert on acme~pve")
    press(page, "Quiet hours")
    dialog(page).get_by_label("Sat").check()
    press(dialog(page), "Save")
    expect(row(page, "Every warning")).to_contain_text(
        "22:00 to 07:00, Europe/Budapest Sat"
    )
    press(page, "Maintenance")
    dialog(page).get_by_label("When").select_option("Between two times")
    submit(page, None, "Save", starts_at="2026-07-01T10:00", ends_at="2026-07-01T12:00")
    expect(row(page, "1 Jul 2026, 10:00")).to_be_visible()
    assert api(page, "/silences")["items"][2]["starts_at"] == "2026-07-01T08:00:00.000Z"
    press(row(page, "new disks"), "End")
    expect(row(page, "new disks")).to_have_count(0)

    go(page, "Rules")
    press(row(page, "Traffic quota"), "Edit")
    submit(page, None, "Save", tag="rack1", quota_bytes="1024", reset_day="15")
    expect(row(page, "rack1")).to_contain_text("1.0 TiB from day 15")
    press(row(page, "rack1"), "Delete")
    press(dialog(page), "Delete")
    expect(row(page, "rack1")).to_have_count(0)


def channels(page):
    go(page, "Channels")
    press(page, "Add a channel")
    dialog(page).locator("[name=kind]").select_option("Webhook")
    submit(page, None, "Add", name="hook", url=os.environ["WEBHOOK"])
    press(page, "Edit")
    dialog(page).get_by_text("Routing and connection").click()
    dialog(page).get_by_label("Acme Kft.").check()
    dialog(page).locator("[name=headers]:visible").fill("X-One: 1\nX-Two: 2")
    submit(page, None, "Save", name="ops")
    expect(row(page, "ops")).to_contain_text("acme")
    press(page, "Test")
    expect(page.get_by_text("The test was delivered.")).to_be_visible()
    expect(row(page, "delivered")).to_contain_text("ops")


def people_and_accounts(page):
    go(page, "Users")
    submit(page, "Add a user", "Add", username="helpdesk", password=PASSWORD)
    press(row(page, "helpdesk"), "Edit")
    dialog(page).get_by_label("Role").select_option("operator")
    press(dialog(page), "Save")
    expect(row(page, "helpdesk")).to_contain_text("operator")
    go(page, "helpdesk")
    expect(page.get_by_text("None that still work.")).to_be_visible()
    press(page, "Delete")
    press(dialog(page), "Delete")
    expect(page.get_by_role("heading", name="Users")).to_be_visible()
    expect(row(page, "helpdesk")).to_have_count(0)

    go(page, "Tokens")
    submit(page, "Add a token", "Add", name="agents", max_hosts="5")
    press(dialog(page), "Done")
    expect(row(page, "agents")).to_contain_text("Made by admin")
    assert api(page, "/tokens")["items"][0]["max_hosts"] == 5
    submit(page, "Add a service account", "Add", name="robot", ttl_hours="50")
    press(dialog(page), "Done")
    expect(row(page, "robot")).to_contain_text("in 2 d")
    submit(page, "Add an enrolment token", "Add", name="cloud-init", max_uses="5")
    press(dialog(page), "Done")
    expect(row(page, "cloud-init")).to_contain_text("0 of 5")


def settings_and_audit(page):
    go(page, "Settings")
    page.get_by_label("Stale after").fill("9999")
    page.get_by_label("Down after").fill("1h")
    press(page, "Save")
    expect(page.locator("main").get_by_role("alert")).to_contain_text(
        "“Stale after (seconds)” (9999) is above"
    )
    expect(page.get_by_label("Stale after")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("Down after").fill("9999")
    press(page, "Save")
    expect(page.get_by_text("Done.")).to_be_visible()
    changed = api(page, "/audit?action=settings")["items"][0]["detail"]
    assert changed == {"stale_after_seconds": 9999, "down_after_seconds": 9999}

    go(page, "Audit")
    page.get_by_label("Action").fill("customer.block")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)

    go(page, "Settings")
    new = "another long password"
    submit(
        page,
        "Change my password",
        "Change",
        current_password=PASSWORD,
        new_password=new,
    )
    done(page)


with visit(timezone_id="Europe/Budapest") as browser_page:
    customers(browser_page)
    silences_and_rules(browser_page)
    channels(browser_page)
    people_and_accounts(browser_page)
    settings_and_audit(browser_page)
