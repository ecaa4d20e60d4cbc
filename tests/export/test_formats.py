import json

import feedparser
import pytest
import shapely
from lxml import etree

import capstore
from tests.support import gis
from tests.support.alerts import FOREVER, SENDER, alert, area, cancel, info, placed, ref
from tests.support.checks import NOON, cap_files, exported, sql

FEEDS = ["rss", "atom"]


def entries(store, format, filters=None, **options):
    feed = feedparser.parse(exported(store, format, filters, **options))
    assert not feed.bozo and feed.version == {"rss": "rss20", "atom": "atom10"}[format]
    return feed.entries


def test_geojson_winds_and_splits_as_rfc_7946_asks(store):
    hole = "EXCLUDE_POLYGON", "2,171 2,172 3,172 2,171"
    store.ingest(placed("a", polygon="0,170 9,170 9,-170 0,-170 0,170", geocode=hole))
    (feature,) = json.loads(exported(store, "geojson"))["features"]
    parts = shapely.geometry.shape(feature["geometry"]).geoms
    assert sorted(part.bounds[::2] for part in parts) == [(-180, -170), (170, 180)]
    assert all(part.exterior.is_ccw for part in parts)
    assert [ring.is_ccw for part in parts for ring in part.interiors] == [False]
    assert b"<georss:box>0.0 170.0 9.0 -170.0<" in exported(store, "atom")


def test_kml_has_a_colour_and_the_real_time_span(store):
    store.ingest(alert(), cancel("c", ref("a")))
    root = etree.fromstring(exported(store, "kml", {"identifier": "a"}))
    mark = root.find(".//{*}Placemark")
    assert list(mark.find("{*}TimeSpan").itertext()) == [
        "2022-02-19T12:00:00+00:00",
        "2022-02-19T15:00:00+00:00",
    ]
    assert mark.findtext("{*}styleUrl") == "#orange"
    assert root.findtext(".//{*}Style[@id='orange']/{*}PolyStyle/{*}color") == "a60085ff"


@pytest.mark.parametrize("format", FEEDS)
def test_feed_fields(store, format):
    details = info(headline="Wind & rain", description="Gusts < 30", category=["Met", "Geo"])
    store.ingest(
        alert("a", details, sent="2022-02-19T13:00:00+01:00"),
        alert("b", sender="Office", sent="2022-02-18T00:00:00+00:00"),
    )
    first, second = entries(store, format, base_url="https://example.org/cap")
    assert first.title == "Wind & rain" and first.summary in ("Gusts < 30", "Gusts &lt; 30")
    assert (first.author_detail.email, second.author) == (SENDER, "Office")
    assert [tag.term for tag in first.tags] == ["Met", "Geo"]
    assert first.id == {"rss": "a", "atom": "urn:capstore:alert:a"}[format]
    assert first.published_parsed[:5] == (2022, 2, 19, 12, 0)
    assert first.links[0].href.removeprefix("https://example.org/cap/") in cap_files(store)
    assert shapely.geometry.shape(first.where).bounds == (10, 60, 11, 61)
    if format == "rss":
        assert first.published == "Sat, 19 Feb 2022 13:00:00 +0100"
        assert b"<author>Office" not in exported(store, format)


@pytest.mark.parametrize("format", FEEDS)
def test_an_active_feed_carries_what_ended_its_alerts(store, format):
    lasting = info(expires=FOREVER)
    clear = {"msgType": "Update", "references": ref("cleared"), "sent": "2022-02-19T14:00:00+00:00"}
    store.ingest(
        alert("live", lasting),
        alert("long", lasting),
        alert("short"),
        alert("cleared"),
        alert("elsewhere", info(area=area(circle="0,0 1"))),
        *(cancel(f"end-{name}", ref(name)) for name in ("long", "short", "elsewhere")),
        alert("end-cleared", info(responseType="AllClear"), **clear),
        cancel("private", ref("short"), scope="Private"),
    )

    def listed(at):
        found = entries(store, format, {"at": at, "point": "60.5,10.5"})
        return {entry.id.rpartition(":")[2]: entry.title for entry in found}

    assert set(listed(NOON)) == {"live", "long", "short", "cleared"}
    assert listed("2022-02-19 16:00") == {
        "live": "Storm",
        "end-long": "Cancelled: end-long",
        "end-short": "Cancelled: end-short",
        "end-cleared": "All clear: Storm",
    }
    assert set(listed("2022-03-10")) == {"live", "end-long"}


@pytest.mark.parametrize("format", FEEDS)
def test_one_item_for_each_event_location(store, format):
    places = [
        ("layer:CAPAN:eventLocation:point", "1,2"),
        ("layer:CAPAN:eventLocation:line", "1,2 3,4"),
    ]
    store.ingest(
        alert("a", info(parameter=places), info(language="fr", parameter=places)), alert("b")
    )
    found = entries(store, format, layer="events")
    assert [entry.where.type for entry in found] == ["Point", "LineString"]
    assert found[0].where.coordinates == (2, 1) and found[0].id != found[1].id


@pytest.mark.parametrize("format", FEEDS)
def test_a_reused_identifier_gets_a_new_guid(store, format):
    store.ingest(alert(), cancel("a", ref("a")))
    assert len({entry.id for entry in entries(store, format)}) == 2


@pytest.mark.parametrize("format", ["gml", "geojson", "kml", "gpkg", *FEEDS])
def test_an_empty_selection_is_a_valid_empty_layer(store, tmp_path, format):
    path = tmp_path / f"empty.{format}"
    assert store.export(format, path, dialect="gml3" if format == "gml" else None).features == 0
    if format in FEEDS:
        assert entries(store, format) == []
    else:
        assert gis.read(path, "areas")[1] == [] and gis.ogrinfo(path).stderr == ""


def test_the_same_data_gives_the_same_bytes_in_any_order(cluster, store):
    alerts = [
        alert(f"n{number}", info(), info(area=area(circle=f"{number},0 5"))) for number in range(9)
    ]
    store.ingest(*alerts)
    other = cluster.store()
    other.ingest(*reversed(alerts))
    for format in "gml", *FEEDS:
        assert exported(store, format) == exported(other, format)
    # A chain's id is that of a row, so it alone shows the order of arrival.
    for target in store, other:
        sql(target, "DELETE FROM cap_internal.chain_member")
    for format in "geojson", "kml", "gpkg", "shp", "parquet", "csv", "xlsx":
        assert exported(store, format) == exported(other, format)


def test_an_export_reads_one_snapshot(store):
    store.ingest(*(alert(f"n{number}") for number in range(1600)))
    stream = store.query(capstore.Filters())
    next(stream)
    assert store.prune("now").alerts == 1600
    assert len(list(stream)) == 1599
