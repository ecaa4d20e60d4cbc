import json
import random
from datetime import timedelta
from types import SimpleNamespace

import pytest

import capstore
from tests.support.alerts import FOREVER, alert, area, cancel, hour, info, ref
from tests.support.chains import expected_chains, stored_chains
from tests.support.checks import cli, column, exported, found, one, sql
from tests.support.places import met_alerts

EAST = "60,11 60,12 61,12 61,11 60,11"


def update(name, at, *named, infos=(), **values):
    references = " ".join(ref(other, hour(sent)) for other, sent in named)
    return alert(name, *infos, msgType="Update", sent=hour(at), references=references, **values)


def delete(store, name):
    store.delete(capstore.Filters(identifier=name))


def random_messages(dice, count, scopes=("Public",)):
    messages = {}
    for at in range(count):
        earlier = dice.sample(range(max(0, at - 12), at), min(at, dice.choice([0, 0, 1, 1, 1, 2])))
        kind = dice.choice(["Update", "Cancel"]) if earlier else "Alert"
        # Some references have the wrong time, and some have none.
        names = [
            dice.choice([ref(f"m{n}", hour(n))] * 4 + [ref(f"m{n}", hour(-1))]) for n in earlier
        ]
        messages[f"m{at}"] = alert(
            f"m{at}",
            sent=hour(at),
            msgType=kind,
            references=" ".join(names) or None,
            scope=dice.choice(scopes),
        )
    return messages


@pytest.mark.parametrize("seed", range(4))
def test_chains_follow_any_order_of_arrivals_and_deletions(store, seed):
    dice = random.Random(seed)
    messages = random_messages(dice, 70, ["Public"] * 4 + ["Private"])
    coming, stored = dice.sample(sorted(messages), len(messages)), set()
    while coming:
        batch = [coming.pop() for _ in range(min(len(coming), dice.choice([1, 1, 2, 9])))]
        store.ingest(*(messages[name] for name in batch))
        stored.update(batch)
        if dice.random() < 0.4:
            stored.remove(name := dice.choice(sorted(stored)))
            if dice.random() < 0.5:
                delete(store, name)
            else:
                sql(store, "DELETE FROM cap.cap_alert WHERE identifier = %s", name)
        kept = [messages[name] for name in stored]
        assert stored_chains(store) == expected_chains(kept)
    # Whoever sees one scope gets chains that other scopes never join.
    whole = {name: head for head, names in stored_chains(store).items() for name in names}
    for head, names in stored_chains(store, "scope_chain_id").items():
        assert len({b"Private" in messages[name] for name in names}) == 1
        assert {whole[name] for name in names} == {whole[head]}
        assert expected_chains([messages[name] for name in names]) == {head: names}
    assert one(store, "SELECT count(*) FROM cap_internal.chain_member") == len(stored)


def test_a_late_message_merges_two_chains_and_deleting_it_parts_them(store):
    store.ingest(alert("a", sent=hour(1)), update("c", 3, ("b", 2)), update("d", 4, ("c", 3)))
    assert stored_chains(store) == {"a": ["a"], "c": ["c", "d"]}
    old_id = one(store, "SELECT chain_id FROM cap.chain WHERE identifier = 'c'")
    store.ingest(update("b", 2, ("a", 1)))
    assert stored_chains(store) == {"a": ["a", "b", "c", "d"]}
    assert found(store, chain=old_id) == found(store, chain="d") == ["a", "b", "c", "d"]
    delete(store, "b")
    assert stored_chains(store) == {"a": ["a"], "c": ["c", "d"]}


@pytest.mark.parametrize(
    ("statement", "chains"),
    [
        ("DELETE FROM cap.reference WHERE identifier = 'a'", {"a": ["a"], "b": ["b", "c"]}),
        (
            "UPDATE cap.cap_alert SET msg_type_code = 'Alert' WHERE identifier = 'c'",
            {"a": ["a", "b"], "c": ["c"]},
        ),
        (
            "UPDATE cap.cap_alert SET identifier = 'z' WHERE identifier = 'a'",
            {"z": ["z"], "b": ["b", "c"]},
        ),
        (
            "UPDATE cap.cap_alert SET sent = sent - interval '1 day' WHERE identifier = 'c'",
            {"c": ["a", "b", "c"]},
        ),
        ("DELETE FROM cap.cap_alert WHERE identifier < 'c'", {"c": ["c"]}),
        ("TRUNCATE cap.reference", {"a": ["a"], "b": ["b"], "c": ["c"]}),
        ("TRUNCATE cap.cap_alert CASCADE", {}),
    ],
)
def test_chains_follow_plain_sql(store, statement, chains):
    store.ingest(alert("a", sent=hour(1)), update("b", 2, ("a", 1)), update("c", 3, ("b", 2)))
    sql(store, statement)
    assert stored_chains(store) == chains
    assert one(store, "SELECT count(*) FROM cap_internal.chain_member") == len(found(store))


