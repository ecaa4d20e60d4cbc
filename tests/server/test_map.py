"""The one map in Chromium, served and from disk."""

import re
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

import capstore
from tests.support.alerts import (
    FOREVER,
    NASTY,
    SQUARE,
    alert,
    area,
    cancel,
    hour,
    info,
    nasty_alert,
    ref,
)
from tests.support.browser import choose, enter, listed, settled
from tests.support.checks import found
from tests.support.places import table
from tests.support.served import served

PACIFIC = "-18,177 -18,-178 -15,-178 -15,177 -18,177"
HOLE = "EXCLUDE_POLYGON", "60.4,10.4 60.4,10.6 60.6,10.6 60.6,10.4 60.4,10.4"


@pytest.fixture(scope="module")
def archive(cluster):
    store, north = cluster.store(), area(areaDesc="Tromsø og Bodø", circle="69.6,19 30")
    norwegian = info(language="nb", event="Snøfokk", description="Dårlig vær", area=north)
    ring = area(polygon=SQUARE, geocode=HOLE)
    store.ingest(
        alert("snow", norwegian, info(language="en", event="Blizzard", area=north), sent=hour(2)),
        alert("ring", info(severity="Extreme", expires=hour(18), area=ring)),
        alert("later", info(severity="Minor", effective=hour(20), expires=hour(40))),
        alert("fiji", info(event="Cyclone", area=area(polygon=PACIFIC))),
        alert("drill", status="Exercise"),
        alert("vague", info(event="Outage", area=area())),
        nasty_alert().replace(b"2022-02", b"2021-02"),
        *(alert(f"n{n}", info(expires=hour(-40)), sent=hour(-48)) for n in range(120)),
    )
    return store


@pytest.fixture(scope="module", params=["served", "disk"])
def home(request, archive, tmp_path_factory):
    if request.param == "served":
        with served(archive) as client:
            yield client.home
    else:
        archive.export("site", folder := tmp_path_factory.mktemp("site"))
        yield (folder / "index.html").as_uri()


def visit(page, address):
    page.goto(address)
    settled(page)


def test_time_place_history_and_back(page, home):
    visit(page, home)
    expect(page.locator("#time")).to_have_value("2022-02-20 15:59:59")
    expect(page.locator("#notice")).to_contain_text("has been in force since")
    expect(page.locator("#alerts .state")).to_have_text("In force then")
    enter(page, "#time", "2022-02-19 13:00")
    enter(page, "#place", "60,2; 10,2")
    assert [listed(page, name) for name in ("#alerts", "#upcoming", "#unplaced")] == [
        ["ring"],
        ["later"],
        ["vague"],
    ]
    expect(page.locator("#past-count")).to_contain_text("124 messages here")
    expect(page.locator("#scale")).to_contain_text("here: up to 120")
    expect(page.locator("#past + .more")).to_have_text("Showing 50 of 124. Show more")
    page.click("#past + .more")
    assert len(listed(page, "#past")) == 124 and page.locator(".lane span").count() == 123
    enter(page, "#place", "60°30′N 10°30′E")
    expect(page.locator("#count")).to_have_text(
        "Nothing was in force here, but 1 alert has no exact place and may apply"
    )
    page.go_back()
    expect(page.locator("#count")).to_have_text("1 alert was in force here")
    choose(page, "#tz", "Europe/Oslo")
    page.reload()
    expect(page.locator("#time")).to_have_value("2022-02-19 14:00")
    expect(page.locator("#alerts .quiet")).to_have_text("Sat 19 Feb 2022 13:00 to 19:00 CET")
    enter(page, "#time", "2022-02-19 19:00")
    assert listed(page) == []
    page.fill("#time", "2022-02-30")
    page.press("#time", "Enter")
    expect(page.locator("#time-advice")).to_be_visible()
    page.go_back()
    page.click("#alerts a")
    expect(page.locator("#reason")).to_have_text("Expired at Sat 19 Feb 2022 19:00 CET.")
    assert all(text.endswith(("CET", "CEST")) for text in page.locator("time").all_text_contents())


