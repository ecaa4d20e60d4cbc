"""Which replies count as lists, and when they withdraw. Times are minutes; alerts are made up."""

import json
from email.utils import format_datetime

import pytest

from capstore import UsageError
from capstore.polling.judging import judge
from tests.support.alerts import SENDER, SQUARE, feed, ref
from tests.support.checks import found, sql
from tests.support.clock import START, at
from tests.support.issuer import warning
from tests.support.server import atom, reply, with_etag

A, B = warning("a"), warning("b")
MANY = [warning(f"m{number}") for number in range(6)]


def record(name):
    place = {"areaDesc": "Somewhere", "polygon": [SQUARE]}
    details = {"event": "Flood", "category": ["Met"], "expires": at(600), "area": [place]}
    details |= {"urgency": "Expected", "severity": "Severe", "certainty": "Likely"}
    head = {"identifier": name, "sender": SENDER, "sent": at(-10), "status": "Actual"}
    return {"alert": head | {"msgType": "Alert", "scope": "Public", "info": [details]}}


def unusable(name):
    return warning(name).replace(at(-10).encode(), b"just now")


def as_json(**top):
    return json.dumps(top).encode()


def rss(title):
    item = f"<item><title>{title}</title></item>"
    return f"<rss><channel><title>Made up</title>{item}</channel></rss>".encode()


def test_stale_replies_neither_withdraw_nor_revive(issuer):
    old = feed(at(-5), A)
    issuer.poll(0, old)
    issuer.poll((1, 2), feed(at(1), B))
    report = issuer.poll((3, 4), old)
    assert issuer.active() == ["b"] and issuer.withdrawn() == {"a": 1}
    assert (report.lists, report.problems[0].code) == (0, "no-list")
    (trouble,) = issuer.source().troubles
    assert (trouble.kind, trouble.since.isoformat()) == ("no-list", at(3))
    assert "127.0.0.1" not in trouble.text
    issuer.poll(5, feed(at(1), B))
    assert issuer.troubles() == []


def test_last_modified_dates_a_reply_that_has_no_time(issuer):
    def dated(minute, *alerts):
        time = format_datetime(START.fromisoformat(at(minute)), usegmt=True)
        return reply(feed(None, *alerts), Last_Modified=time)

    issuer.poll(0, dated(0, A))
    issuer.poll((1, 2), dated(-5))
    assert issuer.active() == ["a"]
    issuer.poll((3, 4), dated(3))
    assert issuer.withdrawn() == {"a": 3}


def test_no_list_withdraws_what_was_sent_after_its_own_time(issuer):
    issuer.poll(5, feed(at(0), warning("late", 4), A))
    # The later polls get a 304.
    issuer.poll((6, 7, 8), with_etag(feed(at(1))))
    assert issuer.active() == ["late"]
    issuer.poll((9, 10), feed(at(9)))
    assert issuer.withdrawn() == {"a": 6, "late": 9}


def test_a_feed_that_never_moves_its_time_still_withdraws(issuer):
    issuer.poll(0, feed(at(-9000), A))
    issuer.poll((1, 2), feed(at(-9000)))
    assert issuer.withdrawn() == {"a": 1}


def test_an_alert_that_only_a_stale_reply_brought_ends_too(issuer):
    issuer.poll(0, feed(at(0), A))
    issuer.poll(1, feed(at(-5), A, B))
    assert issuer.active() == ["a", "b"]
    issuer.poll((2, 3), feed(at(0), A))
    assert issuer.withdrawn() == {"b": 2}


def test_a_list_dated_in_the_future_is_refused(issuer, store):
    issuer.poll(0, feed(at(0), A))
    issuer.poll((1, 2), feed(at(120)))
    assert (issuer.active(), issuer.troubles()) == (["a"], ["no-list"])
    assert store.ingest(feed(at(120)), name="x", complete=True).lists == 0
    with pytest.raises(UsageError, match="in the future"):
        store.ingest(feed(None), name="x", complete=True, as_of=at(120))
    # Nor does it make the sound ones that follow look stale.
    issuer.poll((3, 4), feed(at(3)))
    assert issuer.withdrawn() == {"a": 3}


def test_withdrawals_go_on_once_the_databases_clock_is_put_right(issuer):
    issuer.poll((0, 300), feed(None, A))
    issuer.poll((2, 3), feed(None, B))
    assert issuer.active() == ["b"] and issuer.withdrawn() == {"a": 2}


