"""Each convention on and off. The alerts are made up."""

import json
import re

import pytest

import capstore
from capstore.conventions.table import CONVENTIONS
from tests.support.alerts import SENDER, SQUARE, alert, area, cancel, hour, info, placed, ref
from tests.support.checks import (
    at_point,
    cap_files,
    cli,
    codes,
    column,
    exported,
    found,
    load_boxes,
    one,
    state,
)

ENDS = "eventEndingTime"
STATUS = "layer:EC-MSC-SMC:1.{}:Alert_Location_Status"
THREAT = "layer:EC-MSC-SMC:DLC:1.1"
INNER = "60.4,10.4 60.4,10.6 60.6,10.6 60.6,10.4 60.4,10.4"


def vtec(*actions, phenomenon="GL"):
    return [
        ("VTEC", f"/O.{action}.KXXX.{phenomenon}.W.0001.000000T0000Z-220220T1200Z/")
        for action in actions
    ]


def saying(*parameters, **values):
    return [alert("a", info(parameter=list(parameters), **values))]


def later(identifier="b", *infos, **values):
    return alert(identifier, *infos, sent=hour(14), **values)


GREEN = "awareness_level", "1; Green; Minor"
# The convention, the messages, an hour, and the first message's state then with it on and off.
TIMES = [
    ("event-ending-time", saying((ENDS, hour(40))), 39, "active", "expired"),
    ("event-ending-time", saying((ENDS, hour(40))), 40, "expired", "expired"),
    ("event-ending-time", saying((ENDS, "2022-02-20T16:00:00")), 39, "active", "expired"),
    ("event-ending-time", saying((ENDS, hour(14))), 20, "active", "active"),
    ("event-ending-time", saying((ENDS, hour(14)), expires=None), 20, "expired", "active"),
    ("event-ending-time", saying((ENDS, "2022-02-31T00:00:00Z")), 37, "expired", "expired"),
    ("event-ending-time", saying((ENDS, "infinity")), 37, "expired", "expired"),
    ("vtec", saying(*vtec("CAN", "UPG")), 13, "notice", "active"),
    ("vtec", saying(*vtec("UPG", "NEW")), 13, "active", "active"),
    ("vtec", saying(*vtec("CAN"), responseType="AllClear"), 13, "all_clear", "all_clear"),
    ("vtec", saying(*vtec("EXP"), (ENDS, hour(14))), 14, "expired", "active"),
    ("vtec", saying(*vtec("EXP"), (ENDS, hour(14))), 13, "active", "active"),
    ("vtec", saying(*vtec("EXP", "CON"), (ENDS, hour(11))), 15, "active", "active"),
    (
        "expired-references",
        [alert(), later("b", info(parameter=("expiredReferences", ref("a"))))],
        *(14, "superseded", "active"),
    ),
    (
        "expired-references",
        [alert(), later("b", info(parameter=("expiredReferences", ref("a"))), status="Test")],
        *(14, "active", "active"),
    ),
    ("no-warning", saying(GREEN, severity="Minor"), 13, "all_clear", "active"),
    (
        "no-warning",
        saying(("awareness_level", "green"), severity="Unknown"),
        13,
        "all_clear",
        "active",
    ),
    ("no-warning", saying(GREEN, severity="Moderate"), 13, "active", "active"),
    ("no-warning", saying(("awareness_level", "10"), severity="Minor"), 13, "active", "active"),
    (
        "no-warning",
        saying(GREEN, (GREEN[0], "2; yellow"), severity="Minor"),
        13,
        "active",
        "active",
    ),
    (
        "no-warning",
        saying(("AEMET-Meteoalerta nivel", "verde"), severity="Minor"),
        13,
        "all_clear",
        "active",
    ),
    ("no-warning", saying((STATUS.format(0), "ended")), 13, "notice", "active"),
    ("no-warning", saying((STATUS.format(1), "transitioned_out")), 13, "notice", "active"),
    (
        "no-warning",
        saying((STATUS.format(0), "ended"), (STATUS.format(1), "active")),
        13,
        "active",
        "active",
    ),
    ("same-identifier", [alert(), later("a", msgType="Cancel")], 14, "cancelled", "active"),
    (
        "same-identifier",
        [alert(), later("a", msgType="Update", references=ref("a", hour(14)))],
        *(14, "superseded", "active"),
    ),
    (
        "same-identifier",
        [alert(), later("a", msgType="Update", references=ref("z"))],
        14,
        "active",
        "active",
    ),
    ("same-identifier", [alert(), later("a")], 14, "active", "active"),
    (
        "same-identifier",
        [alert(), later("a", msgType="Cancel", status="Test")],
        14,
        "active",
        "active",
    ),
    ("garbled-reference", [alert(), cancel("c", "junk,a,1--T00:00")], 15, "cancelled", "active"),
    ("garbled-reference", [alert(), cancel("c", ref("a", sender="other"))], 15, "active", "active"),
    (
        "garbled-reference",
        [alert(), cancel("c", "junk,a,1--T", sender="other")],
        15,
        "active",
        "active",
    ),
    (
        "buddhist-year",
        [alert("a", info(expires="2565-02-20T07:00:00+07:00"), sent="2565-02-19T19:00:00+07:00")],
        *(23, "active", "pending"),
    ),
    (
        "buddhist-year",
        [alert("a", info(expires=hour(24)), sent="2565-02-19T19:00:00+07:00")],
        *(23, "active", "pending"),
    ),
    (
        "buddhist-year",
        [alert(), cancel("c", ref("a"), "2565-02-19T22:00:00+07:00")],
        *(15, "cancelled", "active"),
    ),
    (
        "threat-area",
        [placed("a", polygon=SQUARE, geocode=(THREAT, "cancelled"))],
        *(13, "notice", "active"),
    ),
    ("same-incident", [alert(incidents="x 7"), later(incidents="7")], 14, "superseded", "active"),
    (
        "same-incident",
        [alert(incidents="7"), later("b", info(event="Fire"), incidents="7")],
        14,
        "active",
        "active",
    ),
    (
        "same-incident",
        [alert(incidents="7"), later(incidents="7", sender="other")],
        14,
        "active",
        "active",
    ),
    ("early-ending", saying(*vtec("CON"), (ENDS, hour(14))), 14, "expired", "active"),
    ("early-ending", saying(*vtec("NEW"), (ENDS, hour(14))), 13, "active", "active"),
    ("early-ending", saying(*vtec("CON"), (ENDS, hour(11))), 14, "active", "active"),
    ("early-ending", saying((ENDS, hour(14))), 14, "active", "active"),
    ("batch-reference", [alert("a.12"), cancel("c", ref("a"))], 15, "cancelled", "active"),
    ("batch-reference", [alert("a.1"), cancel("c", ref("a", hour(11)))], 15, "active", "active"),
    ("batch-reference", [alert("a.1.1"), cancel("c", ref("a"))], 15, "active", "active"),
    ("batch-reference", [alert("a.x"), cancel("c", ref("a"))], 15, "active", "active"),
    ("batch-reference", [alert("a.1"), alert("a"), cancel("c", ref("a"))], 15, "active", "active"),
    (
        "batch-reference",
        [alert("a.1"), cancel("c", ref("a"), status="Test")],
        15,
        "active",
        "active",
    ),
    ("green-any-severity", saying(GREEN, severity="Moderate"), 13, "all_clear", "active"),
    ("green-any-severity", saying(("awareness_level", "2; yellow")), 13, "active", "active"),
    ("minor-unlikely", saying(severity="Minor", certainty="Unlikely"), 13, "all_clear", "active"),
    ("minor-unlikely", saying(certainty="Unlikely"), 13, "active", "active"),
    ("ignore-expires", saying(expires=hour(12)), 100, "active", "expired"),
]


