"""From an empty hub to a host that reports, a rotation, a narrowed token and a silenced alert."""

import os
import subprocess
from pathlib import Path

from playwright.sync_api import expect
from visit import URL, api, dialog, go, press, row, visit

# Ends a wait for something that will never happen.
PATIENCE = iter(range(1200))


def agent_reports(token):
    settings = {"CAIRN_TOKEN": token, "CAIRN_STATE_DIR": os.environ["HOME"] + "/agent"}
    run = subprocess.run(
        ["cairn-agent", "run", "--once"], env=os.environ | settings, check=False
    )
    return run.returncode == 0


def copied_secret(page):
    secret = dialog(page).locator("[data-fill=secret]").inner_text()
    dialog(page).get_by_role("button", name="Copy").first.click()
    while page.evaluate("navigator.clipboard.readText()") != secret:
        next(PATIENCE)
        page.wait_for_timeout(100)
    return secret


def add_a_host(page):
    expect(page.get_by_text("No hosts yet")).to_be_visible()
    press(page, "Add a host")
    dialog(page).get_by_label("Name").fill("my web")
    dialog(page).get_by_label("Tags").fill("prod, eu")
    press(dialog(page), "Add")
    expect(dialog(page).get_by_role("alert")).to_contain_text("1 to 64 letters")
    expect(dialog(page).get_by_label("Tags")).to_have_value("prod, eu")
    dialog(page).get_by_label("Name").fill("web")
    page.keyboard.press("Enter")

    token = copied_secret(page)
    for way in ["Linux", "Windows", "macOS", "Compose"]:
        dialog(page).get_by_label(way).check()
        expect(dialog(page).locator("pre:visible")).to_contain_text(URL)
        expect(dialog(page).locator("pre:visible")).to_contain_text(token)
    with page.expect_download() as download:
        press(dialog(page), "Download")
    assert f'CAIRN_TOKEN: "{token}"' in Path(download.value.path()).read_text()

    assert agent_reports(token)
    expect(dialog(page)).to_contain_text("web is reporting")
    press(dialog(page), "Done")
    expect(row(page, "web").locator(".state").first).to_have_text("up")
    expect(page.locator("body")).not_to_contain_text(token)
    return token


def rotate_its_token(page, old):
    go(page, "web")
    expect(page.locator("figure", has_text="Memory").first).to_contain_text("peak")
    press(page, "Rotate token")
    press(dialog(page), "Rotate")
    new = copied_secret(page)
    expect(dialog(page).locator("pre:visible")).to_contain_text(new)
    assert (agent_reports(old), agent_reports(new)) == (False, True)
    page.keyboard.press("Escape")
    return new


def narrow_a_token(page):
    page.request.post(f"{URL}/api/v1/tokens", data={"name": "legacy"})
    go(page, "Tokens")
    expect(row(page, "legacy")).to_contain_text("Full access")
    press(page, "Narrow it")
    for box in dialog(page).get_by_role("checkbox").all()[1:]:
        box.uncheck()
    press(dialog(page), "Save")
    expect(row(page, "legacy")).not_to_contain_text("Full access")
    assert api(page, "/tokens")["items"][0]["scopes"] == ["monitoring:read"]

    press(row(page, "legacy"), "Edit")
    dialog(page).get_by_label("Read hosts and alerts").uncheck()
    press(dialog(page), "Save")
    press(page.get_by_role("dialog", name="Delete this token?"), "Delete")
    expect(page.get_by_text("No API tokens.")).to_be_visible()


def make_tokens_from_presets(page):
    press(page, "Add a token")
    dialog(page).get_by_label("Name").fill("reader")
    press(dialog(page), "Add")
    token = copied_secret(page)
    expect(dialog(page).get_by_text("This token cannot report")).to_be_visible()
    expect(dialog(page).locator("pre:visible")).not_to_contain_text(token)
    press(dialog(page), "Done")

    press(page, "Add a token")
    dialog(page).get_by_label("Name").fill("docker")
    dialog(page).get_by_label("Preset").select_option("Docker agent")
    dialog(page).get_by_label("Let it manage containers too").check()
    press(dialog(page), "Add")
    expect(dialog(page).locator("pre:visible")).to_contain_text(copied_secret(page))
    press(dialog(page), "Done")
    expect(row(page, "docker").locator(".badge")).to_have_text(
        ["Send host reports", "Send container reports", "Manage containers"]
    )


def silence_an_alert(page, token):
    go(page, "Alerts")
    go(page, "Rules")
    press(page, "Add a rule")
    dialog(page).get_by_label("Kind").select_option("Memory")
    for label in ["Warning", "Clear"]:
        dialog(page).get_by_role("spinbutton", name=label).fill("0")
    dialog(page).get_by_label("Only after").fill("0s")
    press(dialog(page), "Save")
    expect(row(page, "The fleet")).to_contain_text("Warning at 0%, critical at 97%")
    assert agent_reports(token)
    while not api(page, "/alerts?kind=memory")["items"]:
        next(PATIENCE)
        page.wait_for_timeout(100)

    go(page, "Open")
    press(row(page, "Memory"), "Silence")
    press(dialog(page), "Silence")
    expect(row(page, "Memory")).to_contain_text("silenced")
    press(row(page, "Memory"), "Acknowledge")
    expect(row(page, "Memory")).to_contain_text("acknowledged by admin")


def delete_the_host(page):
    go(page, "web")
    press(page, "Delete")
    expect(dialog(page)).to_contain_text("history stays")
    press(dialog(page), "Delete")
    expect(page.get_by_text("No hosts yet")).to_be_visible()
    press(page, "Log out")
    page.wait_for_url(URL + "/login")


with visit() as browser_page:
    host_token = rotate_its_token(browser_page, add_a_host(browser_page))
    narrow_a_token(browser_page)
    make_tokens_from_presets(browser_page)
    silence_an_alert(browser_page, host_token)
    delete_the_host(browser_page)
