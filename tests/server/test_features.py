"""OGC API Features. A name in a docstring is that of a requirement in Part 1."""

import json
import os
import re
import subprocess
import sys
from urllib.parse import urljoin

import pytest
from lxml import etree
from owslib.ogcapi.features import Features

import capstore
from capstore.query.features import LAYERS
from tests.support.alerts import SENT, alert, area, cancel, hour, info, nasty_alert, placed, ref
from tests.support.checks import NOON, exported, found
from tests.support.places import ROOT, need
from tests.support.served import ITEMS, features, identifiers, link, pages, served

BOX, STORM = "4,58,12,64", "2022-01-13T12:00:00Z"


def test_the_documents_lead_to_each_other(sampled):
    """root-*, api-definition-*, conformance-*, fc-md-*, sfc-md-*."""
    landing = sampled.get("/").json()
    assert "<html" in sampled.get("/", headers={"Accept": "text/html,*/*;q=0.8"}).text
    classes = sampled.get(link(landing, "conformance")).json()["conformsTo"]
    assert [name.rpartition("/")[2] for name in classes] == ["core", "oas30", "geojson"]
    api = sampled.get(link(landing, "service-desc"))
    assert api.headers["content-type"] == "application/vnd.oai.openapi+json;version=3.0"
    listing = sampled.get(link(landing, "data")).json()
    assert [item["id"] for item in listing["collections"]] == list(LAYERS)
    for document in landing, listing, *listing["collections"]:
        assert sampled.get(link(document, "self")).json() == document
        for item in document["links"]:
            assert sampled.get(item["href"]).headers["content-type"].startswith(item["type"])


def test_the_definition_is_what_is_served(sampled):
    """fc-limit-definition, fc-bbox-definition, fc-time-definition, query-param-unknown."""
    text = sampled.get("/api").text
    api = json.loads(text)
    for kind, name in re.findall(r'"#/components/(\w+)/([\w-]+)"', text):
        assert name in api["components"][kind]
    given = api["components"]["parameters"]
    assert given["limit"]["schema"] == {
        "type": "integer",
        "minimum": 1,
        "maximum": 1000,
        "default": 100,
    }
    assert [(given[name]["style"], given[name]["explode"]) for name in ("bbox", "datetime")] == [
        ("form", False)
    ] * 2
    for path, item in api["paths"].items():
        refusal = sampled.get(re.sub(r"\{\w+\}", "x", path), params={"qqq": 1})
        assert refusal.status_code == 400
        taken = re.search(r"Use one of: (.*)\.", refusal.json()["description"])
        parameters = [
            given.get(p.get("$ref", "").rpartition("/")[2], p) for p in item["get"]["parameters"]
        ]
        declared = {p["name"] for p in parameters if p["in"] == "query"}
        assert declared == set(taken[1].split(", ") if taken else ())


@pytest.mark.parametrize("layer", LAYERS)
def test_features_are_those_of_an_export(samples, sampled, layer):
    """fc-response, crs84, fc-numberReturned, fc-numberMatched, f-*, geojson/content."""
    path = f"/collections/{layer}/items"
    for given in {"active": True}, {"state": "all", "status": "all", "language": "nb"}:
        expected = json.loads(exported(samples, "geojson", given, layer=layer))["features"]
        every = list(pages(sampled, path, limit=2, **given))
        got = [item for page in every for item in page["features"]]
        assert sorted(json.dumps([item["properties"], item["geometry"]]) for item in got) == sorted(
            json.dumps([item["properties"], item["geometry"]]) for item in expected
        )
        for page in every:
            assert page["numberReturned"] == len(page["features"]) <= 2
            assert page.get("numberMatched", len(got)) == len(got)
    for item in got[:2]:
        single = sampled.get(f"{path}/{item['id']}").json()
        assert {"self", "alternate", "collection"} <= {each["rel"] for each in single["links"]}
        assert all(sampled.get(each["href"]).is_success for each in single.pop("links"))
        assert single == item


