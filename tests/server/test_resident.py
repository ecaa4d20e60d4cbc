"""The map as a resident uses it: on a phone, in their language, to find their own place."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.support import mirror
from tests.support.accessibility import install_axe, stray_words, violations
from tests.support.alerts import alert, area, cancel, info, ref
from tests.support.browser import choose, enter, listed, settled, watched
from tests.support.checks import sql
from tests.support.served import served

PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True}
GERMAN = PHONE | {"locale": "de-DE", "timezone_id": "Europe/Berlin"}
NOW = datetime.now(UTC).replace(second=0, microsecond=0)
MUNICH = "48,11.3 48,11.9 48.3,11.9 48.3,11.3 48,11.3"
WRAPPED = """* WHAT...Made-up snow of six to ten inches, with gusts as high as
45 mph.

* WHERE...Cook County."""
# The made-up alerts' own words, and those that the browser gives for languages and lengths of time.
ISSUERS = "Erfundener Sturm Dienst München Böen bis Bleiben Sie drinnen Irgendwo Ausfall Probe"
ISSUERS += " sturm probe made up example org de DE Deutsch Minuten Stunden Stunde Tage"


def after(hours):
    return (NOW + timedelta(hours=hours)).isoformat()


def storm(number, severity, until):
    words = {"event": "Sturm", "headline": "Erfundener Sturm", "senderName": "Dienst"}
    words |= {"description": "Böen bis 90.", "instruction": "Bleiben Sie drinnen."}
    place = area(areaDesc="München", polygon=MUNICH)
    details = info(
        language="de-DE",
        severity=severity,
        responseType="Shelter",
        expires=after(until),
        area=place,
        **words,
    )
    earlier = {"msgType": "Update", "references": ref(f"sturm{number - 1}", after(number - 5))}
    return alert(f"sturm{number}", details, sent=after(number - 4), **(earlier if number else {}))


def current(identifier, status="Actual", **values):
    return alert(identifier, info(expires=after(30), **values), sent=after(-1), status=status)


def outlines(store, folder, *named):
    rows = [(mirror.cell(*corner), {"code": code, "name": name}) for code, name, corner in named]
    features = [mirror.feature(*row) for row in rows]
    path = folder / "districts.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    store.load_geocodes(path, scheme="MADE-UP", code_field="code")


def homes(store, form, folder):
    if form == "served":
        with served(store) as client:
            yield client.home
    else:
        store.export("site", folder)
        yield (folder / "index.html").as_uri()


@pytest.fixture(scope="module")
def axe(tmp_path_factory):
    return install_axe(tmp_path_factory.mktemp("axe"))


@pytest.fixture(scope="module")
def bavaria(cluster, tmp_path_factory):
    store, nowhere = cluster.store(), area(areaDesc="Irgendwo")
    outlines(store, tmp_path_factory.mktemp("bavaria"), ("B1", "Kreis Erfunden", (11, 48)))
    drill = area(areaDesc="München", polygon=MUNICH)
    store.ingest(
        storm(0, "Moderate", 5),
        storm(1, "Severe", 5),
        storm(2, "Severe", 9),
        current("ausfall", language="de", event="Ausfall", severity="Minor", area=nowhere),
        current("probe", "Exercise", language="de", event="Probe", area=drill),
    )
    return store


@pytest.fixture(scope="module")
def german(request, bavaria, tmp_path_factory):
    yield from homes(bavaria, request.param, tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def midwest(cluster, tmp_path_factory):
    store = cluster.store()
    outlines(store, tmp_path_factory.mktemp("midwest"), ("M1", "Made-up County", (-94, 44.5)))
    half_known = area(geocode=[("MADE-UP", "M1"), ("MADE-UP", "M2")])
    north, south = area(circle="47.8,-90.6 20"), area(circle="30,-97 20")
    store.ingest(
        current("north", event="Blizzard", description=WRAPPED, language="en-US", area=north),
        current("half", event="Flood", language="en-CA", area=half_known),
        current("texas", event="Heat", language="en-GB", area=south),
        current("over", event="Fog", language="fr-CA", area=north),
        cancel("end", ref("over", after(-1)), after(-0.5)),
    )
    return store


@pytest.fixture(scope="module")
def american(request, midwest, tmp_path_factory):
    yield from homes(midwest, request.param, tmp_path_factory.mktemp("site"))


def visit(page, address):
    page.goto(address)
    settled(page)


def search(page, text, chosen):
    page.fill("#text", text)
    page.locator("#places button").filter(has_text=chosen).first.click()
    settled(page)


@pytest.mark.parametrize(
    ("german", "scheme"), [("served", "light"), ("disk", "dark")], indirect=["german"]
)
def test_a_resident_finds_their_town_and_reads_its_warning(browser, german, axe, scheme):
    def check():
        assert stray_words(page, "de", ISSUERS) == set()
        assert violations(page, axe) == []
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    with watched(browser, **GERMAN, color_scheme=scheme) as page:
        visit(page, german)
        ground = "rgb(17, 24, 31)" if scheme == "dark" else "rgb(242, 245, 248)"
        expect(page.locator("body")).to_have_css("background-color", ground)
        page.fill("#text", "munchen")
        expect(page.locator("#places li").first).to_have_text("München Bayern, Deutschland")
        check()
        page.locator("#places button").first.tap()
        expect(page.locator("#count")).to_have_text("1 Warnung gilt hier")
        assert (listed(page), listed(page, "#unplaced")) == (["sturm2"], ["ausfall"])
        assert page.locator("#alerts h3").bounding_box()["y"] + 20 < 640
        expect(page.locator(".town").nth(3)).to_be_attached()
        expect(page.locator("#map")).to_have_attribute("data-boundaries", re.compile("^[1-9]"))
        page.tap("#alerts .story summary")
        expect(page.locator("#alerts .story p")).to_contain_text(
            ["Herausgegeben, Stufe Gelb", "Erhöht auf Orange", "Verlängert bis"]
        )
        expect(page.locator("#past h3")).to_have_text(["Übung: Probe", "Erfundener Sturm"])
        page.tap("#options")
        check()
        page.locator("#alerts a").evaluate("link => link.click()")
        expect(page.locator(".lead .state")).to_have_text("In Kraft")
        expect(page.locator(".instruction")).to_have_text("Bleiben Sie drinnen.")
        end = (NOW + timedelta(hours=9)).astimezone(ZoneInfo("Europe/Berlin"))
        expect(page.locator("#reason")).to_have_text(
            re.compile(f"^Gilt von .* {end:%H:%M} MES?Z.$")
        )
        expect(page.locator(".town").first).to_be_attached()
        check()
        # Both checks can fail.
        page.evaluate("""document.querySelector("main").insertAdjacentHTML("beforeend",
            "<button></button><p hidden title='Zoom'>Show</p>")""")
        assert stray_words(page, "de", ISSUERS) == {"zoom", "show"}
        assert [rule for rule, _ in violations(page, axe)] == ["button-name"]
        page.goto("about:blank")


@pytest.mark.parametrize("german", ["disk"], indirect=True)
def test_the_past_and_a_place_with_nothing_are_german_too(browser, german):
    with watched(browser, **GERMAN) as page:
        visit(page, german)
        enter(page, "#text", "Augsburg")
        expect(page.locator("#count")).to_have_text(
            "Keine Warnung gilt hier, aber 1 Warnung ist nicht genau verortet und kann zutreffen"
        )
        search(page, "erfunden", "Kreis Erfunden")
        assert listed(page) == ["ausfall", "sturm2"]
        enter(page, "#time", after(-3.5))
        expect(page.locator("#alerts .state")).to_have_text("Damals: In Kraft")
        # Its later messages had not been sent.
        expect(page.locator("#alerts .story")).to_have_count(0)
        enter(page, "#time", "gestern")
        enter(page, "#place", "hier")
        assert stray_words(page, "de", ISSUERS) == set()
        choose(page, "#lang", "fr")
        expect(page.locator("#alerts .state")).to_have_text("Alors : En vigueur")
        page.goto("about:blank")


@pytest.mark.parametrize("american", ["served", "disk"], indirect=True)
def test_a_state_finds_the_warnings_that_cover_it(page, american):
    visit(page, american)
    page.fill("#text", "Minnesota")
    expect(page.locator("#count")).to_have_text("Choose a place to see its alerts")
    page.press("#text", "Enter")
    expect(page.locator("#count")).to_have_text("2 alerts in force in view")
    assert listed(page) == ["half", "north"]
    page.click("#hazards [data-hazard=snow-ice]")
    expect(page.locator("#alerts .hazard")).to_have_text(["Snow and ice"])
    page.click("#unfilter")
    # One of the flood's two counties has no boundary, so it may be this one.
    search(page, "Springfield, Illinois", "Springfield")
    expect(page.locator("#place")).to_have_value(re.compile(r"^39\.8\d*, -89\.6"))
    expect(page.locator("#count")).to_contain_text("here, but 1 alert has no exact place")
    assert listed(page, "#unplaced") == ["half"]
    search(page, "united st", "United States")
    expect(page.locator("#alerts li")).to_have_count(3)
    assert page.locator("#lang option").all_text_contents() == [
        *("Automatic", "Deutsch", "English", "Español", "Français")
    ]
    page.click("#alerts a[href*=north]")
    expect(page.locator(".lead .sign")).to_be_visible()
    assert page.text_content(".description") == WRAPPED.replace("as\n45", "as 45")
    page.goto("about:blank")


@pytest.mark.parametrize("american", ["served"], indirect=True)
def test_my_location_stays_in_the_browser_until_the_reader_asks(browser, american):
    here = {"latitude": 47.81234, "longitude": -90.61234}
    with watched(browser, **PHONE, geolocation=here, permissions=["geolocation"]) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        visit(page, f"{american}#map=6/30/-97")
        expect(page.locator(".town").first).to_be_attached()
        before, address = set(asked), page.url
        page.tap("#locate")
        expect(page.locator("#located")).to_contain_text("stays on this device")
        # The next poll is the very same request as before.
        assert page.wait_for_event("request", lambda x: "/map/alerts" in x.url).url in before
        assert page.url == address and not [url for url in asked if "47.8" in url]
        page.tap("#ask")
        expect(page.locator("#count")).to_have_text("1 alert in force here")
        assert listed(page) == ["north"] and "place=47.8123,-90.6123" in page.url
        page.goto("about:blank")


@pytest.mark.parametrize("form", ["served", "disk"])
def test_a_store_with_a_live_source_opens_on_now_on_a_quiet_day(page, store, tmp_path, form):
    store.ingest(alert("old"))
    sql(store, "INSERT INTO cap.source (name, last_poll, silent_after) VALUES ('a', now(), '1h')")
    for home in homes(store, form, tmp_path):
        visit(page, home)
        expect(page.locator("#count")).to_have_text("Nothing in force in view")
        expect(page.locator("#now")).to_have_attribute("aria-pressed", "true")
        page.goto("about:blank")