NO_LISTS = {
    as_json(status=503, title="Service Unavailable", features=[]): "error",
    as_json(success=False, warnings=[]): "error",
    as_json(error="down", warnings=[]): "error",
    as_json(errors=["one region is missing"], warnings=[record("b")]): "error",
    rss("Our feed is down for maintenance"): "error",
    b"<!DOCTYPE html><html><body>Back soon</body></html>": "error",
    b"<Envelope><Body><Fault/></Body></Envelope>": "error",
    b"{}": "error",
    feed(None, warning("cut"))[:-40]: "no-list",
    feed(None)[:-7]: "no-list",
    as_json(warnings=[record("b"), record("c")])[:-30]: "no-list",
    feed(at(900)): "no-list",
}
LISTS = [
    feed(None),
    as_json(features=[]),
    as_json(status=200, success=True, error=None, warnings=[]),
    rss("Road closed for maintenance"),
    as_json(warnings=[record("b"), {"alert": None}]),
    feed(None, B, unusable("c")),
]


def test_error_bodies_are_no_lists_and_a_dry_judgement_agrees(issuer):
    issuer.poll(0, feed(None, A))
    for minute, body in enumerate([*NO_LISTS, *LISTS], 1):
        assert judge(body, "http://localhost/", now=START).kind == NO_LISTS.get(body, "list"), body
        assert issuer.poll(minute, body).lists == (body in LISTS), body
        troubles = issuer.troubles()
        assert troubles == ["no-list"] if body in NO_LISTS else "no-list" not in troubles, body
    assert issuer.withdrawn()["a"] == len(NO_LISTS) + 1


def test_an_unusable_record_ends_nothing_but_lets_others_end(issuer):
    issuer.poll(0, feed(None, A, B))
    issuer.poll((1, 2), feed(None, unusable("b")))
    assert issuer.active() == ["b"] and issuer.troubles() == ["rejected"]
    issuer.poll(3, feed(None, warning("b", -5)))
    assert issuer.troubles() == []


def test_a_rejected_alert_is_trouble_only_while_it_may_be_live(issuer):
    issuer.poll(0, feed(None, warning("a", until=30)), senders="other")
    assert issuer.troubles() == ["rejected"] and issuer.source().rejected == 1
    issuer.poll(31, senders="other")
    assert issuer.troubles() == []


def test_a_source_that_was_tried_once_is_not_in_trouble_for_ever(issuer):
    issuer.poll(0, b"<html>Sorry</html>")
    assert issuer.troubles() == ["no-list"]
    issuer.clock.set(61)
    assert issuer.troubles() == []


def test_a_reused_identifier_holds_only_the_message_that_the_entry_gives(issuer):
    def listed(minute, sent, severity):
        issuer.routes["/w"] = warning("w", sent, until=None, severity=severity)
        return atom("/w", updated=at(minute)).replace(b"urn:/w", b"w")

    issuer.poll(0, listed(0, -10, "Extreme"), revise=True)
    issuer.poll((1, 2), listed(1, 1, "Minor"), revise=True)
    assert issuer.active("severity") == ["Minor"]
    issuer.poll((3, 4), atom(), revise=True)
    # While the link of the identifier's next use fails, the earlier uses stay withdrawn.
    issuer.routes["/other"] = reply(status=404)
    issuer.poll((5, 6), atom("/other").replace(b"urn:/other", b"w"), revise=True)
    assert issuer.active() == []
    issuer.poll(7, listed(7, 7, "Moderate"), revise=True)
    assert issuer.active("severity") == ["Moderate"]


def test_a_mass_drop_waits_and_keeps_its_time(issuer):
    issuer.poll(0, feed(None, *MANY))
    report = issuer.poll((1, 2, 15), feed(None, *MANY[:2]))
    assert (len(issuer.active()), report.held_off) == (6, 4)
    assert issuer.troubles() == ["held-off"]
    issuer.poll(16)
    assert issuer.withdrawn() == dict.fromkeys(["m2", "m3", "m4", "m5"], 1)
    assert issuer.troubles() == []


def test_a_mass_drop_that_is_over_in_time_withdraws_nothing(issuer, caplog):
    issuer.poll(0, feed(None, *MANY))
    issuer.poll(1, feed(None))
    issuer.run(2, x="/list")
    assert "source x: 6 withdrawals held off" in caplog.text
    issuer.poll((10, 20), feed(None, *MANY))
    assert (issuer.withdrawn(), issuer.troubles()) == ({}, [])