def test_gml_is_valid_and_pages_by_its_header(sampled, shared):
    reply = sampled.get(ITEMS, params={"limit": 4}, headers={"Accept": "application/gml+xml"})
    location = re.search(r'schemaLocation="\S+ (\S+)"', reply.text)[1]
    schema, members = etree.XMLSchema(etree.fromstring(sampled.get(location).content)), 0
    while reply:
        schema.assertValid(root := etree.fromstring(reply.content))
        members += len(root.findall("{*}featureMember"))
        reply = "next" in reply.links and sampled.get(reply.links["next"]["url"])
    assert members == len(features(sampled)) > 4


def test_a_box_tests_the_layers_own_geometry(sampled):
    (spill,) = features(sampled, "/collections/event-points/items", language="en")
    x, y = spill["geometry"]["coordinates"]
    at, beside = f"{x},{y},{x},{y}", f"{x},{y + 0.1},{x},{y + 0.1}"
    name = spill["properties"]["identifier"]
    assert identifiers(sampled, "/collections/event-points/items", bbox=at) == [name]
    assert identifiers(sampled, "/collections/event-points/items", bbox=beside) == []
    assert name in identifiers(sampled, bbox=beside)


def test_boxes_and_times(store):
    """fc-bbox-response, fc-time-response, fc-limit-response-1."""
    store.ingest(
        alert("early", info(expires=hour(14))),
        alert("late", info(effective=hour(20))),
        placed("dateline", polygon="10,179 10,-179 11,-179 11,179 10,179"),
        placed("nowhere"),
        alert("drill", status="Exercise"),
    )
    with served(store) as client:
        for when, expected in {
            hour(12): ["early"],
            "2022-02-19T14:59:59+01:00": ["early"],
            hour(14): [],
            f"{hour(14)}/{hour(19)}": [],
            f"{hour(14)}/{hour(20)}": ["late"],
            f"../{hour(12)}": ["early"],
            f"{hour(15)}/": ["late"],
            "0001-01-01T00:00:00Z/9999-12-31T23:59:59Z": ["early", "late"],
        }.items():
            assert identifiers(client, datetime=when, point="60.5,10.5", limit=1) == expected, when
        assert identifiers(client) == []
        assert (
            client.get(f"{ITEMS}?datetime=2022-02-19T14:59:59+01:00").json()["numberReturned"] == 3
        )
        for box in "178,9,-178,12", "178,9,0,-178,12,100":
            assert identifiers(client, datetime=NOON, bbox=box) == ["dateline", "nowhere"]
        assert identifiers(client, at=NOON, bbox="0,0,1,1", include_unplaced=False) == []
        assert identifiers(client, datetime="../..", status="exercise", limit=10**9) == ["drill"]


@pytest.mark.parametrize("when", [hour(20), f"{hour(20)}/.."])
def test_paging_loses_nothing_while_alerts_arrive(store, when):
    two = info(area=[area(circle="1,1 5"), area(circle="2,2 5")])
    store.ingest(*(alert(f"n{n}", two, sent=hour(n)) for n in range(1, 7)))
    with served(store) as client:
        reading = pages(client, datetime=when, limit=3)
        seen = next(reading)["features"]
        store.ingest(
            cancel("end", ref("n1", hour(1)), SENT),
            alert("n0", sent=hour(0)),
            alert("new4", two, msgType="Update", references=ref("n4", hour(4))),
        )
        seen += [item for page in reading for item in page["features"]]
    names = [(item["properties"]["identifier"], item["properties"]["area_id"]) for item in seen]
    assert names == [(name, at) for name in ("n1", "n2", "n3", "n5", "n6", "new4") for at in (1, 2)]


@pytest.mark.parametrize("when", [hour(20), f"{hour(20)}/..", "../.."])
def test_placed_features_come_first(store, when):
    """QGIS takes a layer's type from the first few."""
    nowhere, dot = info(area=area()), info(area=area(circle="1,1 0"))
    store.ingest(
        alert("u1", nowhere, sent=hour(1)),
        alert("u2", dot, sent=hour(2)),
        alert("both", nowhere, info(), sent=hour(3)),
        alert("p4", sent=hour(4)),
        alert("u5", nowhere, sent=hour(5)),
    )
    with served(store) as client:
        for given in {"limit": 1}, {"limit": 9}, {"limit": 2, "offset": 0}, {"startindex": 0}:
            got = features(client, datetime=when, **given)
            assert [(x["properties"]["identifier"], bool(x["geometry"])) for x in got] == [
                *((name, True) for name in ("both", "p4")),
                *((name, False) for name in ("u1", "u2", "both", "u5")),
            ]
        assert client.get(ITEMS, params={"offset": 1, "startindex": 2}).status_code == 400


