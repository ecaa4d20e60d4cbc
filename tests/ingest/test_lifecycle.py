import random
import threading
from datetime import timedelta
from typing import NamedTuple

import psycopg
import pytest

import capstore
from tests.support.alerts import FOREVER, SENDER, alert, area, cancel, hour, info, ref
from tests.support.checks import at_point, cli, column, eventually, found, one, sql, state


class Message(NamedTuple):
    sender: str
    identifier: str
    sent: int
    status: str
    kind: str
    # Each is effective, expires and whether it is an all-clear.
    infos: list
    references: list

    def cap(self):
        infos = [
            info(
                effective=None if effective is None else hour(effective),
                expires=None if expires is None else hour(expires),
                responseType="AllClear" if clear else None,
            )
            for effective, expires, clear in self.infos
        ]
        references = [
            f"{sender},{name}" + ("" if sent is None else f",{hour(sent)}")
            for sender, name, sent in self.references
        ]
        return alert(
            self.identifier,
            *infos,
            bare=True,
            sender=self.sender,
            sent=hour(self.sent),
            status=self.status,
            msgType=self.kind,
            references=" ".join(references),
        )


def random_messages(dice, prefix):
    """Few names and hours, so that ties, cycles, namesakes and self-references are common."""

    def identity():
        return dice.choice("sst"), prefix + dice.choice("abc"), dice.randrange(6)

    identities = sorted({identity() for _ in range(dice.randint(2, 9))})

    def reference():
        sender, name, sent = dice.choice([*identities, identity()])
        return sender, name, dice.choice([sent, sent, sent, None, dice.randrange(6)])

    def an_info():
        return dice.choice([None, *range(8)]), dice.choice([None, 3, 5, 9, 9]), dice.random() < 0.1

    return [
        Message(
            *key,
            dice.choice(["Actual", "Actual", "Actual", "Test"]),
            dice.choice(["Alert", "Alert", "Update", "Update", "Cancel", "Cancel", "Ack", "Error"]),
            [an_info() for _ in range(dice.randint(0, 2))],
            [reference() for _ in range(dice.randint(0, 3))],
        )
        for key in identities
    ]


def states(messages, lifetime, at):
    """The rules in plain Python: the state of each info at a time."""
    endings = {message[:3]: [] for message in messages}
    for ender in messages:
        for sender, name, sent in ender.references if ender.kind in ("Update", "Cancel") else []:
            named = [m for m in messages if m[:3] == (sender, name, sent)] or [
                m for m in messages if m[:2] == (sender, name) and m.sent < ender.sent
            ]
            for target in named:
                if target is not ender and (ender.status == "Actual" or target.status != "Actual"):
                    how = "cancelled" if ender.kind == "Cancel" else "superseded"
                    endings[target[:3]].append((ender.sent, 0, how))
    for message in messages:
        for number, (effective, expires, clear) in enumerate(message.infos, 1):
            start = max(message.sent, effective or 0)
            lapse = start + lifetime if expires is None else expires
            end, _, how = min([(lapse, 1, "expired"), *endings[message[:3]]])
            if message.kind not in ("Alert", "Update"):
                now = "notice"
            else:
                now = (
                    "all_clear"
                    if clear
                    else how
                    if at >= end
                    else "pending"
                    if at < start
                    else "active"
                )
            yield (*message[:3], number), now, message.status


STATES = """
SELECT sender_identifier, identifier, extract(hour FROM sent)::int, info_id,
    cap_internal.state(starts_at, ends_at, end_state, %s)
FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id) WHERE info_id IS NOT NULL
"""


@pytest.mark.parametrize("seed", range(3))
def test_random_chains_in_random_order_follow_the_rules(store, seed):
    """With every convention off, the answers are those of the letter of CAP."""
    for convention in store.conventions():
        store.set_convention(convention.name, False)
    dice = random.Random(seed)
    families = [random_messages(dice, f"{number}-") for number in range(150)]
    messages = [message for family in families for message in family]
    dice.shuffle(messages)
    for start in range(12):
        store.ingest(*(message.cap() for message in messages[start::12]))
    store.set_lifetime("4h")
    for at in range(11):
        expected = [row for family in families for row in states(family, 4, at)]
        assert {row[:4]: row[4] for row in sql(store, STATES, hour(at))} == {
            key: now for key, now, _ in expected
        }
        active = {key[:3] for key, now, status in expected if (now, status) == ("active", "Actual")}
        assert at_point(store, 10.5, 60.5, hour(at)) == sorted(key[1] for key in active)


