"""The answers held against real issuers' own lists, and against the reference cases."""

import json
import random
import tarfile
from datetime import datetime

import pytest
from lxml import etree

import capstore
from tests.support.checks import at_point, column, derived, exported, found, sql
from tests.support.places import CORPUS


def test_what_the_us_weather_service_lists_is_in_force_in_its_zones(store, shared):
    features = json.loads((CORPUS / "forms/nws/active-2024-12-08.json").read_text())
    records = [feature["properties"] for feature in features]
    store.ingest(CORPUS / "forms/nws/active-2024-12-08.json")
    expected = [
        record["id"]
        for record in records
        if record["status"] == "Actual" and ".UPG." not in str(record["parameters"])
    ]
    assert len(expected) == 220 and found(store, at="2024-12-08T22:46:06Z") == sorted(expected)
    for scheme in "UGC", "SAME":
        store.load_geocodes(shared / "geocodes" / f"{scheme}.zip", scheme=scheme, code_field="code")
    growth = """
        SELECT ST_Area(a.geom) / (
            SELECT sum(ST_Area(b.geom)) FROM cap.boundary b WHERE b.scheme = 'UGC'
            AND b.code IN (SELECT (regexp_matches(a.geocodes, 'UGC=(\\w+)', 'g'))[1]))
        FROM cap.alert_area a
        WHERE geocodes ~ 'UGC=..Z' AND parameters !~ '\\.FW\\.' AND placed_by = 'geocodes'"""
    ratios = column(store, growth)
    # The file of boundaries lacks the zones of two, which therefore take their counties.
    assert ratios.count(None) == 2
    assert len(ratios) > 180 and max(filter(None, ratios)) < 1.000001


