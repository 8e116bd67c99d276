"""The page in a real browser. Every test fails on anything in the console."""

import datetime
import re
from decimal import Decimal
from importlib import resources
from typing import get_args

import pytest
from playwright.sync_api import expect

from tests.support.programs import system_program
from tests.support.stores import KEY, WATER, authentic, volume, water
from tests.support.web import Site, every, text_record
from tools.browser import chromium
from wmbus import Address, KeyRing, build_frames, build_record
from wmbus.keys.ring import Meter
from wmbus.telegram import State

MARKUP = "<img src=x onerror=alert(1)><b>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium(system_program("chromium")) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens a site's page. The browser's zone is nobody's, as it must not matter."""
    complaints, sites = [], []
    context = browser.new_context(timezone_id="Pacific/Honolulu")
    page = context.new_page()
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))

    def visit(place="", **settings):
        sites.append(Site(**settings).__enter__())
        page.goto(sites[-1].url + place)
        expect(page.locator("#link")).to_have_text("Live")
        return page, sites[-1]

    visit.complaints = complaints
    yield visit
    context.close()
    for site in sites:
        site.__exit__()
    assert complaints == []


def test_a_new_telegram_appears_without_a_reload_and_with_every_digit(visit):
    page, site = visit()
    expect(page.get_by_text("No meter has been heard yet")).to_be_visible()
    site.hear(water("1.100"))
    expect(page.locator(".meter-row .main")).to_have_text("1.100 m³")
    site.hear(build_frames(WATER, build_record("volume", Decimal("9007199254740993.001"), size=8)))
    expect(page.locator(".meter-row .main")).to_have_text("9 007 199 254 740 993.001 m³")


def test_a_named_meter_is_listed_before_it_is_heard(visit):
    page, site = visit(keys=KeyRing([Meter(WATER.id, name=MARKUP), Meter("12000001")]))
    expect(page.locator(".meter-row bdi")).to_have_text(["12000001", MARKUP])
    expect(page.locator(".lead")).to_have_text("2 of yours need a look.")
    site.hear(water(1))
    expect(page.locator(".meter-row .pill")).to_have_text(["OK", "Not heard yet"])
    expect(page.locator(".note")).to_contain_text("wmbus scan")


def test_trouble_is_marked_and_explained(visit):
    page, site = visit()
    site.hear(water(1, Address("00000001", "ABC", 1, 7), security_mode=5, key=KEY))
    site.hear(water(1, status=4), datetime.datetime.now(datetime.UTC) - datetime.timedelta(days=3))
    expect(page.locator(".meter-row .pill")).to_have_text(["Power low", "Overdue", "No key"])
    site.hear(water(2, security_mode=5, key=KEY))
    expect(page.locator(".meter-row .main").first).to_have_text("1.000 m³read 3 days ago")
    page.get_by_role("link", name="00000001").click()
    expect(page.locator(".note")).to_contain_text("wmbus keys add 00000001")


def test_every_state_has_its_words():
    script = (resources.files("wmbus.gateway.web") / "static" / "states.js").read_text("utf-8")
    assert {"ok", *re.findall(r"^  (\w+): \[", script, re.MULTILINE)} == set(get_args(State))


def test_a_thousand_meters_by_keyboard(visit):
    page, site = visit()
    site.hear_all([(water(n, Address(f"12{n:06}", "ABC", 1, 7)), None) for n in range(1000)])
    expect(page.locator(".meter-row")).to_have_count(1000)
    page.keyboard.type("/water 000777")
    expect(page.locator(".meter-row")).to_have_count(1)
    page.keyboard.press("Tab")
    site.hear(water(778, Address("12000777", "ABC", 1, 7), status=4))
    expect(page.locator(".meter-row .main")).to_have_text("778.000 m³")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("12000777")


def test_the_charts_draw_the_right_totals(visit, tmp_path):
    page, site = visit(db=tmp_path / "meters.db", time_zone="Europe/Berlin")
    times = enumerate(every(60, "2025-03-28T00:00+01:00", 96))
    site.hear_all([(water(Decimal(n) / 10), time) for n, time in times if not 20 < n < 45])
    page.goto(f"{site.url}#/meters/12345678-ABC-7/2025-03")
    figure, bars = page.locator(".figure"), page.locator(".bar")
    expect(figure).to_contain_text("9.500 m³")
    expect(page.locator(".bars .legend")).to_contain_text("includes 2.500 m³ used during gaps")
    drawn = bars.evaluate_all("all => all.map(b => [b.dataset.value, b.height.baseVal.value])")
    assert [value for value, _ in drawn] == ["2.000", "0.300", "2.300", "2.400"]
    assert drawn[2][1] / drawn[3][1] == pytest.approx(23 / 24)
    expect(page.locator(".lines path")).to_have_count(2)

    page.locator(".bars .plot").focus()
    page.keyboard.press("End")
    page.keyboard.press("ArrowLeft")
    expect(figure).to_have_text("2.300 m³30 March 2025")
    page.keyboard.press("Enter")
    expect(bars).to_have_count(23)
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert len(download.value.path().read_text("utf-8").splitlines()) == 1 + 23
    page.get_by_label("Earlier").click()
    expect(page.locator("rect.gap")).to_have_count(21)
    page.get_by_role("button", name="Year").click()
    expect(bars).to_have_count(1)


def test_the_inspector_explains_what_is_received_and_what_is_pasted(visit):
    page, site = visit("#/telegrams", keys=KEY)
    (frame,) = authentic("4.5", 1)
    site.hear([frame])
    expect(page.locator(".bytes").first).to_have_text(frame.hex().upper())
    layers = (
        page.locator(f".bytes .layer-{name} span").first for name in ("link", "tpl", "record")
    )
    assert len({each.evaluate("byte => getComputedStyle(byte).color") for each in layers}) == 3
    page.get_by_label("Frames as hex").fill(authentic("6.25", 7)[0].hex(" "))
    page.get_by_role("button", name="Explain").click()
    expect(page.get_by_text("6.250 m³")).to_be_visible()
    page.locator(".recent a").click()
    expect(page.get_by_text("4.500 m³")).to_be_visible()

    page.get_by_label("Frames as hex").fill(KEY)
    page.keyboard.press("Control+Enter")
    expect(page.locator(".note")).to_contain_text("That is not a frame")
    assert "400" in visit.complaints.pop()


def test_markup_stays_text_and_fits_a_phone(visit):
    page, site = visit(keys=KeyRing([Meter("12345678", (), MARKUP)]))
    page.set_viewport_size({"width": 360, "height": 700})
    site.hear(build_frames(WATER, [volume(1), text_record(f"{MARKUP}!")]))
    views = [("", MARKUP), ("#/meters/12345678", MARKUP), ("#/telegrams/1", f"{MARKUP}!")]
    for place, text in [*views, ("#/receivers", "Store")]:
        page.goto(site.url + place)
        expect(page.locator("main").get_by_text(text).first).to_be_visible()
        expect(page.locator("main img, main b")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_page_says_when_the_gateway_is_gone_and_catches_up(visit):
    page, site = visit()
    page.route("**/api/events", lambda route: route.abort())
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator("#link")).to_have_text("Offline")
    site.hear(water(3))
    page.unroute("**/api/events")
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator(".meter-row .main")).to_have_text("3.000 m³")
    visit.complaints[:] = [text for text in visit.complaints if "ERR_FAILED" not in text]
