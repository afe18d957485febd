"""The buttons that send commands. The host consents to all but restart, for the containers web-1 and web-2."""

import os

from playwright.sync_api import expect
from visit import check_with_axe, dialog, press, row, visit

MARKUP = os.environ["MARKUP"]


def finish(page, account):
    expect(dialog(page).get_by_role("status")).to_have_text(account)
    press(dialog(page), "Close")


with visit(path="/hosts/box") as page:
    replies = []
    page.on("requestfinished", lambda it: replies.append(it.response()))
    page.wait_for_load_state("networkidle")
    for name, labels in [("web-1", ["Stop", "Logs"]), ("web-2", ["Start", "Logs"])]:
        expect(row(page, name).get_by_role("button")).to_have_text(labels)
    expect(row(page, "db").get_by_role("button")).to_have_count(0)
    is_cut_off = (
        "it => it.closest('table').offsetWidth > it.closest('section').offsetWidth"
    )
    assert not row(page, "web-1").evaluate(is_cut_off)
    check_with_axe(page, "the buttons")

    # A stop asks first, and closing the question sends nothing.
    press(page, "Stop: web-1")
    finish(page, "This interrupts whatever web-1 is doing on box.")
    press(page, "Stop: web-1")
    press(dialog(page), "Stop")
    finish(page, "Succeeded: done")

    press(page, "Logs: web-1")
    expect(dialog(page).locator("pre")).to_have_text(f"ready\n{MARKUP}")
    check_with_axe(page, "a log")
    finish(page, "Succeeded: the end of the log")
    press(page, "Start: web-2")
    expect(dialog(page).locator("pre")).to_be_hidden()
    finish(page, f"Refused: {MARKUP}")
    press(page, "Report now")
    finish(page, "Succeeded: done")

    texts = [it.text() for it in list(replies) if "/commands" in it.url]
    assert len(texts) >= 8 and not any("eyJ" in text for text in texts)

with visit("viewer", "/hosts/box") as page:
    expect(row(page, "web-1").get_by_role("button", name="Stop")).to_be_disabled()
