"""Sources that overlap, revise, are retired or are renamed. Times are minutes."""

import json

import pytest

import capstore
from tests.support.alerts import feed
from tests.support.checks import cli, found
from tests.support.clock import at
from tests.support.issuer import warning
from tests.support.server import atom, reply, with_etag

pytestmark = pytest.mark.slow

A, B = warning("a", until=None), warning("b", until=None)
REVISE = "revise = true"


def fire(severity):
    return warning("fire", severity=severity)


@pytest.fixture
def both(issuer):
    """Two sources have listed a, and only `state` goes on answering. It has dropped a."""
    issuer.routes |= {"/all": feed(None, A), "/part": feed(None, A)}
    issuer.run(0, national="/all")
    issuer.run(1, national="/all", state="/part")
    issuer.routes |= {"/all": reply(status=404), "/part": feed(None)}
    issuer.run((2, 3), national="/all", state="/part")
    assert issuer.active() == ["a"]
    return issuer


def test_a_source_that_leaves_its_file_holds_nothing(both):
    both.run(4, state="/part")
    assert both.withdrawn() == {"a": 2} and both.source("national").retired


def test_a_retired_source_holds_nothing_until_it_lists_again(both, store):
    store.retire_source("national")
    assert both.withdrawn() == {"a": 2}
    both.routes["/all"] = feed(None, A)
    both.run(5, national="/all", state="/part")
    assert both.active() == ["a"] and not both.source("national").retired


def test_a_silent_source_holds_nothing_after_an_hour(both):
    both.run(61, national="/all", state="/part")
    assert both.active() == ["a"]
    both.run(62, national="/all", state="/part")
    assert both.withdrawn() == {"a": 2}


def test_a_slow_source_is_silent_only_after_three_turns(issuer, store):
    issuer.routes["/all"] = feed(None, A)
    issuer.file.write_text(
        f'[[source]]\nname = "slow"\nurl = "{issuer.server.url}/all"\ncron = "0 */2 * * *"\n'
        'complete = true\ntimezone = "UTC"'
    )
    capstore.run(issuer.file, url=store.url, once=True)
    issuer.poll(1, feed(None, A))
    issuer.poll((2, 3, 359), feed(None))
    assert issuer.active() == ["a"]
    issuer.poll(361)
    assert issuer.active() == []


def test_retiring_the_only_source_ends_nothing(issuer, store):
    issuer.poll(0, feed(None, A))
    store.retire_source("x")
    assert issuer.active() == ["a"]


def test_source_selects_all_that_it_brought_or_listed_but_deletes_only_its_own(issuer, store):
    store.ingest(A, B, warning("c"), name="first")
    store.ingest(A, name="again")
    issuer.poll(0, feed(None, "b", warning("own")))
    assert [found(store, source=name) for name in ("again", "x")] == [["a"], ["b", "own"]]
    assert store.delete(capstore.Filters(source=["again", "x"])).alerts == 1
    assert found(store) == ["a", "b", "c"]
    assert [item.name for item in store.sources()] == ["first"]


@pytest.mark.parametrize("path", ["/list", "/moved"])
def test_a_source_that_is_renamed_in_its_file_goes_on(issuer, path):
    issuer.routes["/list"] = feed(None, A, B, fire("Minor"))
    issuer.run(0, REVISE, old="/list")
    issuer.routes[path] = feed(None, A, fire("Extreme"))
    issuer.run(1, REVISE, new=path)
    issuer.routes[path] = feed(None, fire("Extreme"))
    issuer.run((2, 3), REVISE, new=path)
    # At another address it may cover another region, and b was never in its lists.
    assert issuer.withdrawn() == {"a": 2} | ({"b": 1} if path == "/list" else {})
    assert "Extreme" in issuer.active("severity") and issuer.source("new").conflicts == 0


def test_rename_hands_on_alerts_and_lists(issuer, store):
    issuer.poll(0, feed(None, A, B, fire("Minor")), name="old")
    issuer.poll((1, 2), feed(None, A, fire("Extreme")), revise=True)
    assert issuer.troubles() == ["conflict"] and issuer.withdrawn() == {}
    with pytest.raises(capstore.UsageError, match="don't all come before"):
        store.rename_source("x", "old")
    store.rename_source("old", "x")
    assert issuer.withdrawn() == {"b": 1}
    issuer.poll(3, revise=True)
    assert issuer.active("severity") == ["Extreme", "Severe"] and issuer.troubles() == []
    assert [item.name for item in store.sources()] == ["x"]
    with pytest.raises(capstore.UsageError, match="No source is named"):
        store.retire_source("old")


def test_a_narrowed_address_withdraws_the_rest(issuer):
    issuer.routes |= {"/wide": feed(None, A, B), "/narrow": feed(None, A)}
    issuer.run(0, x="/wide")
    issuer.run((1, 2), x="/narrow")
    assert issuer.withdrawn() == {"b": 1}


@pytest.mark.parametrize("is_linked", [False, True])
def test_revising_after_a_trial_and_bytes_that_come_back(issuer, store, is_linked):
    def serve(severity):
        issuer.routes["/fire"] = fire(severity)
        return atom("/fire") if is_linked else feed(None, fire(severity))

    issuer.poll(0, serve("Minor"), name=None, complete=False)
    for minute, severity in enumerate(["Extreme", "Minor", "Extreme"], 1):
        assert issuer.poll(minute, serve(severity), revise=True).revised == 1
        assert issuer.active("severity") == [severity]
    # A replay is no fresh poll.
    replayed = fire("Minor") if is_linked else serve("Minor")
    assert store.ingest(replayed, name="x", revise=True).duplicate == 1


def test_a_stale_reply_revises_nothing(issuer):
    issuer.poll(0, feed(at(-2), fire("Minor")), revise=True)
    issuer.poll(1, feed(at(1), fire("Extreme")), revise=True)
    for minute, severity in (2, "Minor"), (3, "Moderate"):
        issuer.poll(minute, feed(at(-1), fire(severity)), revise=True)
        assert issuer.active("severity") == ["Extreme"]


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_304_hides_no_revision_that_has_become_allowed(issuer, store, is_linked):
    issuer.poll(0, feed(None, fire("Minor")), path="/other", name="other")
    issuer.routes["/fire"] = with_etag(fire("Extreme"))
    listed = atom("/fire") if is_linked else feed(None, fire("Extreme"))
    assert issuer.poll(1, with_etag(listed), revise=True).conflict == 1
    store.retire_source("other")
    issuer.poll(2, revise=True)
    assert issuer.active("severity") == ["Extreme"]


def test_the_command(issuer, store):
    issuer.poll(0, feed(at(0), A, warning("over", until=-1)))
    issuer.poll(5, feed(at(-5)))
    assert cli("sources", db=store).stdout.splitlines()[:4] == [
        "x",
        "  2 alerts, 1 current",
        "  Last poll 2022-02-19 12:05 UTC",
        "  Last list 2022-02-19 12:00 UTC, with 2 alerts",
    ]
    cli("sources", "rename", "x", "y", db=store)
    cli("sources", "retire", "y", db=store)
    (shown,) = json.loads(cli("sources", "list", "--json", db=store).stdout)
    assert (shown["name"], shown["retired"], shown["troubles"]) == ("y", True, [])