def test_search_language_and_the_antimeridian(page, home):
    visit(page, f"{home}#t=2022-02-19T13:00:00Z&map=5/60/10")
    expect(page.locator("#elsewhere")).to_have_text("Show 2 more elsewhere")
    page.fill("#text", "TROMSO darlig vaer")
    expect(page.locator("#alerts h3")).to_have_text(["Blizzard"])
    choose(page, "#lang", "no")
    expect(page.locator("#alerts h3")).to_have_text(["Snøfokk"])
    page.fill("#text", "cyclône")
    expect(page.locator("#alerts h3")).to_have_text(["Cyclone"])
    outline = page.locator("path.alert-area")
    expect(outline).to_have_attribute("d", re.compile("^M[^M]*L[^M]*$"))
    page.wait_for_url(re.compile(r"map=[\d.]+/-16[\d.]*/179\.5"))
    box = outline.bounding_box()
    page.mouse.click(box["x"] + 0.9 * box["width"], box["y"] + box["height"] / 2)
    expect(page.locator("#place")).to_have_value(re.compile(r", -178\.\d"))
    expect(page.locator("#count")).to_have_text("1 alert was in force here")
    expect(page.locator("canvas.coasts").first).to_be_visible()


def test_keyboard_play_and_a_phone(page, home):
    page.set_viewport_size({"width": 360, "height": 640})
    visit(page, f"{home}#t=2021-02-19T12:00:00Z&span=day&map=6/60.2/10.2")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    heading = page.locator("#alerts h3")
    expect(heading).to_have_text(NASTY)
    assert heading.bounding_box()["y"] + 40 < 640
    page.press("#map", "Enter")
    expect(page.locator("#place")).to_have_value(re.compile(r"^60\.(2|19)"))
    page.press("#slider", "ArrowLeft")
    expect(page.locator("#count")).to_have_text("Nothing was in force here")
    page.press("#play", "Enter")
    expect(heading).to_have_text(NASTY)
    page.press("#play", "Enter")
    expect(page.locator("#play")).to_have_attribute("aria-label", "Play")
    page.press("#alerts a", "Enter")
    expect(page.locator("h1")).to_have_text(NASTY)
    # The heading is there before the styles are.
    page.wait_for_load_state()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("form", ["served", "disk"])
def test_ten_of_the_norway_probes(page, met, norway, tmp_path, form):
    probes = sorted(table("met-norway-in-force.tsv"), key=lambda probe: probe["at"])[40:50]
    if form == "disk":
        # The months of these probes, which is a fraction of the time that all would take.
        since = datetime.fromisoformat(probes[0]["at"]) - timedelta(days=14)
        until = datetime.fromisoformat(probes[-1]["at"]) + timedelta(days=1)
        met.export("site", tmp_path, capstore.Filters(since=since, until=until))
    visit(page, norway.home if form == "served" else (tmp_path / "index.html").as_uri())
    for probe in probes:
        enter(page, "#time", probe["at"])
        enter(page, "#place", f"{probe['lat']}, {probe['lon']}")
        assert listed(page) == sorted(probe["identifiers"].replace(",", " ").split())
    assert sum(bool(probe["identifiers"]) for probe in probes) > 5


