"""The page of updates, checked by what the API then says."""

from hashlib import sha256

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

    # More than one part, and every byte value.
    content = bytes(range(256)) * 2100
    image = {"name": "golden.tar", "mimeType": "application/x-tar", "buffer": content}
    with page.expect_file_chooser() as chooser:
        press(page, "Upload a file")
    chooser.value.set_files(image)
    expect(row(page, "golden.tar")).to_contain_text(sha256(content).hexdigest())
    page.locator("#upload").set_input_files(image)
    expect(page.locator("#upload-status")).to_contain_text("with this digest already")
    press(row(page, "golden.tar"), "Delete")
    press(dialog(page), "Delete")
    expect(row(page, "golden.tar")).to_have_count(0)
