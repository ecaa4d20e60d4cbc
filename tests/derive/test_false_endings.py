"""Messages and lists that look as if they end an alert, and must not."""

import pytest

from tests.support.alerts import FOREVER, alert, cancel, feed, hour, info, ref
from tests.support.checks import found, state


def lasting(identifier="a", **values):
    return alert(identifier, info(expires=FOREVER), **values)


# Each ends the alert "a" if it is Actual.
ENDINGS = {
    "exact": lambda status: cancel("c", ref("a"), status=status),
    "wrong time": lambda status: cancel("c", ref("a", hour(11)), status=status),
    "same identifier": lambda status: alert("a", sent=hour(15), msgType="Update", status=status),
}


@pytest.mark.parametrize("pruned", [False, True], ids=["stored", "pruned"])
@pytest.mark.parametrize("kind", ENDINGS)
def test_a_test_message_ends_no_actual_alert(store, kind, pruned):
    def in_force_after(message):
        store.ingest(message)
        if pruned:
            assert store.prune(hour(100)).alerts
        store.ingest(lasting())
        store.rebuild()
        return found(store, active=True)

    assert in_force_after(ENDINGS[kind]("Test")) == ["a"]
    assert in_force_after(ENDINGS[kind]("Actual").replace(b"T15:", b"T16:")) == []


@pytest.mark.parametrize("pruned", [False, True], ids=["stored", "pruned"])
@pytest.mark.parametrize("kind", ENDINGS)
def test_a_later_alert_may_use_an_ended_identifier(store, kind, pruned):
    store.ingest(ENDINGS[kind]("Actual"))
    if pruned:
        assert store.prune(hour(100)).alerts == 1
    store.ingest(lasting(sent=hour(20)))
    assert found(store, active=True) == ["a"]


def test_an_update_that_names_itself_stays_in_force(store):
    store.ingest(lasting(msgType="Update", references=ref("a")))
    assert found(store, active=True) == ["a"]


def test_prune_spares_an_alert_while_any_info_lasts(store):
    store.ingest(alert("a", info(), info(expires=FOREVER)), alert("b"))
    assert store.prune(hour(100)).alerts == 1
    assert found(store) == ["a"]


def lists(store, *entries, **options):
    """The first list holds the entries, and two more are empty."""
    for at, listed in (13, entries), (14, ()), (15, ()):
        store.ingest(feed(hour(at), *listed), name="x", complete=True, **options)


def test_a_list_withdraws_no_alert_of_a_sender_that_it_may_not_speak_for(store):
    store.ingest(lasting("ours"), lasting("theirs", sender="other@example.net"))
    lists(store, "ours", "theirs", senders=["*@example.org"])
    assert found(store, active=True) == ["theirs"]


def test_a_list_withdraws_no_namesake_from_another_sender(store):
    store.ingest(lasting(sender="other@example.net"))
    lists(store, lasting())
    assert found(store, active=True, sender="other@example.net") == ["a"]
    assert found(store, state="withdrawn") == ["a"]


def test_an_identifier_that_left_a_list_may_be_used_again(store):
    lists(store, "a")
    store.ingest(lasting(sent=hour(20)))
    assert state(store, "a", 21) == "active"