def test_the_served_map_follows_the_store_and_says_when_it_cannot(page, store):
    now = datetime.now(UTC).replace(microsecond=0).isoformat()
    store.ingest(alert("old"))
    with ExitStack() as running:
        visit(page, running.enter_context(served(store)).home)
        expect(page.locator("#alerts .state")).to_have_text("In force then")
        store.ingest(alert("new", info(expires=FOREVER), sent=now))
        expect(page.locator("#alerts .state")).to_have_text("In force")
        assert listed(page) == found(store, active=True) == ["new"]
        other = page.context.new_page()
        other.goto(page.locator("#alerts a").evaluate("a => a.href"))
        store.ingest(cancel("end", ref("new", now), now))
        expect(other.locator(".state")).to_have_text("Cancelled")
        expect(page.locator("#count")).to_have_text("Nothing in force in view")
        expect(page.locator("path.alert-area")).to_have_count(0)
        assert page.faults == []
    expect(page.locator("#trouble")).to_contain_text("can't be reached. Last heard at")
    enter(page, "#time", "2022-02-19 13:00")
    expect(page.locator("#count")).to_have_text("Not known")
    page.goto("about:blank")
    page.faults[:] = [fault for fault in page.faults if "ERR_" not in str(fault)]


@contextmanager
def map_of(page, store, form, folder, filters=None, **options):
    if form == "served":
        with served(store, **options) as client:
            yield client.home
            # A request that is under way when the server stops would count as a fault.
            page.goto("about:blank")
    else:
        store.export("site", folder, filters or capstore.Filters(), **options)
        yield (folder / "index.html").as_uri()


@pytest.mark.parametrize("form", ["served", "disk"])
@pytest.mark.parametrize(
    ("palette", "cards", "outlines"),
    [
        (None, ["▲▲▲ Red · Minor", "▲▲ Orange · Severe"], ["#a34a00", "#8f0008"]),
        ("severity", ["▲▲ Orange · Severe", "● Red · Minor"], ["#b89b00", "#cf2318"]),
    ],
)
def test_the_map_is_drawn_by_its_palette(page, store, tmp_path, form, palette, cards, outlines):
    emergency = {"parameter": ("AlertLevel", "Emergency Warning"), "severity": "Minor"}
    store.ingest(alert("fire", info(**emergency, area=area(circle="60.5,10.5 30"))), alert("b"))
    with map_of(page, store, form, tmp_path, palette=palette) as home:
        visit(page, f"{home}#t=2022-02-19T13:00:00Z")
        expect(page.locator("#alerts .severity")).to_have_text(cards)
        strokes = "paths => paths.map(path => path.getAttribute('stroke'))"
        assert page.locator("path.alert-area").evaluate_all(strokes) == outlines
        expect(page.locator(".legend li").first).to_have_text("Extreme" if palette else "Violet")
        bar = page.locator("#bars rect").first
        expect(bar).to_have_css("fill", "rgb(207, 35, 24)" if palette else "rgb(224, 0, 16)")
        choose(page, "#level", "red")
        expect(page.locator("#alerts li")).to_have_count(1)
        page.click("#alerts a")
        expect(page.locator(".lead .severity")).to_contain_text("Red · Minor")


@pytest.mark.parametrize("form", ["served", "disk"])
def test_the_map_lists_what_was_current(page, store, tmp_path, form):
    store.ingest(
        alert("now"),
        alert("called-off", info(effective=hour(20))),
        cancel("c", ref("called-off"), hour(15)),
        alert("next-month", info(severity="Extreme", effective=hour(900), expires=hour(910))),
        alert("unsent", info(effective=hour(20)), sent=hour(14)),
    )
    filters = capstore.Filters(current=True, at=hour(13))
    with map_of(page, store, form, tmp_path, filters) as home:
        visit(page, f"{home}#t=2022-02-19T13:00:00Z")
        assert (listed(page), listed(page, "#upcoming")) == (["now"], ["called-off", "next-month"])
        # They share one area, where only the higher of those to come is drawn beside the orange.
        expect(page.locator("path.alert-area")).to_have_count(2)
        expect(page.locator("path.rim")).to_have_attribute("stroke", "#e00010")
    assert found(store, current=True, at=hour(13)) == ["called-off", "next-month", "now"]


def test_what_the_server_leaves_out_is_counted(archive):
    with served(archive) as client:
        found = client.get("/map/alerts", params={"at": hour(-45), "limit": 7}).json()
    assert (len(found["alerts"]), found["total"], found["inForce"]) == (7, 120, 120)