def test_schemas_say_what_features_have(sampled):
    collection = sampled.get("/collections/areas").json()
    schema, queryables = (
        sampled.get(link(collection, f"http://www.opengis.net/def/rel/ogc/1.0/{rel}")).json()
        for rel in ("schema", "queryables")
    )
    every = [item["properties"] for item in features(sampled)]
    assert list(schema["properties"]) == ["geometry", *every[0]]
    assert schema["properties"]["geometry"]["format"] == "geometry-multipolygon"
    for name in queryables["properties"].keys() - {"geometry"}:
        got = [item["properties"] for item in features(sampled, **{name: every[0][name]})]
        assert got == [item for item in every if item[name] == every[0][name]]


def test_a_browser_gets_pages(store):
    store.ingest(nasty_alert(), alert("other"))
    with served(store) as client:
        waiting, seen = [f"{client.home}collections?at=2022-02-19T13:00Z&limit=1"], {}
        while waiting:
            if (url := waiting.pop()) not in seen and ("/areas" in url or not seen):
                seen[url] = reply = client.get(url, headers={"Accept": "text/html,*/*;q=0.8"})
                assert reply.status_code == 200, url
                if reply.headers["content-type"].startswith("text/html"):
                    root = etree.HTML(reply.text)
                    assert not root.xpath("//script | //img")
                    waiting += [urljoin(url, href) for href in root.xpath("//a/@href")]
        titles = {x for reply in seen.values() for x in re.findall("<h1>(.*)</h1>", reply.text)}
        assert {"Layers for a GIS", "Areas", "The fields of areas", "Storm"} < titles
        assert client.get("/assets/browsing.css").headers["content-type"].startswith("text/css")


def test_an_interval_of_the_archive(met, norway):
    given = {"event": "snow", "bbox": BOX}
    every = list(met.query(capstore.Filters(status="Actual", **given)))
    expected = [item.identifier for item in every if item.starts_at < item.ends_at]
    assert identifiers(norway, datetime="../..", limit=40, **given) == sorted(expected)
    assert len(expected) > 80


def read_with_gdal(home):
    source = f"OAPIF:{home}collections/areas?datetime={STORM}"
    command = ["ogr2ogr", "-f", "GeoJSON", "/vsistdout/", "-oo", "PAGE_SIZE=5", source]
    result = subprocess.run([*command, "-spat", *BOX.split(",")], capture_output=True, check=True)
    assert not result.stderr
    return [item["properties"]["identifier"] for item in json.loads(result.stdout)["features"]]


def read_with_owslib(home):
    api, names, more = Features(home), [], {}
    assert api.feature_collections() == list(LAYERS)
    while True:
        page = api.collection_items("areas", bbox=BOX.split(","), datetime_=STORM, limit=5, **more)
        names += [item["properties"]["identifier"] for item in page["features"]]
        if not link(page, "next"):
            return names
        more = {"after": page["features"][-1]["id"]}


def read_with_qgis(home, folder):
    need(os.path.isdir("/usr/lib/python3/dist-packages/qgis"), "QGIS is not installed")
    env = {"HOME": folder, "XDG_RUNTIME_DIR": folder, "QT_QPA_PLATFORM": "offscreen"}
    script = ROOT / "tests" / "support" / "qgis_oapif.py"
    command = ["/usr/bin/python3", "-I", script, f"{home}?datetime={STORM}", BOX]
    result = subprocess.run(
        command, env=env, stdout=subprocess.PIPE, stderr=sys.stderr, timeout=300
    )
    return json.loads(result.stdout)


@pytest.mark.parametrize("client", ["gdal", "owslib", "qgis"])
def test_real_clients_get_what_query_gives(met, norway, client, tmp_path):
    names = {
        "gdal": lambda: read_with_gdal(norway.home),
        "owslib": lambda: read_with_owslib(norway.home),
        "qgis": lambda: read_with_qgis(norway.home, str(tmp_path)),
    }[client]()
    expected = found(met, at=STORM, bbox=BOX)
    # Each alert has two languages.
    assert sorted(names) == sorted(2 * expected) and len(names) > 15
