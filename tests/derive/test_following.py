"""Derived rows follow the tables, whatever changes those and in whatever order."""

import random
import signal
import subprocess

import pytest

import capstore
from capstore.conventions.table import CONVENTIONS
from capstore.maintenance import rebuild
from tests.support.alerts import SENDER, SQUARE, alert, area, cancel, feed, hour, info, ref
from tests.support.checks import (
    CAPSTORE,
    at_point,
    cli,
    column,
    derived,
    eventually,
    found,
    load_boxes,
    one,
    sql,
    state,
)

ID = "(SELECT cap_alert_id FROM cap.cap_alert WHERE identifier = '{}')".format
IDS = """
SELECT cap_alert_id, feature_id FROM cap.feature
UNION ALL SELECT cap_alert_id, event_location_id FROM cap.event_location ORDER BY 1, 2
"""


@pytest.mark.parametrize(
    ("statement", "states"),
    [
        ("SELECT", ("cancelled", "active")),
        ("DELETE FROM cap.cap_alert WHERE identifier = 'c'", ("active", "active")),
        ("DELETE FROM cap.reference", ("active", "active")),
        ("TRUNCATE cap.reference", ("active", "active")),
        ("UPDATE cap.reference SET identifier = 'b'", ("active", "cancelled")),
        (f"UPDATE cap.reference SET reference_text = '{ref('b')}'", ("active", "cancelled")),
        (
            "INSERT INTO cap.reference (cap_alert_id, reference_id, reference_text) "
            f"VALUES ({ID('c')}, 2, '{ref('b')}')",
            ("cancelled", "cancelled"),
        ),
        (
            "UPDATE cap.cap_alert SET status_code = 'Test' WHERE identifier = 'c'",
            ("active", "active"),
        ),
        (
            "UPDATE cap.cap_alert SET msg_type_code = 'Update' WHERE identifier = 'c'",
            ("superseded", "active"),
        ),
        (
            "UPDATE cap.cap_alert SET sent = sent + '9h' WHERE identifier = 'c'",
            ("active", "active"),
        ),
        (
            "UPDATE cap.cap_alert SET identifier = 'x' WHERE identifier = 'a';"
            "UPDATE cap.cap_alert SET identifier = 'a' WHERE identifier = 'b';"
            "UPDATE cap.cap_alert SET identifier = 'b' WHERE identifier = 'x'",
            ("cancelled", "active"),
        ),
        (
            f"INSERT INTO cap.alert_info_response_type VALUES ({ID('b')}, 1, 'AllClear', 1)",
            ("cancelled", "all_clear"),
        ),
        (
            "INSERT INTO cap.alert_info_parameter "
            f"VALUES ({ID('a')}, 1, 1, 'expiredReferences', '{ref('b')}')",
            ("cancelled", "superseded"),
        ),
        (f"DELETE FROM cap.alert_info WHERE cap_alert_id = {ID('b')}", ("cancelled", "expired")),
        ("DELETE FROM cap.area", ("cancelled", "active")),
        (
            "INSERT INTO cap.convention_setting VALUES ('minor-unlikely', '*', true);"
            "UPDATE cap.alert_info SET severity_code = 'Minor', certainty_code = 'Unlikely'",
            ("all_clear", "all_clear"),
        ),
    ],
)
def test_periods_follow_plain_sql(store, statement, states):
    store.ingest(alert("a"), alert("b"), cancel("c", ref("a")))
    sql(store, statement)
    assert (state(store, "a", 16), state(store, "b", 16)) == states
    followed = derived(store)
    store.rebuild()
    assert derived(store) == followed


def test_an_alert_typed_in_sql_takes_part(store):
    store.ingest(cancel("c", ref("a")))
    sql(
        store,
        f"""INSERT INTO cap.cap_alert (identifier, sender_identifier, sent, sent_offset,
            status_code, msg_type_code, cap_version)
        VALUES ('a', '{SENDER}', '{hour(12)}', '+00:00', 'Actual', 'Alert', '1.2');
        INSERT INTO cap.alert_info (cap_alert_id, info_id, event, urgency_code, severity_code,
            certainty_code) VALUES ({ID("a")}, 1, 'Storm', 'Past', 'Minor', 'Likely');
        INSERT INTO cap.area VALUES ({ID("a")}, 1, 1, 'Here');
        INSERT INTO cap.polygon VALUES ({ID("a")}, 1, 1, 1, '{SQUARE}')""",
    )
    assert [state(store, "a", at) for at in (14, 15)] == ["active", "cancelled"]
    assert "1 alert to be derived again" in cli("status", db=store).stdout
    assert cli("rebuild", "--identifier", "a", db=store).stdout == "Rebuilt 1 alert.\n"
    assert at_point(store, 10.5, 60.5) == ["a"] and store.status().awaiting_rebuild == 0


