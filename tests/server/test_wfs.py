"""The WFS: its documents, its features in each format and CRS, and its refusals."""

import json
import re
from datetime import UTC, datetime, timedelta
from itertools import count
from types import SimpleNamespace

import pyproj
import pytest
import shapely
from lxml import etree

from capstore.query import offset_paging
from capstore.server.wfs.crs import crs_named
from capstore.server.wfs.feature_types import TYPES
from tests.support.alerts import FOREVER, alert, area, cancel, info, nasty_alert, ref
from tests.support.checks import NOON, exported
from tests.support.served import served
from tests.support.wfs import GML_ID, ask, collection, exception, hits, members, names

EVERYTHING = {"state": "all", "status": "all"}


def lasting(identifier, *, effective=None, **shapes):
    return alert(identifier, info(expires=FOREVER, effective=effective, area=area(**shapes)))


@pytest.fixture(scope="module")
def client(cluster):
    store = cluster.store()
    tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat(timespec="seconds")
    store.ingest(
        lasting("nowhere"),
        lasting("oslo", polygon="59,10 59,11 60,11 59,10", circle="59,10 0"),
        lasting("pole", circle="89,0 600"),
        lasting("beyond", polygon="87,10 87,11 88,11 87,10"),
        lasting("tomorrow", effective=tomorrow, circle=["1,2 0", "1,2 3"]),
        alert("over", info(area=area(circle=["1,2 0", "1,2 3"]))),
        alert("drill", info(expires=FOREVER), status="Exercise"),
        cancel("end", ref("over")),
        nasty_alert(),
    )
    with served(store) as opened:
        yield opened


def test_each_type_shows_its_own_time(client):
    now = {"nowhere", "oslo", "pole", "beyond"}
    assert set(names(client)) == now
    assert set(names(client, "current_areas")) == now | {"tomorrow"}
    ever = set(names(client, "history_areas"))
    assert ever > now | {"tomorrow", "over"} and len(ever) == 7
    assert set(names(client, "chains")) == ever
    assert names(client, "points") == ["oslo"]
    assert names(client, "current_points") == ["oslo", "tomorrow"]
    assert names(client, "history_points") == ["oslo", "over", "tomorrow"]
    assert names(client, "history_points", at=NOON) == ["oslo", "over"]
    assert names(client, status="Exercise") == ["drill"]
    assert names(client, "history_areas", state="notice") == ["end"]


@pytest.mark.parametrize("kind", TYPES.values(), ids=list(TYPES))
def test_features_are_those_of_an_export(samples, sampled, kind):
    given = {"language": "nb"} | (EVERYTHING if kind.shows != "current" else {"current": True})
    expected = json.loads(exported(samples, "geojson", given, layer=kind.layer))["features"]
    got = members(sampled, kind.name, **given)
    for item in got:
        item["properties"] = {k.removeprefix("cap_"): v for k, v in item["properties"].items()}
    assert sorted(json.dumps([x["properties"], x["geometry"]]) for x in got) == sorted(
        json.dumps([x["properties"], x["geometry"]]) for x in expected
    )
    assert hits(sampled, kind.name, **given) == len(got) == len({x["id"] for x in got})


def test_gml_is_valid_and_has_what_geojson_has(sampled, client, shared):
    schema = etree.fromstring(ask(sampled, "DescribeFeatureType").content)
    validator, seen = etree.XMLSchema(schema), 0
    for server, (name, kind) in [(x, y) for x in (sampled, client) for y in TYPES.items()]:
        given = EVERYTHING if kind.shows == "active" else {"srsName": "EPSG:3857"}
        root = etree.fromstring(ask(server, typeNames=name, **given).content)
        declared = schema.xpath(f"*[@name='{name}Type']//*[local-name()='element']/@name")
        ids = root.xpath("//@*[local-name()='id']")
        assert len(ids) == len(set(ids))
        for (feature,), item in zip(root, members(server, name, **given), strict=True):
            validator.assertValid(feature)
            assert feature.get(GML_ID) == item["id"]
            assert ["geometry", *item["properties"]] == declared
            values = {x.tag.partition("}")[2]: x.text for x in feature if x.prefix == "cap"}
            assert ("geometry" in values) == bool(item["geometry"])
            values.pop("geometry", None)
            assert values == {k: str(v) for k, v in item["properties"].items() if v is not None}
            seen += 1
    assert seen > 50