def test_the_halves_of_a_split_stay_together_when_their_start_is_pruned(store):
    lasting = [info(expires=FOREVER)]
    store.ingest(
        alert("a", sent=hour(1)),
        update("b", 30, ("a", 1), infos=lasting),
        update("c", 31, ("a", 1), infos=lasting),
    )
    assert store.prune("2022-03-01").alerts == 1
    assert stored_chains(store) == {"b": ["b", "c"]}
    store.ingest(update("d", 32, ("a", 1), infos=lasting))
    assert stored_chains(store) == {"b": ["b", "c", "d"]}


def vtec(name, sent, action, event="KXXX.WS.W.0001"):
    code = f"/O.{action}.{event}.000000T0000Z-000000T0000Z/"
    return alert(name, info(parameter=("VTEC", code)), sent=f"{sent}T12:00:00+00:00")


@pytest.mark.parametrize("seed", range(3))
def test_a_vtec_event_is_one_chain_and_its_number_starts_again_each_year(store, seed):
    messages = [
        vtec("new", "2021-12-30", "NEW"),
        vtec("added", "2021-12-31", "EXA"),
        vtec("carried", "2022-01-02", "CON"),
        vtec("next", "2022-01-20", "NEW"),
        vtec("next-on", "2022-01-21", "CON"),
        vtec("other", "2022-01-21", "CON", "KXXX.WS.A.0001"),
        vtec("routine", "2022-01-21", "ROU", "KXXX.HY.S.0000"),
        vtec("routine-2", "2022-01-22", "ROU", "KXXX.HY.S.0000"),
    ]
    for message in random.Random(seed).sample(messages, len(messages)):
        store.ingest(message)
    alone = {name: [name] for name in ("other", "routine", "routine-2")}
    joined = {"new": ["added", "carried", "new"], "next": ["next", "next-on"]}
    assert stored_chains(store) == alone | joined
    store.set_convention("vtec", False)
    assert len(stored_chains(store)) == len(messages)
    store.set_convention("vtec", None)
    assert stored_chains(store) == alone | joined


STORM = [
    alert(
        "storm-1",
        info(
            event="Gale", severity="Moderate", effective=hour(12), onset=hour(13), expires=hour(20)
        ),
        sent=hour(1),
    ),
    update(
        "storm-2",
        5,
        ("storm-1", 1),
        infos=[info(event="Gyda", severity="Extreme", effective=hour(12), expires=hour(20))],
    ),
    update(
        "storm-3",
        14,
        ("storm-2", 5),
        infos=[info(severity="Extreme", expires=hour(30), area=area(polygon=EAST))],
    ),
    update("storm-4", 15, ("storm-3", 14), infos=[info(severity="Extreme", expires=hour(30))]),
    cancel("storm-5", ref("storm-4", hour(15)), hour(25)),
]


def test_a_chain_is_described_from_its_first_message_to_its_last(store):
    drill = update("drill", 6, ("storm-2", 5), status="Exercise", infos=[info(expires=hour(90))])
    store.ingest(*STORM, drill)
    query = """SELECT identifier, messages, issued_at, onset, starts_at, ends_at, state, event,
        severity, lead_time, ST_Area(geom) FROM cap.chain"""
    ((name, messages, *times, state, event, severity, lead, size),) = sql(store, query)
    assert (name, messages, state, event, severity) == (
        "storm-1",
        6,
        "cancelled",
        "Gyda",
        "Extreme",
    )
    assert [time.isoformat() for time in times] == [hour(1), hour(13), hour(12), hour(25)]
    assert (lead, size) == (timedelta(hours=12), 2)

    def layer(**filters):
        features = json.loads(exported(store, "geojson", filters, layer="chains"))["features"]
        return [feature["properties"] for feature in features]

    (row,) = layer(current=True, at=hour(2))
    assert (row["state"], row["lead_time"], row["messages"]) == ("pending", 12, 6)
    assert [row["state"] for row in layer(at=hour(14))] == ["active"]
    assert layer(at=hour(2)) == []


def test_show_tells_the_story(store):
    store.ingest(*STORM)
    (detail,) = store.show("storm-3")
    assert [(x.at.isoformat(), x.changes, x.level, x.reason) for x in detail.story] == [
        (hour(1), ("issued",), "yellow", None),
        (hour(5), ("raised",), "red", None),
        (hour(14), ("extended",), "red", None),
        (hour(25), ("ended",), "red", "cancelled"),
    ]
    shown = cli("show", "storm-3", db=store).stdout
    assert "issued: yellow, from 2022-02-19 12:00" in shown and "ended (cancelled)" in shown