def test_the_local_store_places_an_edited_shape_at_the_next_command(own_cluster):
    (store := capstore.connect()).ingest(alert())
    sql(store, "UPDATE cap.polygon SET wgs84_coordinate_set = '0,0 0,1 1,1 1,0 0,0'")
    assert found(capstore.connect(), point="0.5,0.5") == ["a"]


def test_rereading_restores_the_tables_and_keeps_every_id(store):
    event = "layer:CAPAN:eventLocation:point", "1,1"
    first = alert(
        "a", info(parameter=event, severity="severe"), info(headline="Tab\t\\N"), note="a\\b\nc"
    )
    store.ingest(alert("before") + first, cancel("c", ref("a")))
    before = derived(store), sql(store, IDS), store.show("a")
    sql(store, "UPDATE cap.alert_info SET headline = 'Edited', expires = expires + '1 day'")
    sql(
        store,
        "UPDATE cap.cap_alert SET note = NULL, sent = sent - interval '1h' WHERE identifier = 'a'",
    )
    store.rebuild()
    assert set(column(store, "SELECT headline FROM cap.alert_info")) == {"Edited"}
    assert cli("rebuild", "--reread", db=store).stdout == "Rebuilt 3 alerts.\n"
    assert (derived(store), sql(store, IDS), store.show("a")) == before


def test_bytes_that_cant_be_read_again_cost_nothing(store):
    store.ingest(alert("a"), alert("b"), alert("c"))
    sql(store, f"UPDATE cap.source_document SET content = 'junk' WHERE cap_alert_id = {ID('a')}")
    sql(
        store,
        f"UPDATE cap.source_document SET content = %s WHERE cap_alert_id = {ID('b')}",
        alert("c"),
    )
    assert cli("rebuild", "--reread", db=store, code=1).stderr.count("left as it was") == 2
    assert at_point(store, 10.5, 60.5) == ["a", "b", "c"]


def test_a_rebuild_can_be_killed_beside_an_ingest_and_run_again(store):
    store.ingest(*(alert(f"n{number}") for number in range(2500)))
    right = derived(store)[0]
    sql(store, "UPDATE cap.feature SET ends_at = starts_at")
    process = subprocess.Popen([*CAPSTORE, "--db", store.url, "rebuild", "--reread"])
    eventually(lambda: one(store, "SELECT count(*) FROM cap.feature WHERE ends_at > starts_at"))
    assert store.ingest(cancel("c", ref("n2499"))).stored == 1
    process.send_signal(signal.SIGKILL)
    process.wait()
    heard = []
    store.rebuild(on_progress=lambda *counts: heard.append(counts))
    assert heard == [(1000, 2501), (2000, 2501), (2501, 2501)]
    assert state(store, "n2499", 16) == "cancelled"
    sql(store, "DELETE FROM cap.cap_alert WHERE identifier = 'c'")
    assert derived(store)[0] == right


def test_a_change_of_setting_that_is_cut_off_is_finished_later(store, monkeypatch):
    store.ingest(*(alert(name, info(expires=hour(13))) for name in "abc"))
    monkeypatch.setattr(rebuild, "_ALERTS_PER_STEP", 1)
    with pytest.raises(ZeroDivisionError):
        store.set_convention("ignore-expires", True, on_progress=lambda *_: 1 / 0)
    assert found(store, at=hour(14)) == ["c"] and store.status().awaiting_rebuild == 2
    cli("db", "upgrade", db=store)
    assert found(store, at=hour(14)) == ["a", "b", "c"]


NAMES = [*"abcd", "a.1"]
OWN = [
    {
        "name": "down",
        "when": {"parameter": "stage", "matches": "stand*"},
        "then": {"state": "notice"},
    },
    {"name": "until", "sender": "s*", "then": {"ends-at": "Until"}},
    {
        "name": "seven",
        "when": {"event-code": "local"},
        "then": {"hazards": ["fog"], "level": "violet"},
    },
    {"name": "storms", "sender": "s*", "when": {"event": "storm"}, "then": {"hazards": ["wind"]}},
]