@pytest.mark.parametrize(
    ("crs", "position"),
    [
        ("", "59 10"),
        ("urn:ogc:def:crs:EPSG::4326", "59 10"),
        ("urn:x-ogc:def:crs:EPSG:4326", "59 10"),
        ("http://www.opengis.net/def/crs/EPSG/0/4326", "59 10"),
        ("EPSG:4326", "10 59"),
        ("http://www.opengis.net/gml/srs/epsg.xml#4326", "10 59"),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", "10 59"),
        ("EPSG:3857", "1113194.91 8180386.89"),
        ("urn:ogc:def:crs:EPSG::3857", "1113194.91 8180386.89"),
    ],
)
def test_each_spelling_has_its_axes(client, crs, position):
    root = etree.fromstring(ask(client, typeNames="points", srsName=crs).content)
    assert root.findtext(".//{*}pos") == position
    assert root.find(".//{*}MultiPoint").get("srsName") == (crs or "urn:ogc:def:crs:EPSG::4326")
    document = collection(client, "points", srsName=crs)
    expected = [[1113194.91, 8180386.89]] if "3857" in crs else [[10, 59]]
    assert document["features"][0]["geometry"]["coordinates"] == expected
    assert ("crs" in document) == ("3857" in crs)
    x, y = map(float, position.split())
    for own in (
        {"bbox": f"{x - 1},{y - 1},{x + 1},{y + 1},{crs}".rstrip(",")},
        {
            "bbox": f"{x - 1},{y - 1},{x + 1},{y + 1}",
            "srsName": crs,
        },
    ):
        assert names(client, "points", **own) == ["oslo"]
    assert names(client, "points", bbox=f"{y - 1},{x - 1},{y + 1},{x + 1}", srsName=crs) == []


def test_web_mercator_ends_before_the_pole(client):
    found = {
        item["properties"]["cap_identifier"]: item["geometry"]
        and shapely.geometry.shape(item["geometry"])
        for item in members(client, srsName="EPSG:3857")
    }
    assert found["beyond"] is None
    assert found["pole"].is_valid and found["pole"].bounds[3] == pytest.approx(20037508.34)
    # The middle of a slanting edge stays where it is on the globe.
    middle = pyproj.Transformer.from_crs(4326, 3857).transform(59.5, 10.5)
    assert found["oslo"].boundary.distance(shapely.Point(middle)) < 50
    assert names(client, bbox="-3e7,1.9e7,3e7,3e7,EPSG:3857") == ["beyond", "pole"]
    assert names(client, bbox="-300,-900,300,900") == ["beyond", "oslo", "pole"]
    assert names(client, bbox="0,0,1,1", include_unplaced="true") == ["nowhere"]


def test_shapes_stay_valid_in_web_mercator():
    near = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(1 + 1e-10, 0, 2, 1)])
    shape = crs_named("EPSG:3857", "srsname").project(near)
    assert shape.is_valid and shape.geom_type == "MultiPolygon"
    assert shape.area == pytest.approx(2 * 111_320**2, rel=0.001)


@pytest.mark.parametrize("most_listed", [10_000, 2])
@pytest.mark.parametrize(
    ("kind", "given"),
    [("history_areas", {}), ("history_areas", {"language": "en"}), ("chains", {})]
    + [("event_points", EVERYTHING), ("history_areas", {"datetime": "2001-01-01/.."})],
)
def test_pages_add_up(sampled, monkeypatch, kind, given, most_listed):
    whole = [item["id"] for item in members(sampled, kind, **given)]
    monkeypatch.setattr(offset_paging, "_MOST_LISTED", most_listed - (kind == "event_points") * 2)
    page, seen = collection(sampled, kind, count=5, **given), []
    while page:
        seen += [item["id"] for item in page["features"]]
        assert page.get("numberMatched", len(whole)) == len(whole)
        following = [item["href"] for item in page["links"] if item["rel"] == "next"]
        page = following and sampled.get(following[0]).json()
    assert seen == whole != []
    assert hits(sampled, kind, **given) == len(whole)
    assert members(sampled, kind, startIndex=len(whole), **given) == []


def test_one_feature(client):
    listed = etree.fromstring(ask(client, "ListStoredQueries").content)
    query = listed[0].get("id")
    described = etree.fromstring(ask(client, "DescribeStoredQueries", storedQuery_id=query).content)
    assert described.find(".//{*}Parameter").get("name") == "ID"
    for kind in "areas", "history_points", "chains":
        first, second, *_ = members(client, kind)
        root = etree.fromstring(ask(client, storedQuery_id=query, id=second["id"]).content)
        assert (root.tag, root.get(GML_ID)) == (f"{{urn:capstore:gml3:1}}{kind}", second["id"])
        given = {"id": first["id"], "outputFormat": "json"}
        assert ask(client, storedQuery_id=query, **given).json() == first
        both = ask(client, resourceId=f"{first['id']},{second['id']}", outputFormat="json")
        assert both.json()["features"] == [first, second]
    (over,) = members(client, "history_areas", identifier="over")
    for name in over["id"].removeprefix("history_"), "areas.1", "x":
        reply = ask(client, storedQuery_id=query, id=name)
        assert (reply.status_code, exception(reply)[0]) == (404, "NotFound")