def test_current_is_what_is_sent_and_not_over(store):
    store.ingest(*STORM, alert("drill", info(effective=hour(20)), sent=hour(1), status="Test"))
    at = {n: found(store, current=True, at=hour(n)) for n in (0, 2, 6, 13, 24, 25)}
    # The first was replaced before it came into force, and was current until then.
    assert at == {0: [], 2: ["storm-1"], 6: ["storm-2"], 13: ["storm-2"], 24: ["storm-4"], 25: []}
    assert found(store, current=True, at=hour(13), state="pending") == []
    assert found(store, current=True, at=hour(2), point="60.5,10.5", status="Test") == ["drill"]

    soon = info(effective="2098-01-01T00:00:00+00:00", expires=FOREVER)
    store.ingest(alert("coming", soon), alert("hidden", soon, scope="Private"))
    assert column(store, "SELECT identifier FROM cap.current_area") == ["coming"]
    assert column(store, "SELECT identifier FROM cap.active_area") == []


def test_a_feed_of_current_alerts_lists_each_once_with_the_endings(store):
    store.ingest(*STORM[:2], cancel("off", ref("storm-2", hour(5)), hour(8)))
    feeds = [exported(store, "atom", {"current": True, "at": hour(n)}) for n in (6, 9)]
    assert [feed.count(b"<entry>") for feed in feeds] == [1, 1]
    assert b"Cancelled" in feeds[1] and b"Cancelled" not in feeds[0]


def test_whole_chains_brings_the_messages_that_lack_the_word(store):
    store.ingest(*STORM, alert("unrelated"))
    assert found(store, text="Gyda") == ["storm-2"]
    assert found(store, text="Gyda", whole_chains=True) == [f"storm-{n}" for n in range(1, 6)]
    assert len(found(store, at=hour(14), point="60.5,11.5", whole_chains=True)) == 5


def test_nothing_of_a_hidden_message_shows_through_a_chain(store):
    secret = info(event="Secret", severity="Extreme", expires=FOREVER, area=area(polygon=EAST))
    store.ingest(
        alert("first", secret, sent=hour(1), scope="Private"),
        update("a", 2, ("first", 1)),
        update("between", 3, ("a", 2), infos=[secret], scope="Private"),
        update("b", 4, ("between", 3), infos=[info(expires=FOREVER)]),
    )
    ids = dict(sql(store, "SELECT identifier, cap_alert_id FROM cap.cap_alert"))
    store.grant_reader("chain_reader")
    sql(store, "ALTER ROLE chain_reader LOGIN")
    reader = SimpleNamespace(url=store.url.replace("//capstore@", "//chain_reader@"))
    chains = "SELECT chain_id, messages, severity, ST_Area(geom) FROM cap.chain ORDER BY issued_at"
    assert sql(store, chains) == [(ids["first"], 4, "Extreme", 2)]
    assert sql(reader, chains) == [(ids["a"], 1, "Severe", 1), (ids["b"], 1, "Severe", 1)]
    for rows in "alert_area", "current_area", "alerts_at(10.5, 60.5)", "alert_chain('b')":
        query = f"SELECT chain_id FROM cap.{rows} WHERE identifier = 'b'"
        assert column(reader, query) == [ids["b"]]
    assert column(reader, "SELECT identifier FROM cap.alert_chain('b')") == ["b"]

    def published(layer="areas", **filters):
        features = json.loads(exported(store, "geojson", filters, layer=layer))["features"]
        return sorted(
            (x["properties"]["identifier"], x["properties"]["chain_id"]) for x in features
        )

    apart = [("a", ids["a"]), ("b", ids["b"])]
    assert published() == published("chains") == published(scope="Public,Restricted") == apart
    assert published(identifier="a", whole_chains=True) == apart[:1]
    assert published(chain=ids["first"]) == published(chain="between") == []
    assert published("chains", scope="all") == [("first", ids["first"])]


@pytest.mark.slow
def test_norways_chains_in_any_order(cluster, met):
    expected, shuffled = expected_chains(met_alerts()), cluster.store()
    messages = random.Random(1).sample(met_alerts(), len(met_alerts()))
    for start in range(0, len(messages), 300):
        shuffled.ingest(*messages[start : start + 300])
    assert stored_chains(met) == stored_chains(shuffled) == expected
    assert one(met, "SELECT sum(messages) FROM cap.chain") == len(messages)
    assert len(found(met, text="Gyda", whole_chains=True)) == 14
