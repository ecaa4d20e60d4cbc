"""Conventions of the user's own. The alerts are made up."""

import json
import tomllib

import pytest

import capstore
from tests.support.alerts import NASTY, SENDER, alert, hour, info, nasty_alert
from tests.support.checks import cap_files, cli, column, derived, one, sql, state

RIVER = """
[[convention]]
name = "stand-down"
sender = "*@EXAMPLE.org"
when = { parameter = "Stage", matches = "stand down*" }
then = { state = "all_clear" }
"""
LABELS = """
SELECT identifier, hazards, level FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id)
ORDER BY 1
"""


def own(name, when, sender="*", **then):
    return {"name": name, "sender": sender, "when": when, "then": then}


def test_adding_one_changes_stored_answers_and_removing_it_restores_them(store, tmp_path):
    (path := tmp_path / "own.toml").write_text(RIVER)
    down = info(parameter=("STAGE", "Stand Down: all rivers"))
    store.ingest(alert("a", down), alert("b"), alert("c", down, sender="other@example.com"))
    before, written = derived(store), cap_files(store)
    assert (
        cli("conventions", "add", path, db=store).stdout
        == "stand-down: your own; affects 1 alert\n"
    )
    assert [state(store, name, 13) for name in "abc"] == ["all_clear", "active", "active"]
    assert cap_files(store) == written
    assert "your convention stand-down says so" in cli("show", "a", db=store).stdout
    listing = " ".join(cli("conventions", db=store).stdout.split())
    assert 'from *@example.org whose parameter Stage matches "stand down*" is all_clear.' in listing
    store.ingest(alert("new", down))
    assert state(store, "new", 13) == "all_clear"
    store.delete(capstore.Filters(identifier="new"))
    assert "is your own" in cli("conventions", "off", "stand-down", db=store, code=2).stderr
    assert "built in" in cli("conventions", "remove", "vtec", db=store, code=2).stderr
    assert "stand-down" in cli("conventions", "remove", "stand-dwn", db=store, code=2).stderr
    cli("conventions", "remove", "Stand_Down", db=store)
    assert derived(store) == before


def test_they_outrank_the_built_in_ones_and_the_most_specific_counts(store):
    tornado = info(event="Wind", eventCode=("SAME", "TOR"), parameter=("ColourCode", "Red"))
    store.ingest(alert("a", tornado), alert("b", tornado, sender="x@y"))
    store.add_conventions(
        [
            own(
                "code",
                {"event-code": "same", "matches": "t*"},
                hazards=["fog", "wind"],
                level="blue",
            ),
            own("longer", {"event": "wind"}, hazards="heat"),
            own("sender", {"event": "*"}, "x@*", hazards=["dust"]),
        ]
    )
    assert sql(store, LABELS) == [("a", ["heat"], "blue"), ("b", ["dust"], "blue")]
    assert {x.name: x.alerts for x in store.conventions() if x.own} == {
        "code": 2,
        "longer": 1,
        "sender": 1,
    }
    assert store.show("a")[0].infos[0].conventions == ["code", "longer"]
    store.add_conventions(own("longer", {"event": "gale"}, hazards="heat"))
    assert sql(store, LABELS)[0] == ("a", ["fog", "wind"], "blue")


def test_a_hazard_reaches_the_translations(store):
    store.ingest(
        alert(
            "a",
            info(event="Wind"),
            info(event="Гроза", language="ru", severity="Minor"),
            info(event="ВЕТЕР", language="ru"),
        )
    )
    store.add_conventions(own("x", {"event": "ветер"}, hazards="dust"))
    hazards = column(store, "SELECT hazards[1] FROM cap.feature ORDER BY info_id")
    assert hazards == ["dust", "thunderstorm", "dust"]


def test_only_the_star_is_special_in_a_pattern(store):
    events = ["a_c", "abc", "a%", "a?c", "a\\", "a.c", "'; --"]
    store.ingest(*(alert(str(n), info(event=event)) for n, event in enumerate(events)))
    for number, event in enumerate(events):
        store.add_conventions(own("x", {"event": event}, level="violet"))
        assert [row[0] for row in sql(store, LABELS) if row[2] == "violet"] == [str(number)]


def test_ends_at_stands_for_expires_where_it_can_be_read(store):
    times = {"early": hour(14), "late": hour(50), "unreadable": "soon"}
    store.ingest(
        *(
            alert(name, info(parameter=[("Until", time), ("eventEndingTime", hour(40))]))
            for name, time in times.items()
        )
    )
    store.add_conventions({"name": "until", "then": {"ends-at": "until"}})
    assert [state(store, name, 15) for name in times] == ["expired", "active", "active"]
    assert [state(store, name, 45) for name in times] == ["expired", "active", "expired"]
    (reason,) = store.show("early")[0].infos
    assert (reason.period.endswith("by until"), reason.conventions) == (True, ["until"])


