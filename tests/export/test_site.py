import json
import re
from datetime import UTC, datetime

import pytest
from lxml import etree, html
from playwright.sync_api import expect

import capstore
from capstore.cap import examine
from capstore.cap.to_xml import write_alert
from capstore.common.levels import LEVELS
from capstore.export.site import helper
from capstore.web import basemap
from capstore.web.body import body
from tests.support.alerts import FOREVER, alert, area, cancel, hour, info, nasty_alert, ref
from tests.support.browser import choose, settled
from tests.support.checks import NOON, exported, found
from tests.support.places import ROOT, SAMPLES
from tests.support.server import serving


def visit(page, store, folder, **filters):
    """With the default tiles, which a page on disk must not ask for."""
    store.export("site", folder, capstore.Filters(**filters))
    page.goto((folder / "index.html").as_uri())
    settled(page)


def page_of(folder, identifier):
    (path,) = (folder / "alerts").glob(f"{identifier}_*")
    return html.parse(path).getroot()


def history(page):
    return [item.text_content() for item in page.xpath("//ol[@class='chain']/li")]


def test_filters_narrow_map_and_list_and_a_card_opens_the_alert(samples, page, tmp_path):
    visit(page, samples, tmp_path)
    areas, cards = page.locator("path.alert-area"), page.locator("#alerts li")
    assert (areas.count(), cards.count(), page.locator("#map .event-location").count()) == (5, 5, 2)
    outlines = {
        (path.get_attribute("stroke-width"), path.get_attribute("stroke-dasharray"))
        for path in areas.all()
    }
    assert len(outlines) >= 4
    page.click("#history > summary")
    expect(page.locator("#past-count")).to_contain_text("9 messages")
    # Two chains have two messages each.
    expect(page.locator("#past li")).to_have_count(7)
    expect(page.locator("#past .story")).to_have_count(2)
    choose(page, "#severity", "Moderate")
    assert (areas.count(), cards.count()) == (2, 2)
    choose(page, "#event", "Snow")
    assert (areas.count(), cards.count()) == (1, 1)
    for name in "severity", "event":
        choose(page, f"#{name}", "")
    page.fill("#text", "SNOSMELTING")
    expect(cards).to_have_count(1)
    page.click("#alerts a")
    expect(page.locator("h1")).to_have_text("Sample: severe flooding north and east of Oslo")
    expect(areas).to_have_count(1)
    page.click(".chain a")
    expect(page.locator(".state")).to_have_text("Replaced")
    page.goto(next(tmp_path.glob("alerts/sample-spill*")).as_uri())
    expect(page.locator("[lang=ar] .instruction")).to_have_css("direction", "rtl")


def test_an_alert_expires_in_the_browser(samples, page, tmp_path):
    page.clock.install(time=datetime(2098, 12, 31, 22, 50, tzinfo=UTC))
    visit(page, samples, tmp_path, active=True)
    expect(page.locator("#count")).to_have_text("5 alerts in force in view")
    address = page.locator("#alerts a").first.evaluate("a => a.href")
    page.clock.fast_forward("12:00")
    expect(page.locator("#count")).to_have_text("Nothing in force in view")
    expect(page.locator("path.alert-area")).to_have_count(0)
    page.goto(address)
    expect(page.locator(".state")).to_have_text("Expired")


def test_a_site_of_the_past_says_so_on_every_page(store, page, tmp_path):
    store.ingest(alert("a", sent="2022-02-19T06:00:00-05:00"))
    visit(page, store, tmp_path, at=NOON, timezone="Europe/Oslo")
    for _ in "the map", "the alert":
        expect(page.locator("#status")).to_have_text("As at Sat 19 Feb 2022 14:00 CET")
        expect(page.locator(".state")).to_have_text("In force then")
        page.goto(next(tmp_path.glob("alerts/*")).as_uri())
    written = page_of(tmp_path, "a")
    assert "The alert has since ended" in written.text_content()
    assert {time.text[-3:] for time in written.iter("time")} == {"CET"}