def test_state_belongs_to_an_info(store):
    ended = info(responseType="AllClear", area=area(circle="0,0 9"))
    store.ingest(alert("a", ended, info(effective=hour(14), onset=hour(20))))
    assert [state(store, "a", at) for at in (13, 14, 35.99, 36)] == [
        "pending",
        "active",
        "active",
        "expired",
    ]
    assert at_point(store, 0, 0, hour(15)) == []
    assert found(store, at=hour(15), point="0,0") == []


def test_an_alert_and_its_cancel_committed_at_the_same_moment(store):
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND locktype = 'relation'"
    threads = [
        threading.Thread(target=store.ingest, args=[data])
        for data in (alert(), cancel("c", ref("a")))
    ]
    with psycopg.connect(store.url) as gate:
        gate.execute("LOCK cap_internal.derived_lock")
        for thread in threads:
            thread.start()
        # Both have written their rows, and neither can see the other's.
        eventually(lambda: one(store, waiting) == 2)
    for thread in threads:
        thread.join()
    assert state(store, "a", 16) == "cancelled"


def test_changing_a_lifetime_changes_the_stored_periods(store):
    def hours():
        query = "SELECT ends_at - starts_at FROM cap.alert_area ORDER BY identifier"
        return [span / timedelta(hours=1) for span in column(store, query)]

    store.ingest(
        alert("a", info(expires=None)), alert("b", info(expires=None), sender="x"), alert("c")
    )
    assert hours() == [168, 168, 24]
    cli("lifetime", "2d", db=store)
    assert "6h  x" in cli("lifetime", "6h", "--sender", "x", db=store).stdout
    assert hours() == [48, 6, 24]
    store.set_lifetime(None, sender="x")
    sql(store, "UPDATE cap.alert_info SET expires = expires + '1 hour'")
    assert hours() == [48, 48, 25]


def test_a_chain_is_followed_both_ways_and_through_expired_references(store):
    store.ingest(
        alert("1", sent=hour(1)),
        alert("2", sent=hour(2)),
        alert(
            "3",
            info(parameter=("expiredReferences", ref("1", hour(1)))),
            sent=hour(3),
            msgType="Update",
            references=ref("2", hour(2)),
        ),
        cancel("4", "3", hour(4)),
        alert("unrelated"),
        alert("heartbeat", status="System", references=f"{ref('unrelated')} {ref('1', hour(1))}"),
    )
    for start in "1234":
        assert column(store, "SELECT identifier FROM cap.alert_chain(%s)", start) == list("1234")
    assert [state(store, name, 5) for name in "1234"] == [
        "superseded",
        "superseded",
        "cancelled",
        "notice",
    ]
    shown = cli("show", "3", db=store).stdout
    assert (
        "cancelled. Cancelled at 2022-02-19 04:00 UTC by 4." in shown and "(this message)" in shown
    )
    assert "[reference-malformed]" in cli("show", "4", db=store).stdout


def test_prune_never_brings_an_alert_back(store):
    cancelled, late = alert("a", info(expires=FOREVER)), alert("late", info(expires=FOREVER))
    store.ingest(cancelled, cancel("c", f"{ref('a')} {ref('late')}"), alert("old"))
    store.ingest(alert("lasting", info(expires=FOREVER, area=area(circle="1,1 1"))), b"junk")
    assert (
        "Would delete 3 alerts"
        in cli("prune", "--before", "2023-01-01", "--dry-run", db=store).stdout
    )
    assert len(found(store)) == 4
    assert store.prune("now") == capstore.PruneReport(3, 1)
    assert found(store) == ["lasting"]
    assert one(store, "SELECT count(*) FROM cap.footprint") == 1
    assert store.ingest(cancelled, late).stored == 2
    store.set_lifetime("1d")
    assert found(store, active=True) == ["lasting"]
    with pytest.raises(capstore.UsageError, match="future"):
        store.prune(FOREVER)


def test_a_pruned_alert_that_returns_is_still_replaced(store):
    first = alert("a", info(expires=FOREVER))
    store.ingest(
        first,
        alert("u", info(expires=FOREVER), sent=hour(15), msgType="Update", references=ref("a")),
    )
    assert store.prune("2023-01-01").alerts == 1
    store.ingest(first)
    assert found(store, active=True, sender=SENDER) == ["u"]
