"""The report: its numbers are those of `stats`, and it holds nothing that it should not."""

import io
import json
import random
import re

import numpy as np
import pytest
import shapely
from lxml import html

from capstore import Filters, OutputError, UsageError
from capstore.export.report.projection import Projection
from tests.support.alerts import NASTY, alert, area, cancel, hour, info, nasty_alert, ref
from tests.support.checks import cli, load_boxes

OSLO = "Europe/Oslo"


def written(store, filters=None, **options):
    output = io.BytesIO()
    store.report(output, Filters(**filters or {}), **options)
    return output.getvalue().decode()


def page_of(*args, **options):
    return html.fromstring(written(*args, **options))


def text(element):
    return " ".join(element.text_content().split())


def rows(page, name):
    """Each row's cells, but for its picture."""
    found = page.xpath(f"//*[@id='{name}']//tbody/tr")
    return [[text(cell) for cell in row if not cell.xpath("svg")] for row in found]


def warning(name, start, end, *, lead=0, event="Gale", severity="Moderate", where=None, **values):
    """Sent at the hour `start`, with its onset `lead` hours later."""
    place = {"area": area(polygon=where, areaDesc=name)} if where else {}
    details = info(
        event=event, severity=severity, onset=hour(start + lead), expires=hour(end), **place
    )
    return alert(name, details, sent=hour(start), **values)


def storm():
    update = {"msgType": "Update", "references": ref("rain", hour(10))}
    return [
        warning("gale", 0, 30, lead=6, where="60,10 60,11 61,11 61,10 60,10"),
        warning("rain", 10, 60, lead=30, event="Rain", where="60,11 60,12 61,12 61,11 60,11"),
        warning(
            *("worse", 20, 60),
            **{"lead": 20, "event": "Rain", "severity": "Extreme", **update},
            where="60,11 60,12 61,12 61,11 60,11",
        ),
        cancel("over", ref("worse", hour(20)), sent=hour(50)),
    ]


@pytest.fixture(scope="module")
def stormy(cluster):
    store = cluster.store()
    store.ingest(*storm())
    boxes = {"W": (10, 60, 11, 61), "E": (11, 60, 12, 61), "CALM": (12, 60, 13, 61)}
    load_boxes(store, "ZONE", boxes)
    return store


def test_a_storm_has_the_figures_that_can_be_worked_out_by_hand(stormy):
    page = page_of(stormy, {"timezone": OSLO}, regions="ZONE", title="The storm")
    assert text(page.find(".//h1")) == "The storm, 19 to 21 Feb 2022"
    assert [text(item) for item in page.xpath("//dd")] == ["2", "4", "3", "Red", "18 h"]
    assert rows(page, "by-hours") == [
        ["1E", "3", "40", "1"],
        ["2W", "2", "30", "1"],
        ["3CALM", "0", "0", "0"],
    ]
    assert rows(page, "by-level") == [["1E", "Red", "30"], ["2W", "Yellow", "30"]]
    assert rows(page, "when") == [
        ["19 Feb", "2", "3", "23", "Red"],
        ["20 Feb", "0", "0", "24", "Red"],
        ["21 Feb", "1", "1", "3", "Red"],
    ]
    assert sorted(rows(page, "hazards")) == [
        ["Rain", "1", "1", "1", "3", "30 h"],
        ["Wind", "–", "1", "1", "2", "6 h"],
    ]
    leads = {row[0]: row[1:] for row in rows(page, "lead") if row[3] != "0"}
    assert leads == {"1 to 6 hours": ["–", "1", "1", "50%"], "1 to 2 days": ["1", "–", "1", "50%"]}
    (first,), _ = rows(page, "largest")
    assert "19 Feb 2022 11:00 to 21 Feb 2022 03:00; cancelled" in first
    assert "3 messages; lead time 30 h" in first
    # The axis runs from hour 0 to 50. Yellow from 10, red from 20, and under way from 40.
    bars = page.xpath("(//*[@id='largest']//svg)[1]/rect")
    assert [
        (bar.get("class"), bar.get("height"), round((float(bar.get("x")) - 8) / 314 * 50))
        for bar in bars
    ] == [("level-yellow", "4", 10), ("level-red", "4", 20), ("level-red", "16", 40)]
    assert not page.xpath("//script | //link | //img | //*[@src] | //a")