@pytest.mark.parametrize(
    ("before", "after", "more"),
    [
        (MANY, MANY[:3], ""),
        (MANY[:4], [], ""),
        ([*MANY[:4], warning("over", until=0.5)], [], ""),
        (MANY, [], "hold-off = 0"),
    ],
    ids=["half", "four", "four unexpired", "turned off"],
)
def test_other_drops_do_not_wait(issuer, before, after, more):
    issuer.routes["/list"] = feed(None, *before)
    issuer.run(0, more, x="/list")
    issuer.routes["/list"] = feed(None, *after)
    issuer.run((1, 2), more, x="/list")
    assert len(issuer.active()) == len(after)


def test_a_withdrawal_waits_while_a_new_entry_cannot_be_fetched(issuer):
    issuer.routes |= {"/a": A, "/b": B}
    issuer.poll(0, atom("/a", "/b"))
    issuer.poll((1, 2), atom("/update", "/b"))
    assert (issuer.active(), issuer.troubles()) == (["a", "b"], ["unfetched"])
    issuer.routes["/update"] = warning("u", 1, msgType="Update", references=ref("a", at(-10)))
    issuer.poll(10)
    assert (issuer.active(), issuer.troubles()) == (["b", "u"], [])
    issuer.poll((40, 41, 54), atom("/update", "/never"))
    assert issuer.active() == ["b", "u"]
    issuer.poll(55)
    assert (issuer.withdrawn()["b"], issuer.troubles()) == (40, ["unfetched"])
    # An entry that has failed for long holds nothing up.
    issuer.poll((70, 71), atom("/never"))
    assert issuer.withdrawn()["u"] == 70


@pytest.mark.parametrize("ending", ["fetched", "dropped", "a day old"])
def test_a_link_that_fails_is_trouble_for_any_feed(issuer, ending):
    def poll(minutes):
        issuer.poll(minutes, complete=False)
        return issuer.troubles()

    issuer.routes |= {"/a": A, "/list": with_etag(atom("/a", "/b"))}
    # The second poll gets a 304, and the third an error. Neither says that the entry has gone.
    assert poll(0) == poll(5) == ["unfetched"]
    listed, issuer.routes["/list"] = issuer.routes["/list"], reply(status=404)
    assert poll(10) == ["unfetched"]
    issuer.routes["/list"] = atom("/a") if ending == "dropped" else listed
    issuer.routes |= {"/b": B} if ending == "fetched" else {}
    assert poll(1441 if ending == "a day old" else 80) == []


def test_a_missed_bulletin_leaves_nothing_in_force(issuer):
    issuer.poll(0, warning("first", until=None))
    third = {"msgType": "Update", "references": ref("second", at(0)), "responseType": "AllClear"}
    issuer.poll((5, 6), warning("third", 4, until=None, **third))
    assert issuer.active() == []


def test_what_is_listed_past_its_expiry_lasts_under_ignore_expires(issuer, store):
    store.set_convention("ignore-expires", True)
    issuer.poll((0, 360), feed(None, warning("fire", until=10)))
    assert issuer.active() == ["fire"]
    issuer.poll((361, 362), feed(None))
    assert issuer.withdrawn() == {"fire": 361}


def test_prune_thins_old_lists_and_changes_no_answer(issuer, store):
    def counts():
        tables = "cap.listing", "cap.source_list"
        return [sql(store, f"SELECT count(*) FROM {table}")[0][0] for table in tables]

    lasting, short = warning("lasting", until=10**6), warning("short", until=100)
    issuer.clock.set(30_000)
    lists = {0: [lasting, short, warning("kept", until=10**6)], 1: [warning("kept", until=10**6)]}
    for day in range(8):
        store.ingest(feed(at(day * 60), *lists[min(day, 1)]), name="x", complete=True)
    assert counts() == [3, 8]
    assert store.prune(at(29_000), dry_run=True).alerts == 2 and counts() == [3, 8]
    store.prune(at(29_000))
    assert counts() == [2, 5]
    store.ingest(lasting)
    store.rebuild()
    assert found(store, active=True) == ["kept"] and issuer.withdrawn() == {"lasting": 60}