def test_without_the_extra_the_map_has_a_grid(samples, page, tmp_path, monkeypatch):
    monkeypatch.setattr(basemap, "folder", lambda: None)
    assert "pip install basemap-data" in str(samples.export("site", tmp_path).notes)
    page.goto((tmp_path / "index.html").as_uri())
    expect(page.locator("path.alert-area")).to_have_count(5)


def test_the_coasts_are_where_they_belong(samples, page, tmp_path):
    visit(page, samples, tmp_path)
    colour = """() => {
        const map = document.getElementById("map").getBoundingClientRect();
        const [x, y] = [map.x + map.width / 2, map.y + map.height / 2];
        for (const tile of document.querySelectorAll("canvas.coasts")) {
            const box = tile.getBoundingClientRect();
            if (x >= box.left && x < box.right && y >= box.top && y < box.bottom)
                return tile.getContext("2d").getImageData(
                    (x - box.x) * tile.width / box.width, (y - box.y) * tile.width / box.width, 1, 1
                ).data;
        }
    }"""
    for view, is_land in ("6/61.2/11.5", True), ("6/57/3", False), ("4/67/-177", True):
        page.goto(f"{(tmp_path / 'index.html').as_uri()}#map={view}")
        page.wait_for_function(f"() => ({colour})()?.[3] === {255 * is_land}")
    expect(page.locator(".leaflet-control-attribution")).to_contain_text("GSHHG")


def test_with_a_limit_the_feeds_link_to_what_was_written(store, tmp_path):
    store.ingest(alert("old", info(severity="Extreme")), alert("new", sent=hour(13)))
    store.export("site", tmp_path, capstore.Filters(limit=1))
    for feed in "atom.xml", "rss.xml":
        links = re.findall(r"(?:alerts|cap)/[\w.-]+", (tmp_path / feed).read_text())
        assert links and all("/old_" in name and (tmp_path / name).exists() for name in links)


def test_a_history_marks_a_drill_and_counts_what_it_leaves_out(store, tmp_path):
    store.ingest(alert("a", info(expires=FOREVER)), cancel("t", ref("a"), status="Test"))
    store.ingest(
        *(
            alert(f"n{n}", msgType="Update", references=ref(f"n{n - 1}", hour(n - 1)), sent=hour(n))
            for n in range(30)
        )
    )
    store.export("site", tmp_path)
    assert history(page_of(tmp_path, "a")) == [
        "Alert, 2022-02-19 12:00 UTC (this message)",
        "Test Cancel, 2022-02-19 15:00 UTC (no effect on this alert)",
    ]
    assert history(page_of(tmp_path, "n0"))[26:] == ["4 later"]


def test_a_history_has_no_hidden_message_and_no_link_through_one(store, tmp_path):
    both = f"{ref('a')} {ref('b')}"
    store.ingest(alert("a"), alert("b"), cancel("c", ref("a"), hour(50)))
    store.ingest(alert("x", scope="Private", msgType="Update", references=both, sent=hour(40)))
    store.export("site", tmp_path)
    assert [text.split(",")[0] for text in history(page_of(tmp_path, "a"))] == ["Alert", "Cancel"]
    assert history(page_of(tmp_path, "b")) == []
    store.export("site", tmp_path, capstore.Filters(scope="all"))
    assert len(history(page_of(tmp_path, "b"))) == 4


def test_a_second_process_writes_the_same_files_and_reports_a_failure(
    samples, tmp_path, monkeypatch
):
    def files(folder):
        samples.export(
            "site", folder, capstore.Filters(at="2026-02-01", state="all", timezone="Asia/Tokyo")
        )
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}

    alone = files(tmp_path / "one")
    monkeypatch.setattr(helper, "WORTH_A_PROCESS", 0)
    assert files(tmp_path / "two") == alone
    (blocked := next(tmp_path.glob("two/cap/*"))).unlink()
    blocked.mkdir()
    with pytest.raises(capstore.OutputError, match="Is a directory"):
        files(tmp_path / "two")