def test_with_no_regions_it_maps_a_grid_that_takes_in_earlier_warnings(stormy):
    page = page_of(stormy, {"since": hour(15), "until": hour(100)})
    hours = {re.sub(r"^\d+", "", row[0]): row[2] for row in rows(page, "by-hours")}
    assert hours["rain"] == "35" and hours["gale"] in ("15", "35")
    assert "15 h" in " ".join(page.xpath("(//svg)[1]//title/text()"))
    assert "Nothing was found after 21 Feb 2022" in text(page)


def test_an_empty_selection_says_so(stormy):
    page = page_of(stormy, {"hazard": "tsunami"})
    assert "No stored alert fits this selection" in text(page) and "--hazard tsunami" in text(page)


@pytest.mark.parametrize(
    "data",
    [
        alert("point", info(area=area(circle="60,10 0"))),
        alert("unplaced", info(area=area(geocode=("X", "1")))),
        cancel("alone", ref("missing")),
        alert("endless", info(expires="9999-12-31T23:59:59+00:00")),
        alert("far-ahead", info(expires=None), sent="9998-12-31T00:00:00+00:00"),
        alert("drill", status="Exercise"),
    ],
    ids=lambda data: re.search(b"<identifier>(.*?)<", data)[1].decode(),
)
def test_one_odd_alert_makes_a_report(store, data):
    store.ingest(data)
    page = page_of(store, {"timezone": "Pacific/Auckland"})
    assert [text(item) for item in page.xpath("//dd")][:2] == ["1", "1"]
    assert not re.search(r"\b(nan|inf)\b", html.tostring(page, encoding="unicode"))


@pytest.mark.slow
def test_the_calendar_suits_the_span(store):
    store.ingest(warning("first", 0, 10), warning("spring", 2400, 2410))
    page = page_of(store)
    assert [row[0] for row in rows(page, "when")] == ["Feb 2022", "May 2022"]
    titles = page.xpath("//*[@id='when']//title/text()")
    assert len(titles) == 101 and "30 May 2022: Yellow" in titles
    assert "Each row has its own scale" in text(page)
    store.ingest(warning("later", 24000, 24010))
    assert [row[0] for row in rows(page_of(store), "when")] == ["2022", "2024"]


def test_hidden_alerts_change_nothing_unless_they_are_asked_for(store):
    after = {"msgType": "Update", "references": ref("SECRET-2", hour(70))}
    store.ingest(*storm(), warning("after", 75, 80, **after))
    before = written(store)
    hidden = {"severity": "Extreme", "event": "SECRET", "where": "1,1 1,2 2,2 2,1"}
    link = {"msgType": "Update", "references": ref("gale", hour(0))}
    store.ingest(
        warning("SECRET-1", -100, 90, scope="Restricted", sender="SECRET", **hidden),
        # It joins two Public chains, and is what one of them refers to.
        warning("SECRET-2", 70, 90, scope="Private", **hidden, **link),
    )
    assert written(store) == before and "Not for publication" not in before
    assert store.report(io.BytesIO()).not_public == 2
    everything = written(store, {"scope": "all"})
    assert "SECRET" in everything and "Not for publication. This report" in everything
    restricted = written(store, {"scope": "Public,Restricted"})
    assert "SECRET-1" in restricted and "Private" not in restricted


def test_alert_text_stays_text(store, tmp_path):
    store.ingest(nasty_alert())
    shape = shapely.box(10, 60, 11, 61).__geo_interface__
    features = [{"type": "Feature", "properties": {"name": NASTY}, "geometry": shape}]
    (regions := tmp_path / "private" / "mine.geojson").parent.mkdir()
    regions.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    for options in {}, {"regions": regions, "title": NASTY, "attribution": NASTY}:
        page = page_of(store, {"not_event": f"{NASTY}!", "intersects": regions}, **options)
        assert not page.xpath("//script | //img | //*[@onerror]")
        assert NASTY in text(page) and "mine.geojson" in text(page)
        assert "private" not in text(page)


def test_a_failed_report_leaves_the_old_one(stormy, tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(UsageError, match="Did you mean ZONE"):
        stormy.report(path, regions="ZONES")
    with pytest.raises(UsageError, match="print that to PDF"):
        stormy.report(tmp_path / "report.PDF")
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]
    with pytest.raises(OutputError, match="it is a folder"):
        stormy.report(tmp_path)


