"""CAP as JSON. Every record here is made up."""

import copy
import json
import random
import zipfile
from collections import Counter

import pytest

import capstore
from capstore.cap import examine
from capstore.cap.findings import STRUCTURE, UnusableError
from capstore.cap.model import Pair
from capstore.cap.publishers.nina import join_shapes
from capstore.cap.to_xml import write_alert
from capstore.common import limits
from capstore.sources import jsonsplit, window
from capstore.sources.files import read_source
from capstore.sources.items import Contents, Document, Index, Refusal, Shapes, Skipped
from tests.support.alerts import EXPIRES, SENDER, SENT, text
from tests.support.checks import at_point, cap_files, codes, sql, xsd_errors

RING = [[10, 50], [11, 50], [11, 51], [10, 51], [10, 50]]
HOLE = [[10.4, 50.4], [10.6, 50.4], [10.6, 50.6], [10.4, 50.6], [10.4, 50.4]]
HEAD = {"sender": SENDER, "sent": SENT, "status": "Actual", "scope": "Public"}
INFO = {"event": "Storm", "urgency": "Expected", "severity": "Severe", "certainty": "Likely"}
INFO |= {"expires": EXPIRES}


def feature(name="a", **changes):
    properties = HEAD | INFO | {"id": name, "messageType": "Update", "category": "Met"}
    properties |= {
        "references": [{"@id": "x", "identifier": "old", "sender": SENDER, "sent": SENT}],
        "areaDesc": "Somewhere",
        "geocode": {"SAME": ["099001", "099003"]},
        "parameters": {"hail": ["2"]},
        "ends": "2022-02-21T00:00:00-06:00",
        "response": "Avoid",
        "headline": 'Say "}" \\',
        "onset": None,
    }
    geometry = {"type": "MultiPolygon", "coordinates": [[RING, HOLE]]}
    return {"id": "https://example.org/a", "geometry": geometry, "properties": properties | changes}


def named(name="a", *areas, language="de", **changes):
    details = INFO | {"language": language, "category": ["Met"], "area": list(areas)}
    return HEAD | {"identifier": name, "msgType": "Alert", "info": [details]} | changes