@pytest.mark.parametrize("name", dict.fromkeys(case[0] for case in TIMES))
def test_rules_of_time(store, name):
    """Each case has senders of its own, and comes once in order and once reversed."""
    cases = [case[1:] for case in TIMES if case[0] == name]
    store.set_convention(name, True)
    senders = []
    for number, (messages, *_) in enumerate(cases):
        for step in 1, -1:
            senders.append(f"{number}.{step}@example.org")
            for message in messages[::step]:
                store.ingest(
                    message.replace(SENDER.encode(), senders[-1].encode()).replace(
                        b"other", b"other" + senders[-1].encode()
                    )
                )

    def states():
        for number, sender in enumerate(senders):
            messages, at, *_ = cases[number // 2]
            first = re.search("<identifier>(.*)</", messages[0].decode())[1]
            filters = capstore.Filters(sender=sender, identifier=first, state="all", at=hour(at))
            yield min(store.query(filters), key=lambda item: item.sent).state

    cap = cap_files(store)
    assert list(states()) == [case[2] for case in cases for _ in "12"]
    (affected,) = (item.alerts for item in store.conventions() if item.name == name)
    assert affected >= 2 * sum(case[2] != case[3] for case in cases)
    store.set_convention(name, False)
    assert list(states()) == [case[3] for case in cases for _ in "12"]
    assert [item.alerts for item in store.conventions() if item.name == name] == [0]
    assert cap_files(store) == cap


COUNTY, ZONE = ("SAME", "001001"), ("UGC", "XXZ001")
CANADA = "profile:CAP-CP:Location:0.3"
BOUNDARIES = {
    "SAME": {"001001": (10, 60, 11, 61), "001003": (11, 60, 12, 61), "002001": (20, 60, 21, 61)},
    "UGC": {"XXZ001": (10, 60, 10.2, 61)},
    "EMMA_ID": {"CZ02101": (11, 60, 12, 61)},
    CANADA: {"3501001": (10, 60, 11, 61), "3502001": (11, 60, 12, 61)},
}
TWO = [SQUARE, "60,11 60,12 61,12 61,11 60,11"]
LONGITUDES = 10.1, 10.5, 11.5, 20.5
# The convention, an info, and the longitudes that it covers at 60.5 north with it on and off.
PLACES = [
    ("zones-before-counties", info(area=area(geocode=[COUNTY, ZONE])), [10.1], [10.1, 10.5]),
    (
        "zones-before-counties",
        info(area=area(geocode=[COUNTY, ZONE, ("UGC", "XXZ002")])),
        *([10.1, 10.5], [10.1, 10.5]),
    ),
    (
        "zones-before-counties",
        info(parameter=vtec("NEW", phenomenon="FW"), area=area(geocode=[("SAME", "001003"), ZONE])),
        *([11.5], [10.1, 11.5]),
    ),
    ("emma-codes", info(area=area(geocode=("CISORP", "2101"))), [11.5], []),
    ("parent-codes", info(area=area(geocode=("SAME", "501003"))), [11.5], []),
    ("parent-codes", info(area=area(geocode=("FIPS6", "001000"))), [10.1, 10.5, 11.5], []),
    ("parent-codes", info(area=area(geocode=("SAME", "000000"))), list(LONGITUDES), []),
    ("parent-codes", info(area=area(geocode=("SAME", "001005"))), [], []),
    ("parent-codes", info(area=area(geocode=(CANADA, "35"))), [10.1, 10.5, 11.5], []),
    ("parent-codes", info(area=area(geocode=(CANADA, "3502"))), [11.5], []),
    (
        "threat-area",
        info(
            area=[
                area(polygon=SQUARE),
                area(geocode=("SAME", "001003")),
                area(polygon=INNER, geocode=(THREAT, "issued")),
            ]
        ),
        *([10.5], [10.1, 10.5, 11.5]),
    ),
    (
        "threat-area",
        info(area=[area(polygon=SQUARE), area(polygon="1,1", geocode=(THREAT, "continued"))]),
        *([10.1, 10.5], [10.1, 10.5]),
    ),
    (
        "holes",
        info(area=area(polygon=SQUARE, geocode=("EXCLUDE_POLYGON", INNER))),
        [10.1],
        [10.1, 10.5],
    ),
    (
        "holes",
        info(area=area(polygon=TWO[::-1], geocode=("ALERTSWISS_EXCLUDE_POLYGON", f"1|{INNER}"))),
        *([10.1, 11.5], [10.1, 10.5, 11.5]),
    ),
    (
        "holes",
        info(area=area(polygon=TWO, geocode=("ALERTSWISS_EXCLUDE_POLYGON", f"1|{INNER}"))),
        *([10.1, 10.5, 11.5], [10.1, 10.5, 11.5]),
    ),
    ("lon-lat", info(area=area(polygon="10,60 11,60 11,61 10,61 10,60")), [10.1, 10.5], []),
    ("lon-lat", info(area=area(circle="20.5,60.5 5")), [20.5], []),
]


@pytest.mark.parametrize("name", dict.fromkeys(case[0] for case in PLACES))
def test_rules_of_place(store, name):
    """Each case comes once before the boundaries and the setting, and once after."""
    cases = [case[1:] for case in PLACES if case[0] == name]
    store.ingest(*(alert(f"{number}-before", case[0]) for number, case in enumerate(cases)))
    store.set_convention(name, True)
    for scheme, boxes in BOUNDARIES.items():
        load_boxes(store, scheme, boxes)
    store.ingest(*(alert(f"{number}-after", case[0]) for number, case in enumerate(cases)))
    for on in True, False:
        store.set_convention(name, on)
        hits = {lon: at_point(store, lon, 60.5) for lon in LONGITUDES}
        for number, (_, when_on, when_off) in enumerate(cases):
            for when in "before", "after":
                covered = [lon for lon in LONGITUDES if f"{number}-{when}" in hits[lon]]
                assert covered == (when_on if on else when_off), (number, when, on)


def test_every_convention_has_a_case():
    assert {case[0] for case in TIMES + PLACES} == set(CONVENTIONS)


def test_fire_weather_zones_come_from_their_own_scheme(store):
    store.ingest(
        alert("a", info(parameter=vtec("NEW", phenomenon="FW"), area=area(geocode=[COUNTY, ZONE])))
    )
    for scheme in "SAME", "UGC":
        load_boxes(store, scheme, BOUNDARIES[scheme])
    load_boxes(store, "UGC-FIRE", {"XXZ001": (10.4, 60, 10.6, 61)})
    assert [at_point(store, lon, 60.5) for lon in (10.1, 10.5, 10.9)] == [[], ["a"], []]
    assert store.show("a")[0].infos[0].place == "placed by 1 UGC-FIRE zone"


def test_a_county_finds_its_parts_its_state_and_the_nation(store):
    given = {
        "part": "901001",
        "state": "001000",
        "nation": "000000",
        "next": "001003",
        "far": "002000",
    }
    store.ingest(*(placed(name, geocode=("SAME", code)) for name, code in given.items()))
    store.ingest(placed("other", geocode=("Mine", "000000")))
    assert found(store, geocode="FIPS6=001001") == ["nation", "part", "state"]
    assert found(store, geocode="Mine=001001") == []
    store.set_convention("parent-codes", False)
    assert found(store, geocode="SAME=001001") == []


def test_an_area_outside_the_threat_is_found_by_its_geocode_alone(store):
    zones = [area(polygon=ring, geocode=("CLC", str(at))) for at, ring in enumerate(TWO)]
    store.ingest(alert("a", info(area=[*zones, area(polygon=INNER, geocode=(THREAT, "issued"))])))
    assert found(store, geocode="CLC=0") == found(store, geocode="CLC=1") == ["a"]
    assert found(store, point="60.5,11.5", include_unplaced=True) == []
    assert "1 area outside the threat area" in store.show("a")[0].infos[0].place


def test_layers_and_event_locations_follow_swapped_axes(store):
    event = "layer:CAPAN:eventLocation:point", "110,60"
    data = alert(
        "a", info(parameter=event, area=area(circle="110,60 5", polygon="10,60 11,60 11,61 10,60"))
    )
    store.set_convention("lon-lat", True)
    store.ingest(data)
    assert one(store, "SELECT ST_AsText(geom) FROM cap.event_point") == "POINT(110 60)"
    assert b"11,61" in exported(store, "gml") and b"61,11" not in exported(store, "gml")
    store.set_convention("lon-lat", None)
    assert column(store, "SELECT id FROM cap.event_point") == []


def test_the_most_specific_pattern_counts(store):
    senders = "a@one.org", "b@one.org", "a@two.org", "a_@one.org"
    store.ingest(
        *(
            alert(name, info(severity="Minor", certainty="Unlikely"), sender=name)
            for name in senders
        )
    )
    cli("conventions", "on", "minor-unlikely", db=store)
    cli("conventions", "off", "minor-unlikely", "--sender", "*@ONE.org", db=store)
    shown = cli("conventions", "on", "Minor_Unlikely", "--sender", "a_@one.org", db=store).stdout
    assert shown == (
        "minor-unlikely: on (not the default), off for *@one.org, on for a_@one.org; "
        "affects 2 alerts\n"
    )
    assert found(store, at=hour(13)) == ["a@one.org", "b@one.org"]
    cli("conventions", "reset", "minor-unlikely", db=store)
    assert found(store, at=hour(13)) == ["a@one.org", "a@two.org", "b@one.org"]
    listed = json.loads(cli("conventions", "--json", db=store).stdout)
    assert [item["name"] for item in listed if not item["on"]] == [
        *("same-incident", "minor-unlikely", "green-any-severity", "ignore-expires", "lon-lat")
    ]
    assert "Did you mean vtec?" in cli("conventions", "on", "vtek", db=store, code=2).stderr


@pytest.mark.parametrize("clear", [None, "AllClear"])
@pytest.mark.parametrize("parameter", [*vtec("UPG"), (STATUS.format(1), "transitioned_out")])
def test_nothing_says_all_clear_of_a_changed_warning(store, tmp_path, parameter, clear):
    store.ingest(*saying(parameter, responseType=clear))
    assert state(store, "a", 13) == ("all_clear" if clear else "notice")
    assert b"<title>Changed: Storm" in exported(store, "rss")
    store.export("site", tmp_path)
    (page,) = (tmp_path / "alerts").iterdir()
    assert ">All clear<" not in page.read_text() and "upgraded or changed" in page.read_text()


def test_findings_on_times():
    late = {"expires": hour(14), "onset": hour(18)}
    assert codes(alert("a", info(**late))) == ["time-order"]
    assert codes(alert("a", info(**late, parameter=(ENDS, hour(30))))) == []
    assert codes(alert("a", info(**late, parameter=(ENDS, hour(16))))) == ["time-order"]
    assert codes(alert("a", info(expires=hour(12)))) == ["expires-at-sent"]
    for year, code in (2565, "buddhist-year"), (2222, "sent-in-future"):
        assert codes(alert("a", info(expires=None), sent=f"{year}-01-01T00:00:00+07:00")) == [code]


def test_minor_unlikely_is_on_for_chmi_until_a_setting_says_otherwise(store):
    def status():
        return next(item for item in store.conventions() if item.name == "minor-unlikely")

    calm = info(severity="Minor", certainty="Unlikely")
    store.ingest(alert("czech", calm, sender="CHMI@chmi.cz"), alert("other", calm))
    assert found(store, at=hour(13)) == ["other"]
    assert (status().on, status().senders, status().alerts) == (False, {"*@chmi.cz": True}, 1)
    store.set_convention("lon-lat", True, sender="elsewhere")
    store.rebuild()
    assert found(store, at=hour(13)) == ["other"]
    store.set_convention("minor-unlikely", False)
    assert (found(store, at=hour(13)), status().senders) == (["czech", "other"], {})


@pytest.mark.parametrize("order", ["123", "312", "132"])
def test_a_batch_is_one_chain_with_its_update_until_its_namesake_arrives(store, order):
    def chains():
        return one(store, "SELECT count(DISTINCT chain_id) FROM cap.alert_area")

    update = later("next.1", msgType="Update", references=ref("first"))
    messages = {"1": alert("first.1"), "2": alert("first.2"), "3": update}
    for key in order:
        store.ingest(messages[key])
    assert (found(store, at=hour(15)), chains()) == (["next.1"], 1)
    assert store.status().missing_references == 0
    store.ingest(alert("first"))
    assert (found(store, at=hour(15)), chains()) == (["first.1", "first.2", "next.1"], 3)
    store.delete(capstore.Filters(identifier="first"))
    assert (found(store, at=hour(15)), chains()) == (["next.1"], 1)
    store.delete(capstore.Filters(identifier="next.1"))
    assert (found(store, at=hour(15)), chains()) == (["first.1", "first.2"], 2)