def test_both_sides_of_the_antimeridian_share_a_map(store):
    store.ingest(
        warning("Gisborne", 0, 10, where="-39,177 -39,178.5 -38,178.5 -38,177 -39,177"),
        warning("Chatham", 0, 20, where="-44.5,-177 -44.5,-176 -43.5,-176 -43.5,-177 -44.5,-177"),
        warning("Across", 0, 30, where="-42,179 -42,-179 -41,-179 -41,179 -42,179"),
    )
    page = page_of(store)
    found = [(row[0], row[2]) for row in rows(page, "by-hours")]
    assert found == [("1Across", "30"), ("2Chatham", "20"), ("3Gisborne", "10")]
    x = {item.text: float(item.get("x")) for item in page.xpath("(//svg)[1]/text[@class]")}
    assert 0 < x["3"] < x["1"] < x["2"] < 380 and "20 km" in text(page)


@pytest.mark.slow
def test_the_grid_covers_any_boxes_and_they_are_in_sight():
    chance = random.Random(25)
    cases = [[(-180, -90, 180, 90)], [(-180, 80, 180, 90)], [(-180, -90, 180, -70)]]
    for _ in range(5):
        lon, lat, reach = (
            chance.uniform(0, 360),
            chance.uniform(-80, 80),
            10 ** chance.uniform(0, 2),
        )
        corners = [
            ((lon + chance.uniform(0, reach)) % 359 - 180, lat + chance.uniform(-8, 8))
            for _ in range(3)
        ]
        cases.append([(x, y, x + chance.random(), y + chance.random()) for x, y in corners])
    for boxes in cases:
        projection = Projection(boxes)
        squares = shapely.STRtree([square.outline for square in projection.grid()[1]])
        for box in boxes:
            lon, lat = box[0] + (box[2] - box[0]) * 0.31, box[1] + (box[3] - box[1]) * 0.31
            assert squares.query(shapely.Point(lon, lat), "intersects").size, boxes
            ((x, y),) = projection.to_page(np.array([[lon, lat]]))
            assert 0 <= x <= projection.width and 0 <= y <= projection.height, boxes
            assert projection.drawn(shapely.box(*box)), boxes


@pytest.mark.slow
def test_the_command(stormy, tmp_path):
    arguments = "report", "--regions", "ZONE", "--timezone", OSLO, "-o", tmp_path / "a.html"
    assert "Wrote a report of 4 alerts in 2 chains" in cli(*arguments, db=stormy).stderr
    expected = written(stormy, {"timezone": OSLO}, regions="ZONE")
    assert (tmp_path / "a.html").read_text("utf-8") == expected


def test_norways_year_has_the_numbers_of_stats(met, shared):
    given = {"since": "2022-01-01", "until": "2023-01-01", "timezone": OSLO}
    regions, filters = shared / "geocodes" / "EMMA_ID.zip", Filters(**given)
    page = page_of(met, given, regions=regions)

    def numbers(table, *columns):
        return [[int(row[at].replace(",", "")) for at in columns] for row in rows(page, table)]

    months = [row for row in met.stats(filters, by="month") if row.group["month"] < "2023"]
    assert numbers("when", 1, 2, 3) == [[m.chains, m.alerts, m.days_covered] for m in months]
    severe = met.stats(Filters(**given, min_level="orange"))[0].days_covered
    assert sum(days for (days,) in numbers("when", 4)) == severe
    hazards = [row for row in met.stats(filters, by="hazard") if row.group["hazard"]]
    assert sorted(numbers("hazards", -3, -2)) == sorted([h.chains, h.days_covered] for h in hazards)
    by_days = sorted(
        met.stats(filters, regions=regions), key=lambda row: (-row.days_covered, -row.hours_covered)
    )
    assert numbers("by-days", 1, 2) == [
        [row.days_covered, round(row.hours_covered)] for row in by_days[:15]
    ]


def test_it_needs_no_network_and_fits_the_paper(met, page, tmp_path):
    days = Filters(since="2022-01-12", until="2022-01-15", timezone=OSLO)
    met.report(path := tmp_path / "storm.html", days)
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(path.as_uri())
    assert asked == [path.as_uri()]
    assert "Møre og Romsdal" in page.locator("#by-level tbody tr").first.inner_text()
    # A narrow window, and A4 between its margins.
    for media, width in ("screen", 600), ("print", 688):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    for paper in "A4", "Letter":
        assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) <= 4