def test_they_can_be_kept_in_sql(store):
    store.ingest(alert("a", info(event="Xyz")))
    before = derived(store)
    sql(store, "INSERT INTO cap.convention (name, pattern, hazards) VALUES ('x', 'X*', '{fog}')")
    assert one(store, "SELECT hazards FROM cap.alert_area") == "fog"
    sql(store, "UPDATE cap.convention SET pattern = 'Y*'")
    assert derived(store) == before
    sql(store, "UPDATE cap.convention SET pattern = '*', state = 'notice'")
    assert state(store, "a", 13) == "notice"
    sql(store, "TRUNCATE cap.convention")
    assert derived(store) == before


def test_the_run_file_adds_its_own_and_takes_away_those_that_leave_it(store, tmp_path):
    store.ingest(alert("a", info(parameter=("Stage", "stand down"))))
    store.add_conventions(own("mine", {"event": "storm"}, hazards="wind"))
    layer = '[[layer]]\nformat = "geojson"\npath = "out.geojson"\ninterval = "1h"\n'
    for text, expected, names in (
        (layer + RIVER, "all_clear", ["mine", "stand-down"]),
        (layer, "active", ["mine"]),
    ):
        (path := tmp_path / "run.toml").write_text(text)
        cli("run", path, "--once", db=store)
        assert state(store, "a", 13) == expected
        assert [item.name for item in store.conventions() if item.own] == names


MISTAKES = [
    ('"all_clear"', '"gone"', "then: state: 'gone' is unknown"),
    (
        'state = "all_clear"',
        'hazards = ["flod"]',
        "then: hazards: 'flod' is unknown. Did you mean flood",
    ),
    ('state = "all_clear"', "hazards = []", "then: hazards is empty"),
    ('state = "all_clear"', "hazards = [1]", "then: hazards: '1' is unknown"),
    ('state = "all_clear"', "level = 3", "then: level takes text"),
    ('state = "all_clear"', "", "then: state, hazards, level or ends-at is required"),
    ("matches", "match", "when: the key 'match' is unknown"),
    ('"stand down*"', '""', "when: matches is empty"),
    ('"stand down*"', '"\\u0000"', "when: matches takes plain text"),
    ('"Stage"', '"St*"', "when: parameter takes a whole name"),
    ('parameter = "Stage"', 'event = "x"', "when: event takes the pattern itself"),
    ('parameter = "Stage"', 'parameter = "x", event = "y"', "when: .* only one of them"),
    ('"stand-down"', '"vtec"', "name: a built-in convention"),
    ('"stand-down"', '"a b"', "name: 'a b' won't do"),
    ('"stand-down"', '"first"', "name 'first' is given twice"),
    ('"*@EXAMPLE.org"', '""', "sender: "),
    ('then = { state = "all_clear" }', "", "then is required"),
    ('then = { state = "all_clear" }', 'then = "all_clear"', "then takes a table"),
    ('sender = "*@EXAMPLE.org"\nwhen', "#", "when or sender is required"),
]


def test_a_mistake_is_refused_with_its_file_and_key_and_nothing_is_added(store, tmp_path):
    path = tmp_path / "own.toml"
    for right, wrong, message in MISTAKES:
        path.write_text(RIVER.replace("stand-down", "first") + RIVER.replace(right, wrong))
        with pytest.raises(
            capstore.UsageError, match=rf"own.toml: \[\[convention\]\] 2: {message}"
        ):
            store.add_conventions(path)
    for text in "", RIVER.replace("[[convention]]", "[convention]"), RIVER + "[[conventions]]":
        path.write_text(text)
        with pytest.raises(capstore.UsageError, match=r"own.toml: .*\[\[convention\]\]"):
            store.add_conventions(path)
    assert not any(item.own for item in store.conventions())


def test_hazards_are_counted_and_each_unknown_event_has_a_convention_that_works(store, tmp_path):
    store.ingest(
        alert("a", info(event="Rain and wind"), info(event="Pluie et vents", language="fr")),
        alert("b", info(event="Wind")),
        *(alert(name, info(event="Xyz")) for name in "cd"),
        alert("e", info(event="Xyz", eventCode=("Local", "7"))),
        alert("f", info(event="Ξ\n\u009b😀" + "x" * 900)),
        alert("g", info(event="")),
        alert("bare", bare=True),
        nasty_alert(),
    )
    counts = json.loads(cli("hazards", "--json", db=store).stdout)
    assert [tuple(item.values()) for item in counts] == [
        ("wind", 2, 1),
        ("rain", 1, 1),
        ("unknown", 6, 6),
    ]
    assert store.hazards(capstore.Filters(identifier="b")) == [capstore.HazardCount("wind", 1, 1)]
    events = store.unknown_events()
    assert (events[0].sender, events[0].event, events[0].alerts) == (SENDER, "Xyz", 2)
    assert {"Local=7", f"{NASTY}={NASTY}"} == {code for item in events for code in item.event_codes}
    printed = cli("hazards", "--unknown", db=store).stdout
    assert "\u009b" not in printed
    pasted = printed[printed.index("# ") :]
    assert tomllib.loads(pasted) == tomllib.loads(events[0].convention)
    (path := tmp_path / "own.toml").write_text("".join(item.convention for item in events))
    store.add_conventions(path)
    assert store.unknown_events() == []
