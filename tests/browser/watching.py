"""Filters, refreshing and charts, on a fleet of 60 hosts whose first has history with a peak and a gap."""

import re

from playwright.sync_api import expect
from visit import URL, api, go, press, row, visit

HIDE = """(hidden) => {
  Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
  document.dispatchEvent(new Event("visibilitychange"));
}"""
# What would cross the network with nothing cached.
TRANSFERRED = (
    "performance.getEntries().reduce((sum, it) => sum + (it.encodedBodySize ?? 0), 0)"
)


def first_loads_are_small(page):
    for path in ["/hosts/h00", "/"]:
        page.goto(URL + path, wait_until="networkidle")
        transferred = page.evaluate(TRANSFERRED)
        print(f"first load of {path}: {transferred} bytes")
        assert 10_000 < transferred < 150_000


def filters_live_in_the_address(page):
    names = page.locator("tbody th > a")
    page.keyboard.press("/")
    page.keyboard.type("h1")
    expect(names).to_have_count(10)
    expect(page.get_by_label("Search hosts")).to_be_focused()
    page.get_by_label("Tag", exact=True).select_option("odd")
    expect(names).to_have_count(5)
    go(page, "CPU")
    page.reload()
    assert page.url == URL + "/?search=h1&tag=odd&sort=cpu"
    expect(names).to_have_text(["h19", "h17", "h15", "h13", "h11"])
    page.get_by_label("View").select_option("Cards")
    expect(page.locator(".cards > li")).to_have_count(5)


def news_refreshes_a_page_whose_timer_never_comes(page):
    page = page.context.new_page()
    page.add_init_script("window.setInterval = () => 0")
    for path, host in [("/", "h02"), ("/hosts/h03", "h03")]:
        page.goto(URL + path)
        # On Lambda there is only the timer.
        if page.locator("body").get_attribute("data-ticket"):
            for tag in ["first-news", "second-news"]:
                page.request.patch(f"{URL}/api/v1/hosts/{host}", data={"tags": [tag]})
                expect(page.locator("main")).to_contain_text(tag)
    page.close()


def it_refreshes_in_place_and_only_while_seen(page):
    page.clock.install()
    page.goto(URL + "/")
    link = page.get_by_role("link", name="h40", exact=True)
    link.focus()
    scrolled = page.evaluate("scrollY")
    assert scrolled > 0
    # Every row moves up by one.
    page.request.delete(f"{URL}/api/v1/hosts/h01")
    page.request.patch(f"{URL}/api/v1/hosts/h41", data={"tags": ["changed"]})
    page.clock.fast_forward(36_000)
    expect(row(page, "h41")).to_contain_text("changed")
    expect(link).to_be_focused()
    assert page.evaluate("scrollY") == scrolled

    requests = []
    page.evaluate(HIDE, True)
    page.on("request", lambda request: requests.append(request.url))
    page.clock.run_for(600_000)
    page.evaluate("fetch('health')")
    assert requests == [URL + "/health"]

    page.context.set_offline(True)
    page.evaluate(HIDE, False)
    expect(page.locator("#outdated")).to_contain_text("is from 10 min ago")
    page.context.set_offline(False)
    page.clock.fast_forward(36_000)
    expect(page.locator("#outdated")).to_be_hidden()


def charts_show_peaks_gaps_and_alerts(page):
    page.goto(URL + "/hosts/h00")
    cpu, memory = (
        page.locator("figure", has_text=it).first for it in ["CPU", "Memory"]
    )
    press(page, "24 hours")
    expect(cpu).to_contain_text("peak 97%")
    assert cpu.locator("> svg .mean").get_attribute("d").count("M") == 2
    expect(cpu.locator(".mark.critical")).to_have_count(1)

    # The hub's clock says 12:00 UTC, and history begins six hours before.
    cpu.locator("> svg").press("Home")
    expect(page.locator(".readout")).to_have_text("2 Mar 2026, 15:00")
    expect(memory.locator("li")).to_have_text("memory40%peak 40%")
    page.keyboard.press("End")
    expect(page.locator(".readout")).to_contain_text("critical: / is 99% full")
    expect(memory.locator("li")).to_have_text("memory60%peak 60%")

    box = cpu.locator("> svg").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.8, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.9, box["y"] + 50)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"\?from=2026-03-02T0.*&to="))
    page.go_back()
    expect(page.get_by_label("24 hours")).to_have_attribute("aria-pressed", "true")
    press(page, "1 year")
    expect(cpu).to_contain_text("Sep")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == "cairn-h00.csv"
    assert api(page, "/hosts/h00")["status"] == "up"


with visit(timezone_id="Asia/Tokyo") as browser_page:
    first_loads_are_small(browser_page)
    filters_live_in_the_address(browser_page)
    charts_show_peaks_gaps_and_alerts(browser_page)
    news_refreshes_a_page_whose_timer_never_comes(browser_page)
    it_refreshes_in_place_and_only_while_seen(browser_page)