def random_message(dice, sender, name, sent):
    def reference():
        name, time = dice.choice("abcd"), hour(dice.randrange(5))
        return dice.choice([ref(name, time, sender)] * 3 + [name, f"x,{name},junk"])

    def an_info():
        parameters = [
            ("eventEndingTime", hour(dice.randrange(12))),
            ("VTEC", f"/O.{dice.choice(['CAN', 'EXP', 'CON'])}.KXXX.FW.W.0001/"),
            ("expiredReferences", ref(dice.choice("abcd"), hour(dice.randrange(5)), sender)),
            ("awareness_level", "1; green"),
            ("Stage", dice.choice(["stand down", "rising"])),
            ("Until", hour(dice.randrange(12))),
            ("layer:CAPAN:eventLocation:point", "1,2"),
        ]
        threat = "layer:EC-MSC-SMC:DLC:1.1", dice.choice(["issued", "ended"])
        areas = [
            area(
                polygon=SQUARE,
                geocode=("EXCLUDE_POLYGON", "60.1,10.1 60.1,10.2 60.2,10.2 60.1,10.1"),
            ),
            area(circle="60.5,10.5 9", geocode=threat),
            area(geocode=[("SAME", dice.choice(["001001", "101001"])), ("UGC", "XXZ001")]),
        ]
        return info(
            language=dice.choice([None, "de"]),
            event=dice.choice(["Storm", "Storm", "Hochwasser", "Red wind warning"]),
            eventCode=dice.choice([None, None, ("SAME", "TOR"), ("Local", "7")]),
            severity=dice.choice(["Minor", "Severe"]),
            certainty=dice.choice(["Unlikely", "Likely"]),
            expires=dice.choice([None, hour(4), hour(20), hour(20)]),
            parameter=[item for item in parameters if dice.random() < 0.25],
            area=[item for item in areas if dice.random() < 0.4],
        )

    return alert(
        name,
        *(an_info() for _ in range(dice.choice([0, 1, 1, 2]))),
        bare=True,
        sender=sender,
        sent=hour(sent).replace("2022", dice.choice(["2022"] * 9 + ["2565"])),
        status=dice.choice(["Actual"] * 5 + ["Test"]),
        msgType=dice.choice(["Alert", "Alert", "Update", "Update", "Cancel"]),
        references=" ".join(reference() for _ in range(dice.randrange(3))) or None,
        incidents=dice.choice([None, "1", "2"]),
    )


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_any_order_of_events_ends_as_a_fresh_store_does(cluster, store, seed):
    dice = random.Random(seed)
    senders = [f"s{number}" for number in range(12)]
    keys = sorted(
        {(dice.choice(senders), dice.choice(NAMES), dice.randrange(5)) for _ in range(130)}
    )
    messages = {key: random_message(dice, *key) for key in keys}
    doomed = dice.sample(keys, 20)
    kept = [messages[key] for key in keys if key not in doomed]
    lists = [
        (
            dice.choice("xy"),
            feed(
                hour(dice.randrange(9)),
                *dice.sample(kept, 12),
                *dice.sample("ab", dice.randrange(2)),
            ),
        )
        for _ in range(14)
    ]
    settings = {
        (dice.choice(list(CONVENTIONS)), dice.choice([None, "s1*", "s3"])): dice.random() < 0.6
        for _ in range(16)
    }

    def change(target, key, on):
        target.set_convention(key[0], on, sender=key[1])

    def delete(key):
        sql(
            store,
            "DELETE FROM cap.cap_alert "
            "WHERE (sender_identifier, identifier, extract(hour FROM sent)) = (%s, %s, %s)",
            *key,
        )

    def boundaries(target):
        load_boxes(target, "SAME", {"001001": (10, 60, 11, 61)})
        load_boxes(target, "UGC", {"XXZ001": (10, 60, 10.6, 61)})

    # Each strand keeps its own order, and the strands are shuffled together.
    strands = [[(store.ingest, *kept[start::10])] for start in range(10)]
    strands += [[(store.ingest, messages[key]), (delete, key)] for key in doomed]
    strands += [
        [(lambda name, data: store.ingest(data, name=name, complete=True), *item)] for item in lists
    ]
    strands += [
        [(change, store, key, not on), (change, store, key, on)] for key, on in settings.items()
    ]
    strands += [[(boundaries, store)], [(store.set_lifetime, "3h")]]
    strands += [
        [(store.add_conventions, own | {"sender": "s2"}), (store.add_conventions, own)]
        for own in OWN
    ]
    passing = {"name": "passing", "sender": "s*", "then": {"level": "green", "state": "all_clear"}}
    strands += [
        [
            (store.add_conventions, passing),
            (sql, store, "DELETE FROM cap.convention WHERE level = 'green'"),
        ]
    ]
    while strands:
        work, *arguments = dice.choice(strands).pop(0)
        work(*arguments)
        strands = [strand for strand in strands if strand]
    shuffled = derived(store)
    assert {row[5] for row in shuffled[0]} >= {"cancelled", "superseded", "withdrawn", "notice"}
    assert [item.name for item in store.conventions() if item.own and not item.alerts] == []

    store.rebuild()
    assert derived(store) == shuffled
    store.rebuild(reread=True)
    assert derived(store) == shuffled
    fresh = cluster.store()
    for key, on in settings.items():
        change(fresh, key, on)
    boundaries(fresh)
    fresh.add_conventions(OWN)
    fresh.set_lifetime("3h")
    for name, data in sorted(lists, key=lambda item: item[1]):
        fresh.ingest(data, name=name, complete=True)
    fresh.ingest(*kept)
    assert derived(fresh) == shuffled
