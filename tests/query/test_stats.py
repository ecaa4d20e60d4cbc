"""Counts and hours, with made-up alerts and against the Norway archive."""

import json
from collections import Counter, defaultdict
from datetime import datetime, timedelta

import pytest
from lxml import etree

from capstore import Filters
from tests.support.alerts import alert, area, cancel, hour, info, ref
from tests.support.checks import cli, on_terminal
from tests.support.places import met_alerts


def figures(store, by=(), **filters):
    found = store.stats(Filters(**filters), by=by)
    return [(*item.group.values(), item.alerts, item.chains, item.hours) for item in found]


def test_languages_and_updates_count_once(store):
    def both(expires, **values):
        place = area(geocode=[("SAME", "1"), ("SAME", "2")])
        return [
            info(language=tag, event=event, expires=hour(expires), area=place, **values)
            for tag, event in (("no", "Kuling"), ("en-GB", "Gale"))
        ]

    update = {"msgType": "Update", "references": ref("a"), "sent": hour(14)}
    store.ingest(alert("a", *both(20)), alert("b", *both(30, severity="Minor"), **update))
    store.ingest(alert("c", *both(40), **update), cancel("d", ref("c", hour(14)), hour(26)))
    store.ingest(alert("drill", *both(13), status="Test"), name="other")
    assert figures(store) == [(5, 2, 18)]
    assert figures(store, status="Test") == [(1, 1, 1)]
    assert figures(store, "event") == [("Kuling", 4, 2, 18), (None, 1, 1, 0)]
    assert figures(store, "event", language="en")[0] == ("Gale", 4, 2, 18)
    assert figures(store, "severity")[:2] == [("Severe", 3, 2, 14), ("Minor", 1, 1, 16)]
    assert figures(store, "geocode")[:2] == [("SAME=1", 4, 2, 18), ("SAME=2", 4, 2, 18)]
    assert figures(store, "day") == [("2022-02-19", 4, 2, 12), ("2022-02-20", 1, 1, 6)]
    assert [row[-1] for row in figures(store, "day", timezone="Europe/Oslo")] == [11, 7]
    assert figures(store, "month,source") == [
        ("2022-02", None, 4, 1, 18),
        ("2022-02", "other", 1, 1, 0),
    ]
    assert ("cancelled", 1, 1, 12) in figures(store, "state")
    assert figures(store, identifier="absent") == [(0, 0, 0)]
    assert json.loads(cli("stats", "--by", "year", "--json", db=store).stdout) == [
        {"year": "2022", "alerts": 5, "chains": 2, "hours": 18}
    ]
    assert "█" * 20 in on_terminal("stats", "--by", "sender", db=store)[1]


def test_norway_agrees_with_a_count_that_uses_no_database(met):
    def times(element, name):
        return [datetime.fromisoformat(x.text) for x in element.iterfind("{*}" + name)]

    roots = {x.findtext("{*}identifier"): x for x in map(etree.fromstring, met_alerts())}
    sents = {name: times(root, "sent") for name, root in roots.items()}
    ended, chain = {}, {name: {name} for name in roots}
    for name, root in roots.items():
        if root.findtext("{*}msgType") in ("Update", "Cancel"):
            for reference in (root.findtext("{*}references") or "").split():
                (_, target, named), (sent,) = reference.split(","), times(root, "sent")
                # A reference with the wrong time names only what was sent before it.
                if any(
                    own < sent or own == datetime.fromisoformat(named)
                    for own in sents.get(target, ())
                ):
                    ended[target] = min(sent, ended.get(target, sent))
                joined = chain[name] | chain.get(target, {target})
                chain.update(dict.fromkeys(joined, joined))
    alerts, chains, periods = Counter(), defaultdict(set), defaultdict(list)
    for name, root in roots.items():
        infos = root.findall("{*}info")
        for severity in {x.findtext("{*}severity") for x in infos} or {None}:
            alerts[severity] += 1
            chains[severity].add(min(chain[name]))
        if root.findtext("{*}status") != "Actual" or root.findtext("{*}msgType") == "Cancel":
            continue
        for item in infos:
            is_green = item.findtext("{*}severity") == "Minor" and b"1; green" in etree.tostring(
                item
            )
            if item.findtext("{*}responseType") != "AllClear" and not is_green:
                start = max(times(root, "sent") + times(item, "effective"))
                (end,) = times(item, "expires")
                key = item.findtext("{*}severity"), min(chain[name])
                periods[key].append((start, min(end, ended.get(name, end))))
    hours = Counter()
    for (severity, _), some in periods.items():
        reached = min(some)[0]
        for start, end in sorted(some):
            hours[severity] += max(end - max(start, reached), timedelta()) / timedelta(hours=1)
            reached = max(reached, end)
    assert {row[0]: row[1:] for row in figures(met, "severity")} == {
        key: (alerts[key], len(chains[key]), pytest.approx(hours[key])) for key in alerts
    }