def test_chosen_fields(client):
    (item,) = members(client, "points", propertyName="(cap:level,cap:points/cap:event)")
    assert (item["geometry"], item["properties"]) == (None, {"event": "Storm", "level": "orange"})


def test_links_keep_the_public_address_and_the_filters(samples):
    home = "https://example.org/a&b/"
    with served(samples, base_url=home) as proxied:
        for path in "/wfs", "/a&b/wfs":
            given = {
                "request": "getcapabilities",
                "AcceptVersions": "2.0.0,1.1.0",
                "LANGUAGE": "en",
            }
            root = etree.fromstring(proxied.get(path, params=given).content)
            assert set(root.xpath("//@*[local-name()='href']")) == {f"{home}wfs?language=en&"}
            assert [x.text for x in root.iterfind(".//{*}Name")] == [f"cap:{x}" for x in TYPES]
            assert exception(proxied.post(path))[0] == "OperationNotSupported"
        reply = ask(proxied, typeName="cap:areas", typeNames="cap:areas", count=1, startIndex=1)
        links = re.findall(r'(?:next=|previous=|gml3:1 )"?(http[^?]*)', reply.text)
        assert links == [home.replace("&", "&amp;") + "wfs"] * 3


@pytest.mark.parametrize(
    ("given", "code", "locator"),
    [
        ({"sortBy": "sent"}, "OptionNotSupported", "sortBy"),
        ({"intersects": __file__}, "OptionNotSupported", "intersects"),
        ({"<a>\x01\uffff": "1"}, "OptionNotSupported", "<a>\\x01"),
        ({"resolve": "all"}, "OptionNotSupported", "resolve"),
        ({"filter_language": "CQL"}, "OptionNotSupported", "filter_language"),
        ({"typeNames": "cap:areas,cap:points"}, "OptionNotSupported", "typenames"),
        ({"typeNames": ""}, "MissingParameterValue", "typenames"),
        ({"REQUEST": ""}, "MissingParameterValue", "request"),
        ({"id": "areas.1"}, "MissingParameterValue", "storedquery_id"),
        ({"REQUEST": "Transaction"}, "OperationNotSupported", "Transaction"),
        ({"REQUEST": "GetPropertyValue"}, "OperationNotSupported", "GetPropertyValue"),
        ({"typeNames": "other:areas"}, "InvalidParameterValue", "typenames"),
        ({"SERVICE": "WMS"}, "InvalidParameterValue", "service"),
        ({"VERSION": "1.1.0"}, "InvalidParameterValue", "version"),
        ({"srsName": "EPSG:25833"}, "InvalidParameterValue", "srsname"),
        ({"outputFormat": "GML2"}, "InvalidParameterValue", "outputformat"),
        ({"propertyName": "password"}, "InvalidParameterValue", "propertyname"),
        ({"storedQuery_id": "mine"}, "InvalidParameterValue", "storedquery_id"),
        ({"bbox": "2,0,1,1"}, "InvalidParameterValue", "bbox"),
        ({"bbox": "0,0,1,nan"}, "InvalidParameterValue", "bbox"),
        ({"count": "-1"}, "InvalidParameterValue", "count"),
        ({"startIndex": "x"}, "InvalidParameterValue", "startindex"),
        ({"resultType": "index"}, "InvalidParameterValue", "resulttype"),
        ({"min_level": "pink"}, "InvalidParameterValue", "min_level"),
        ({"filter": "x" * 30_001}, "InvalidParameterValue", "filter"),
        (
            {"REQUEST": "GetCapabilities", "acceptVersions": "1.0.0"},
            *("VersionNegotiationFailed", "acceptversions"),
        ),
    ],
)
def test_refusals_name_their_cause(client, given, code, locator):
    reply = ask(client, **{"typeNames": "cap:areas"} | given)
    assert (reply.status_code, *exception(reply)[:2]) == (400, code, locator)


def test_a_page_that_is_too_large_is_refused_and_not_cut(client, monkeypatch):
    monkeypatch.setattr(offset_paging, "_MOST_VERTICES", 3)
    assert "smaller COUNT" in exception(ask(client, typeNames="areas"))[2]
    assert len(members(client, count=1)) == 1


def test_a_long_walk_through_the_archive_is_stopped(client, monkeypatch):
    """Each fetch is quick, so the database's own timeout would never end it."""
    monkeypatch.setattr(offset_paging, "_MOST_LISTED", 1)
    monkeypatch.setattr(offset_paging, "time", SimpleNamespace(monotonic=count(0, 4).__next__))
    reply = ask(client, typeNames="history_areas", language="en", resultType="hits")
    assert (reply.status_code, reply.headers["retry-after"]) == (503, "2")
    assert "more than 10 seconds" in exception(reply)[2]
