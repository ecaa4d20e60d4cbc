"""The WFS, as GDAL, OWSLib and QGIS read it."""

import json
import re
import subprocess

import pytest
from lxml import etree
from owslib.wfs import WebFeatureService

from capstore.export.values import xml_fields
from capstore.query.features import GEOMETRY_TYPES
from capstore.server.wfs import features
from capstore.server.wfs.feature_types import TYPES
from tests.support import qgis as real_qgis
from tests.support.alerts import FOREVER, SQUARE, alert, area, cancel, info, ref
from tests.support.checks import found
from tests.support.places import table
from tests.support.served import served
from tests.support.wfs import in_force, intersects, names, point, tag, where

WHITE = [255, 255, 255]


@pytest.fixture(scope="module")
def qgis():
    with real_qgis.running() as call:
        yield call


def gdal(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not result.stderr
    return result.stdout


def read_with_gdal(home, name, *options):
    command = "ogr2ogr", "-f", "GeoJSON", "/vsistdout/", f"WFS:{home}wfs", f"cap:{name}"
    return json.loads(gdal(*command, *options))["features"]


def everywhere(identifier, square):
    """It has a feature in each type."""
    corner = square.split()[0]
    shapes = {"point": corner, "line": square, "polygon": square}
    locations = [(f"layer:CAPAN:eventLocation:{kind}", text) for kind, text in shapes.items()]
    place = area(polygon=square, circle=f"{corner} 0")
    return alert(identifier, info(expires=FOREVER, parameter=locations, area=place))


def test_a_layer_that_is_added_on_a_quiet_day_shows_later_warnings(store, qgis, monkeypatch):
    # So that each client has to page.
    monkeypatch.setattr(features, "LARGEST_PAGE", 2)
    monkeypatch.setattr("capstore.server.wfs.metadata.LARGEST_PAGE", 2)
    with served(store) as client:
        url = f"{client.home}wfs"
        service = WebFeatureService(url, version="2.0.0")
        described = gdal("ogrinfo", "-ro", "-so", "-al", f"WFS:{url}").split("Layer name: ")[1:]
        for kind, text in zip(TYPES.values(), described, strict=True):
            expected, shape = [x.name for x in xml_fields(kind.layer)], GEOMETRY_TYPES[kind.layer]
            in_gml = shape.replace("Polygon", "Surface").replace("LineString", "Curve")
            assert re.search("Geometry: (.*)", text)[1].replace(" ", "") == in_gml
            assert re.findall(r"^(\w+): \w+ \(", text, re.MULTILINE) == ["gml_id", *expected]
            assert "starts_at: DateTime" in text and "Feature Count: 0" in text
            schema = service.get_schema(kind.qualified)
            # OWSLib has no name for a MultiCurve, and lists it among the fields.
            own = schema["geometry"] or schema["properties"].pop("geometry")
            assert list(schema["properties"]) == expected and (shape in own or in_gml in own)
            layer = qgis("add_wfs", url, kind.qualified)
            assert layer["valid"] and layer["geometry"] in (shape, in_gml)
            assert [name for name, _ in layer["fields"]] == expected
            assert qgis("rows", kind.qualified, "cap_identifier") == []

        squares = {"a": SQUARE, "b": "1,2 1,3 2,3 2,2 1,2", "c": "5,2 5,3 6,3 6,2 5,2"}
        store.ingest(*(everywhere(name, square) for name, square in squares.items()))
        for kind in TYPES.values():
            qgis("reload", kind.qualified)
            assert sorted(qgis("rows", kind.qualified, "cap_identifier")) == [["a"], ["b"], ["c"]]
            reply = service.getfeature(typename=kind.qualified, bbox=(9, 59, 12, 62, "EPSG:4326"))
            assert etree.parse(reply).xpath("//*[local-name()='cap_identifier']/text()") == ["a"]
        for name in "areas", "event_points", "event_lines", "chains":
            got = read_with_gdal(client.home, name)
            assert sorted(item["properties"]["cap_identifier"] for item in got) == list(squares)
        (item,) = read_with_gdal(client.home, "event_points", "-spat", "9", "59", "12", "62")
        assert item["geometry"]["coordinates"] == [10, 60]

        places = [(10.5, 60.5), (2.5, 1.5), (60.5, 10.5)]
        drawn = qgis("colours", places, ["cap:areas"])
        assert [colour != WHITE for colour in drawn] == [True, True, False]
        store.ingest(cancel("end", ref("a")))
        qgis("reload", "cap:areas")
        drawn = qgis("colours", places, ["cap:areas"])
        assert [colour != WHITE for colour in drawn] == [False, True, False]


def test_the_norway_probes(met, norway, qgis):
    url, probes, warned = f"{norway.home}wfs", table("met-norway-in-force.tsv"), 0
    service = WebFeatureService(url, version="2.0.0")
    qgis("open_layer", "")
    qgis("add_wfs", url, "cap:history_areas")
    for number, probe in enumerate(probes):
        at, lat, lon = probe["at"], float(probe["lat"]), float(probe["lon"])
        expected = found(met, point=(lat, lon), at=at)
        warned += bool(expected)
        text = where(tag("And", in_force(at), intersects(point(f"{lat} {lon}"))))
        assert names(norway, "history_areas", filter=text) == expected
        reply = etree.parse(service.getfeature(typename="cap:history_areas", filter=text))
        assert sorted({*reply.xpath("//*[local-name()='cap_identifier']/text()")}) == expected
        subset = f"starts_at <= '{at}' AND ends_at > '{at}'"
        box = [lon - 1e-6, lat - 1e-6, lon + 1e-6, lat + 1e-6]
        got = qgis("filtered", "cap:history_areas", subset, box, "cap_identifier")
        assert sorted(set(got)) == expected
        if number % 6 == 0:
            got = read_with_gdal(norway.home, "history_areas", "-where", subset)
            assert sorted({x["properties"]["cap_identifier"] for x in got}) == found(met, at=at)
    assert len(probes) == 60 and warned > 20