@pytest.mark.slow
def test_new_zealands_lists_end_what_they_drop(cluster, store, shared, tmp_path):
    with tarfile.open(CORPUS / "new-zealand-2025.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (path := tmp_path / member.name).parent.mkdir(exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    store.ingest(tmp_path / "alerts")
    periods = "SELECT identifier, starts_at, ends_at FROM cap.alert_area WHERE status = 'Actual'"
    without_lists = sql(store, periods)
    assert store.ingest(tmp_path / "lists", name="nz", complete=True).failed == 0
    with_lists, lists = sql(store, periods), {}
    for path in (files := sorted((tmp_path / "lists").iterdir())):
        root = etree.parse(path).getroot()
        ids = lists.setdefault(datetime.fromisoformat(root.findtext("{*}updated")), set())
        ids.update(entry.findtext("{*}id") for entry in root.iter("{*}entry"))
    answers = unlisted = 0
    for at, ids in lists.items():
        before, now = (
            {x for x, start, end in rows if start <= at < end}
            for rows in (without_lists, with_lists)
        )
        assert before & ids <= now
        answers, unlisted = answers + len(now), unlisted + len(now - ids)
    assert answers > 1000 and unlisted <= answers / 100, (unlisted, answers)
    random.Random(1).shuffle(files)
    other = cluster.store()
    other.ingest(*files[:300], name="nz", complete=True)
    other.ingest(tmp_path / "alerts")
    other.ingest(*files[300:], name="nz", complete=True)
    assert derived(other) == derived(store)


@pytest.fixture
def case(store, shared):
    def ingest(name, pattern="*.xml", /, **options):
        folder = shared / "cases" / name
        for path in folder.glob("*.geojson"):
            store.load_geocodes(
                path, scheme="UGC" if path.stem == "zone" else "SAME", code_field="code"
            )
        return store.ingest(*sorted(folder.glob(pattern)), **options)

    return ingest


def states(store, at):
    selected = store.query(capstore.Filters(state="all", at=at))
    return [item.state for item in sorted(selected, key=lambda item: (item.identifier, item.sent))]


NOON = "2026-03-10T12:00Z"


@pytest.mark.parametrize(
    ("name", "convention", "at", "expected"),
    [
        ("event-ending-time", None, "2026-03-02T05:59Z", ["active"]),
        ("expired-references", None, NOON, ["superseded", "active"]),
        ("green", None, NOON, ["all_clear", "all_clear"]),
        ("same-identifier-cancel", None, NOON, ["cancelled", "notice", "superseded", "active"]),
        ("garbled-reference", None, "2026-03-01T12:00Z", ["cancelled", "notice"]),
        ("buddhist-year", None, NOON, ["active"]),
        ("reissue-no-references", "same-incident", NOON, ["superseded", "active"]),
        ("expires-equals-sent", "ignore-expires", NOON, ["active"]),
        ("listed-past-expires", "ignore-expires", "2026-03-02T18:00Z", ["active"]),
        ("receding-expires", None, "2026-03-12T09:00Z", ["active"]),
        ("edited-in-place", None, NOON, ["active"]),
    ],
)
def test_cases_of_time(store, case, name, convention, at, expected):
    case(name, revise=True)
    if convention:
        store.set_convention(convention, True)
    assert states(store, at) == expected


def test_the_case_of_a_missed_bulletin(store, case):
    store.set_convention("minor-unlikely", True)
    for name, at in ("b1", "01T12:00"), ("b3", "02T10:05"), ("b3", "02T10:10"):
        case("bulletin-gap", f"{name}.xml", name="chmi", complete=True, as_of=f"2026-03-{at}Z")
    assert states(store, "2026-03-03T12:00Z") == ["withdrawn", "all_clear"]


@pytest.mark.parametrize(
    ("name", "at", "hits"),
    [
        ("zone-grows-to-county", NOON, {(10.9, 10.5): 0, (10.1, 10.5): 1}),
        ("parent-code", NOON, {(10.5, 10.5): 3}),
        ("threat-area", NOON, {(10.9, 10.9): 0, (10.2, 10.2): 1}),
        ("swiss-hole", "2026-03-01T12:00Z", {(20.5, 10.5): 0, (20.1, 10.1): 1}),
        ("swapped-axes", NOON, {(38.5, 8.5): 1}),
        ("shared-identity", "2026-03-01T15:00Z", {(-69.5, -32.5): 1, (-65.5, -36.5): 1}),
    ],
)
def test_cases_of_place(store, case, name, at, hits):
    store.set_convention("lon-lat", True, sender="swap@*")
    case(name)
    assert {point: len(at_point(store, *point, at)) for point in hits} == hits
    geocode = {"parent-code": "SAME=098001", "threat-area": "layer:EC-MSC-SMC:1.0:CLC=049990"}
    if name in geocode:
        assert len(found(store, geocode=geocode[name])) == max(hits.values())


@pytest.mark.parametrize(("name", "day"), [("near-reference", "01"), ("missed-update", "10")])
def test_cases_of_a_missed_message(store, case, shared, name, day):
    old, new = sorted(path.name for path in (shared / "cases" / name).iterdir())
    for file, hour in (old, 6), (new, 9), (new, 10):
        case(name, file, name="x", complete=True, as_of=f"2026-03-{day} {hour}:00")
    assert store.status().missing_references == 1
    assert states(store, f"2026-03-{day} 09:00") == ["withdrawn", "active"]


def test_the_other_cases(store, case):
    case("left-feed", name="x", complete=True)
    case("left-feed", "0900.xml", name="x", complete=True, as_of="2026-03-01 10:00")
    assert [states(store, f"2026-03-01 {at}") for at in ("08:59", "09:00")] == [
        ["active"],
        ["withdrawn"],
    ]
    case("onset-blocks")
    (summary,) = store.query(capstore.Filters(at=NOON, underway=True))
    assert (summary.severity, summary.onset.day) == ("Moderate", 10)
    case("language-script")
    assert (
        exported(store, "geojson", {"language": "sr", "identifier": "rs-1"}).count(b'"Feature"')
        == 1
    )
    case("deleted-cancel", "1.xml")
    sql(store, "DELETE FROM cap.cap_alert WHERE identifier = 'del-C'")
    case("deleted-cancel", "2.xml")
    assert found(store, at="2027-01-01", state="cancelled") == ["del-B"]
    assert found(store, at="2027-01-01") == ["del-A"]
    assert [list(case(name).findings) for name in ("buddhist-year", "expires-equals-sent")] == [
        ["buddhist-year"],
        ["expires-at-sent"],
    ]
