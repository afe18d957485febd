"""Each page and dialog, on a hub where every string is markup: text stays text, and axe finds nothing serious."""

import os

from playwright.sync_api import expect
from visit import URL, check_with_axe, dialog, visit

MARKUP = os.environ["MARKUP"]
PAGES = [
    "/",
    "/?view=cards",
    "/hosts/acme~web",
    "/hosts/acme~box",
    "/hosts/acme~box/desired",
    "/hosts/acme~web/storage",
    "/storage",
    "/storage/backups",
    "/storage/recovery",
    "/ops",
    os.environ["OP_PAGE"],
    "/customers/acme/ops",
    "/alerts",
    "/alerts/history",
    "/alerts/rules",
    "/alerts/silences",
    "/customers",
    "/customers/acme",
    "/guests/acme~carrier.app",
    "/apps",
    "/apps/issues",
    "/updates?show=all",
    "/channels",
    "/tokens",
]
WITHOUT_TEXT = ["/users", "/settings", "/audit", "/executions", "/keys"]
PAGES += WITHOUT_TEXT


def show(page, path):
    assert page.goto(URL + path).status == 200, path
    if path == "/hosts/acme~web":
        expect(page.locator("figure", has_text="Disk space")).to_contain_text(MARKUP)
    if path.endswith("/desired"):
        expect(page.get_by_label("Value", exact=True)).to_have_value(
            f"</textarea>{MARKUP}"
        )
    elif path not in WITHOUT_TEXT:
        expect(page.locator("main")).to_contain_text(MARKUP)
    expect(page.locator("[onerror], main img")).to_have_count(0)
    check_with_axe(page, path)


with visit(color_scheme="light") as light:
    checked = set()
    for address in PAGES:
        show(light, address)
        for button in light.locator("[data-open]").all():
            if (name := button.get_attribute("data-open")) not in checked:
                checked.add(name)
                button.press("Enter")
                expect(dialog(light)).to_be_visible()
                check_with_axe(light, name)
                light.keyboard.press("Escape")
                expect(button).to_be_focused()
    assert len(checked) >= 14, checked

with visit(color_scheme="dark", viewport={"width": 360, "height": 740}) as phone:
    for address in PAGES:
        show(phone, address)
        assert phone.evaluate("document.documentElement.scrollWidth") <= 360, address

with visit("viewer", "/hosts/acme~web") as viewer:
    for address in [
        "/",
        "/hosts/acme~web",
        "/hosts/acme~box/desired",
        "/hosts/acme~web/storage",
        "/ops",
        "/alerts",
        "/channels",
        "/settings",
    ]:
        viewer.goto(URL + address)
        expect(viewer.get_by_text("your role is viewer")).to_be_visible()
        enabled = viewer.locator("main button:enabled:not(#charts *)").all_inner_texts()
        assert set(enabled) <= {"Change my password", "Copy"}, (address, enabled)
    expect(viewer.get_by_role("link", name="Tokens")).to_have_count(0)
    assert viewer.goto(URL + "/tokens").status == 403