def test_an_export_tells_its_progress(samples, tmp_path):
    heard = []
    samples.export("site", tmp_path, on_progress=lambda *counts: heard.append(counts))
    assert sorted(set(heard)) == [(done, 9) for done in range(1, 10)]


def test_a_page_shows_what_the_stylesheet_does():
    def outline(root):
        return [
            (item.tag, dict(item.attrib), item.tag != "time" and item.text, item.tail)
            for item in html.fromstring(root).find_class("cap")[0].iter()
        ]

    to_html = etree.XSLT(etree.parse(ROOT / "capstore/web/assets/cap.xsl"))
    quoted = alert("a", info(web='https://example.org/"onclick="x', language='x"y'))
    for data in nasty_alert(), quoted, *(path.read_bytes() for path in SAMPLES.iterdir()):
        cap = write_alert(message := examine.message_in(data))
        expected = etree.tostring(to_html(etree.fromstring(cap)), encoding="unicode")
        assert outline(str(body(message, UTC))) == outline(expected)


def test_exporting_again_removes_only_its_own_stale_files(store, tmp_path):
    store.ingest(alert("a", info(expires=FOREVER)), alert("b", info(expires=FOREVER)))
    active = capstore.Filters(active=True)
    store.export("site", tmp_path, active)
    mine = [tmp_path / name for name in ("CNAME", "alerts/mine_0123456789abcdef.html")]
    for path in mine:
        path.write_text("mine")
    with open(tmp_path / ".capstore-site", "a") as manifest:
        manifest.write("CNAME\n")
    store.ingest(cancel("c", ref("a"), datetime.now(UTC).isoformat()))
    store.export("site", tmp_path, active)
    for folder in "alerts", "cap":
        assert {path.name.partition("_")[0] for path in (tmp_path / folder).iterdir()} - {
            "mine"
        } == {"b", "c"}
    assert [path.read_text() for path in mine] == ["mine", "mine"]


def test_someone_elses_index_is_not_overwritten(samples, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(capstore.OutputError, match="not written by capstore"):
        samples.export("site", tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"


def test_the_stylesheet_shows_every_element():
    to_html = etree.XSLT(etree.parse(ROOT / "capstore/web/assets/cap.xsl"))
    full = (
        nasty_alert(),
        alert("a", info(area=area(circle="1,2 3", altitude="44", ceiling="55")), restriction="why"),
    )
    for data in [*full, *(path.read_bytes() for path in SAMPLES.iterdir())]:
        source = etree.fromstring(data)
        page = html.fromstring(str(to_html(source)))
        shown = page.text_content() + "".join(page.xpath("//@datetime"))
        assert [
            leaf.text
            for leaf in source.iter(etree.Element)
            if (leaf.text or "").strip() not in shown
        ] == []


@pytest.mark.parametrize("feed", ["atom.xml", "rss.xml"])
def test_a_second_store_that_polls_the_site_agrees(cluster, store, tmp_path, feed):
    second = cluster.store()
    now = datetime.now(UTC).isoformat()
    with serving({}) as server:
        for news in SAMPLES, cancel("end", ref("sample-snow-1", sender="samples@example.org"), now):
            store.ingest(news)
            store.export("site", tmp_path, capstore.Filters(active=True))
            files = (path for path in tmp_path.rglob("*") if path.is_file())
            server.routes = {f"/{path.relative_to(tmp_path)}": path.read_bytes() for path in files}
            assert second.ingest(f"{server.url}/{feed}").problems == []
            assert found(second, active=True) == found(store, active=True)
    assert len(found(second, active=True)) == 4


def test_the_layer_has_the_features_of_a_geojson_export_in_their_drawing_order(samples, tmp_path):
    samples.export("site", tmp_path)
    written = json.loads((tmp_path / "alerts.geojson").read_bytes())
    assert written == json.loads(exported(samples, "geojson", layer="all"))
    ranks = [LEVELS.index(item["properties"]["level"] or "grey") for item in written["features"]]
    assert ranks == sorted(ranks) and len(set(ranks)) > 3