def shapes(name="a", *rings):
    features = [
        {
            "properties": {"warnId": name, "areaId": number},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for number, ring in enumerate(rings or [RING])
    ]
    return {"type": "FeatureCollection", "features": features}


def dump(value, **options):
    return json.dumps(value, ensure_ascii=False, **options).encode()


def written(ring, order=1):
    return " ".join("{},{}".format(*point[::order]) for point in ring)


def read(value):
    return examine.Examiner().examine(dump(value))


A, B = feature("a"), feature("b")
LAYOUTS = {
    "collection": dump({"type": "FeatureCollection", "features": [A, B]}, indent=2),
    "array": b"\xef\xbb\xbf" + dump([A, B]),
    "one to a line": b'{"features": [\n%b,\n%b\n]}' % (dump(A), dump(B)),
    "lines": dump(A) + b"\r\n\r\n" + dump(B),
    "back to back": dump(A, indent=1) + dump(B, indent=1),
    "UTF-16": dump([A, B]).decode().encode("utf-16"),
    "JSON-LD": dump({"@graph": [A["properties"], B["properties"]]}),
    "MeteoAlarm": dump({"warnings": [{"alert": named(name), "uuid": "u"} for name in "ab"]}),
    "XML anywhere": dump({"x": [[text("a")], {"y": {"z": text("b")}}]}).replace(b"<", b"\\u003c"),
    "XML beside its fields": dump([named(name) | {"cap": text(name)} for name in "ab"]),
    "an envelope with CAP's words": dump(HEAD | {"info": "two", "data": [named("a"), B]}),
}


@pytest.mark.parametrize("chunk", [3, window.CHUNK])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_alerts(layout, chunk, monkeypatch):
    monkeypatch.setattr(window, "CHUNK", chunk)
    items = list(read_source(LAYOUTS[layout]))
    assert [type(item) for item in items] == [Document, Document]
    assert [examine.message_in(item.content).identifier for item in items] == ["a", "b"]


def test_the_weather_services_names_become_caps():
    result = read(A)
    (details,) = result.alert.infos
    assert (result.alert.identifier, result.alert.msg_type) == ("a", "Update")
    assert result.alert.references == f"{SENDER},old,{SENT}"
    assert (details.response_types, details.expires.text) == (["Avoid"], EXPIRES)
    assert details.parameters == [
        Pair("hail", "2"),
        Pair("eventEndingTime", A["properties"]["ends"]),
    ]
    assert details.areas[0].polygons == [written(RING, -1)]
    assert details.areas[0].geocodes[:2] == [Pair("SAME", "099001"), Pair("SAME", "099003")]
    assert (details.language, details.onset, result.alert.codes) == (None, None, [])
    assert [item.code for item in result.findings] == ["converted"]
    assert result.media_type == "application/geo+json"
    assert codes(write_alert(result.alert)) == []
    linked = A["properties"] | {"geometry": "POLYGON((10.5 50.5,11.5 50.5,11.5 51.5,10.5 50.5))"}
    assert read(linked).alert.infos[0].areas[0].polygons[0].startswith("50.5,10.5 50.5,11.5")


def test_an_unsound_shape_costs_no_other():
    parts = [[[[None, 1], *RING]], [RING, [[1]]], [HOLE]]
    result = read(A | {"geometry": {"type": "MultiPolygon", "coordinates": parts}})
    assert result.alert.infos[0].areas[0].polygons == [written(RING, -1), written(HOLE, -1)]
    assert "coordinate-syntax" in [item.code for item in result.findings]


def test_stored_with_its_hole_and_its_own_bytes(store):
    marked = {"areaDesc": "x", "polygon": [written(RING), f"-1.0,-1.0 {written(HOLE)}"]}
    records = [dump(A, indent=3), dump(named("b", marked))]
    assert store.ingest(b"[%b]" % b",".join(records)).stored == 2
    assert (at_point(store, 10.2, 50.2), at_point(store, 10.5, 50.5)) == (["a", "b"], [])
    assert sorted(cap_files(store, original=True).values()) == sorted(records)
    assert store.ingest(dump([A, named("b", marked)], indent=1)).duplicate == 2


@pytest.mark.parametrize(
    ("language", "given", "stored"),
    [
        ("DE", written(RING), written(RING, -1)),
        ("de-DE", written(RING, -1), written(RING, -1)),
        # Off Somalia, and latitude first as CAP has it.
        ("so", written(RING), written(RING)),
        ("DE", written([*RING[:2], [-1.0, -1.0], *RING[2:]]), written(RING, -1)),
    ],
)
def test_only_german_rings_that_are_longitude_first_are_turned(language, given, stored):
    record = named("a", {"areaDesc": "x", "polygon": [given]}, language=language)
    assert read(record).alert.infos[0].areas[0].polygons == [stored]


def test_german_html_becomes_text():
    record = named()
    record["info"][0] |= {
        "description": 'Eins<br/>&quot;zwei&quot; <a href="http://example.org/?a&copy=1">hier</a>',
        "web": '<a href="http://example.org/">Portal</a>',
    }
    (details,) = read(record).alert.infos
    assert details.description == 'Eins\n"zwei" hier (http://example.org/?a&copy=1)'
    assert details.web == "http://example.org/"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("container", ["folder", "zip"])
def test_separate_shapes_are_joined_in_either_order(tmp_path, container, order):
    areas = [{"areaDesc": n, "geocode": [{"valueName": "AreaId", "value": n}]} for n in "10"]
    warning = named("a", *areas)
    warning["info"] += named("a", {"areaDesc": "1"}, {"areaDesc": "0"}, language="EN")["info"]
    files = {"a.json": warning, "b.json": named("b"), "a.geojson": shapes("a", RING, HOLE)}
    files["c.geojson"] = shapes("c")
    (tmp_path / "folder").mkdir()
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        for name in list(files)[::order]:
            archive.writestr(name, dump(files[name]))
            (tmp_path / "folder" / name).write_bytes(dump(files[name]))
    a, b, c = sorted(read_source(tmp_path / container), key=lambda item: item.source)
    assert (b.content, type(c), c.content) == (dump(named("b")), Shapes, dump(shapes("c")))
    for details in examine.message_in(a.content).infos:
        assert [x.polygons for x in details.areas] == [[written(HOLE, -1)], [written(RING, -1)]]
    assert "without the shapes" in read(warning).findings[-1].message
    for again in a.content, tmp_path / "folder" / "a.json", tmp_path / "folder" / "a.geojson":
        assert [item.content for item in read_source(again)] == [a.content]


def test_another_warnings_shapes_are_not_taken(tmp_path):
    (tmp_path / "a.json").write_bytes(dump(named("a")))
    (tmp_path / "a.geojson").write_bytes(dump(shapes("other")))
    warning, refusal = read_source(tmp_path)
    assert warning.content == dump(named("a")) and "those of 'other'" in refusal.reason


@pytest.mark.parametrize(
    ("record", "says"),
    [
        (dump(feature(id=None, sent="")), "has no id, sent."),
        (dump(named(sender={}, msgType=None)), "has no sender, msgType."),
        (dump({"info": [INFO], "sent": SENT}), "has no identifier, sender, status, msgType."),
        (dump(named(scope={"is": "Private"})), "scope is not text"),
        (dump(named(Scope="Private")), "given twice"),
        (b'{"scope": "Private", ' + dump(named())[1:], "given twice"),
        (dump(named(info=None, event="Storm")), "no info"),
        (dump({"properties": {"id": "c"}}), "holds no CAP alert"),
    ],
    ids=range(8),
)
def test_a_record_that_is_no_alert_is_refused_alone(record, says):
    results = list(capstore.validate(b"[%b,%b,%b]" % (dump(A), record, dump(B))))
    (refused,) = (result for result in results if result.identifier is None)
    assert len(results) == 3 and says in refused.findings[-1].message


@pytest.mark.parametrize(
    ("value", "kinds"),
    [
        ([], [Contents]),
        ({"type": "FeatureCollection", "features": []}, [Contents]),
        ({"body": {"alerts": []}}, [Contents]),
        ({"warnings": [], "error": "try later"}, [Refusal]),
        ({"status": 503, "tags": []}, [Refusal]),
        ({}, [Refusal]),
        (A, [Document]),
        ([{"id": "mow.a", "version": 3, "i18nTitle": {"de": "x"}}], [Contents, Index]),
    ],
)
def test_what_counts_as_a_list(value, kinds):
    assert [type(item) for item in read_source(dump(value), contents=True)] == kinds


def test_a_collection_gives_its_time_its_next_page_and_its_links():
    page = {"features": [A], "updated": SENT, "pagination": {"next": "/2"}}
    contents, document = read_source(dump(page), contents=True)
    assert (contents.updated, contents.continued, document.source) == (SENT, True, "<bytes>#1")
    assert jsonsplit.read_collection(dump(page), "http://h/1").next_page == "http://h/2"
    assert jsonsplit.read_collection(dump(page | {"features": []}), "http://h/").next_page is None
    index = dump([{"id": "mow.a", "version": 3, "severity": "Minor"}])
    (entry,) = jsonsplit.read_collection(index, "http://h/api/mowas/mapData.json").entries
    assert (entry.links, entry.ids) == (["http://h/api/warnings/mow.a.json"], ("mow.a",))


def test_other_json_in_a_folder_is_skipped(tmp_path):
    (tmp_path / "settings.json").write_text('{"colours": [{"name": "red"}]}')
    (tmp_path / "log.jsonl").write_text('{"a": 1}\n{"a": 2}\n')
    assert [type(item) for item in read_source(tmp_path)] == [Skipped, Skipped]


def test_a_collection_may_be_larger_than_a_record(monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 5000)
    monkeypatch.setattr(window, "CHUNK", 1000)
    items = list(read_source(dump({"features": [A] * 40 + [feature(note="x" * 9000), B]})))
    assert [getattr(item, "code", None) for item in items] == [None] * 40 + ["limit", None]
    assert items[-1].content == dump(B)


def test_json_that_is_cut_anywhere_says_so():
    whole = dump({"features": [A, B]})
    for size in range(15, len(whole), 7):
        *before, last = read_source(whole[:size])
        assert last.code == "not-xml" and len(before) == sum(
            dump(record) in whole[:size] for record in (A, B)
        )


def examined(item):
    try:
        result = examine.Examiner().examine(item.content)
    except UnusableError as error:
        return error.finding.code
    structural = STRUCTURE.keys() & codes(write_alert(result.alert))
    assert not structural, item.content
    return "stored"


def test_fuzzed_values_give_valid_cap_or_a_reason():
    odd = [None, [], {}, [[]], [{}], "", "x", "\0\ud800", 1e300, -1, True, [None, 1], {"a": {}}]
    area = {"areaDesc": "x", "polygon": [written(RING)], "circle": "10,50 1", "altitude": 1.5}
    seeds = [A, named("a", area), named("a", area, geojson=shapes())]
    dice, outcomes = random.Random(3), Counter()
    for _ in range(500):
        record = place = copy.deepcopy(dice.choice(seeds))
        while True:
            key = dice.choice(list(place) if isinstance(place, dict) else range(len(place)))
            if not (place[key] and isinstance(place[key], dict | list)) or dice.random() < 0.2:
                break
            place = place[key]
        place[key] = dice.choice(odd)
        (item,) = read_source(json.dumps(record).encode())
        outcomes[examined(item) if isinstance(item, Document) else item.code] += 1
    assert "internal" not in outcomes and 200 < outcomes["stored"] < 475


def test_fuzzed_bytes_lose_no_alert_in_silence():
    pieces = [b'"', b"{", b"}", b"[", b"]", b",", b":", b"\\", b"\\u12", b"\n", b"\xff", b"\0", b""]
    dice = random.Random(5)
    for _ in range(500):
        data = bytearray(LAYOUTS[dice.choice(["array", "lines", "MeteoAlarm", "collection"])])
        at = dice.randrange(len(data))
        data[at : at + dice.choice([0, 1, 5])] = dice.choice(pieces)
        items = [x for x in read_source(bytes(data), contents=True) if type(x) is not Contents]
        outcomes = [examined(x) if isinstance(x, Document) else x.code for x in items]
        assert "internal" not in outcomes, data
        assert outcomes == ["stored"] * 2 or set(outcomes) - {"stored"}, data


# West, south, east and north.
COUNTRIES = {"nina": (5.8, 47.2, 15.1, 55.1), "nws": (-180, 13, -64, 72)}


@pytest.mark.parametrize("folder", COUNTRIES)
def test_real_shapes_lie_in_their_own_country(store, shared, folder):
    files = sorted((shared / "corpus" / "forms" / folder).glob("*.json"))
    report = store.ingest(*files)
    assert report.stored > 20 and (report.rejected, report.conflict) == (0, 0)
    inside = "SELECT bool_and(geom @ ST_MakeEnvelope(%s, %s, %s, %s, 4326)) FROM cap.footprint"
    assert sql(store, inside, *COUNTRIES[folder]) == [(True,)]
    assert [error for data in cap_files(store).values() for error in xsd_errors(data)] == []


def test_the_weather_services_two_forms_agree(shared):
    paths = sorted((shared / "corpus" / "forms" / "nws").glob("kewx-*"))
    xml, converted = (examine.message_in(path.read_bytes()) for path in paths)
    assert xml.identifier == f"{converted.identifier}.IPAWS"
    assert xml.references.replace(".IPAWS", "") in converted.references
    for name in "sender", "sent", "status", "msg_type", "scope", "codes":
        assert getattr(xml, name) == getattr(converted, name)
    ours, theirs = converted.infos[0], xml.infos[0]
    for details in ours, theirs:
        details.parameters = [x for x in details.parameters if x.name != "expiredReferences"]
        details.parameters.sort()
        details.areas[0].geocodes.sort()
    assert ours == theirs


def test_a_copy_with_shapes_replaces_one_without_and_never_the_reverse(store):
    bare = dump(named("a", {"areaDesc": "Here"}))
    joined = join_shapes(bare, dump(shapes("a")))
    reports = [store.ingest(data) for data in (bare, joined, bare + b" ")]
    assert [(x.stored, x.revised, x.duplicate) for x in reports] == [
        (1, 0, 0),
        (0, 1, 0),
        (0, 0, 1),
    ]
    assert list(cap_files(store, original=True).values()) == [joined]
    assert next(iter(cap_files(store, original=True))).endswith(".json")
