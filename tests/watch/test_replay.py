import json
import random
from collections import defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
import shapely
from lxml import etree

import capstore
from capstore.common.words import catalogue
from capstore.watch import notice
from capstore.watch.prose import unwrap
from tests.support.alerts import alert, cancel, hour, info, ref
from tests.support.chains import expected_chains
from tests.support.checks import cli, one
from tests.support.places import ROOT, met_alerts

WATCH = '[[watch]]\nname = "w"\nplaces = "places.csv"\ntimezone = "Europe/Oslo"\n'
MESSAGES = [
    alert("a", info(effective=hour(12), expires=hour(20), severity="Minor"), sent=hour(1)),
    *(
        alert(
            name,
            info(effective=hour(12), expires=hour(20)),
            sent=hour(sent),
            msgType="Update",
            references=ref(last, hour(sent - 1)),
        )
        for name, last, sent in (("b", "a", 2), ("c", "b", 3))
    ),
    cancel("d", ref("c", hour(3)), hour(15)),
]


@pytest.fixture
def file(store, tmp_path):
    store.ingest(*MESSAGES)
    (tmp_path / "places.csv").write_text("name,lat,lon\nDepot,60.5,10.5\nFar,0,0\n")

    def write(keys=""):
        (tmp_path / "w.toml").write_text(WATCH + keys)
        return tmp_path / "w.toml"

    return write


def replayed(store, path, **span):
    (found,) = capstore.replay_watches(path, url=store.url, **span)
    return [(x["at"], x["change"], x["alert"]["identifier"]) for x in found.messages]


def test_each_message_is_told_as_it_was_known_then(store, file):
    lines = cli("watches", "replay", file(), "--json", db=store).stdout.splitlines()
    told = list(map(json.loads, lines))
    assert [(x["at"], x["change"], x.get("changes")) for x in told] == [
        (hour(1), "started", None),
        (hour(2), "updated", ["raised"]),
        (hour(3), "updated", []),
        (hour(15), "ended", None),
    ]
    # The first was replaced an hour later, which nobody could know yet.
    assert (told[0]["alert"]["state"], told[0]["alert"]["ends_at"]) == ("pending", hour(20))
    assert one(store, "SELECT count(*) FROM cap.outbox") == 0


def test_the_watchs_keys_and_the_span_apply(store, file):
    ending = hour(15), "ended", "c"
    assert replayed(store, file('state = "active"')) == [(hour(12), "started", "c"), ending]
    quiet = replayed(store, file('notify = "A_VARIABLE_THAT_IS_NOT_SET"'))
    assert [time for time, _, _ in quiet] == [hour(1), hour(2), hour(15)]
    # In Oslo, 03:00 is hour 2.
    span = {"since": "2022-02-19 03:00", "until": "2022-02-19 04:00"}
    assert replayed(store, file(), **span) == [(hour(2), "updated", "b")]


def test_it_ends_with_counts_by_place_and_month(store, file):
    lines = cli("watches", "replay", file(), db=store).stdout.splitlines()
    assert "2022-02-19 03:00  updated (raised)" in lines[3]
    assert [line.split() for line in lines[-2:]] == [
        ["Place", "Month", "Started", "Updated", "Ended"],
        ["Depot", "2022-02", "1", "2", "1"],
    ]


def norway_without_a_database(points):
    """For each place and chain: the span in which each message that covers it is current."""
    roots = {root.findtext("{*}identifier"): root for root in map(etree.fromstring, met_alerts())}
    sent = {name: datetime.fromisoformat(root.findtext("{*}sent")) for name, root in roots.items()}
    ends = defaultdict(list)
    for name, root in roots.items():
        for reference in (root.findtext("{*}references") or "").split():
            ends[reference.split(",")[1]].append(sent[name])
    chains = expected_chains(met_alerts())
    chain_of = {name: head for head, names in chains.items() for name in names}
    tree, spans = shapely.STRtree(points), defaultdict(dict)
    for name, root in roots.items():
        first = root.find("{*}info")
        levels = [x.findtext("{*}value") for x in first.findall("{*}parameter")]
        is_green = first.findtext("{*}severity") == "Minor" and any("; green" in x for x in levels)
        is_clear = is_green or first.findtext("{*}responseType") == "AllClear"
        end = min([datetime.fromisoformat(first.findtext("{*}expires")), *ends[name]])
        if root.findtext("{*}msgType") == "Cancel" or is_clear or end <= sent[name]:
            continue
        ring = [
            tuple(map(float, x.split(",")))[::-1] for x in first.findtext(".//{*}polygon").split()
        ]
        surface = shapely.make_valid(shapely.Polygon(ring), method="structure")
        for place in (
            tree.query(surface, "intersects") if root.findtext("{*}status") == "Actual" else ()
        ):
            spans[f"p{place}", chain_of[name]][name] = sent[name], end
    return spans, chain_of


@pytest.mark.slow
def test_norway_for_50_places_agrees_with_a_calculation_without_a_database(met, tmp_path):
    dice, points = random.Random(2), []
    for data in dice.sample(met_alerts(), 50):
        ring = etree.fromstring(data).findtext(".//{*}polygon").split()
        inside = shapely.MultiPoint([tuple(map(float, x.split(",")))[::-1] for x in ring]).centroid
        points.append(shapely.Point(round(inside.x, 5), round(inside.y, 5)))
    rows = "".join(f"p{at},{point.y},{point.x}\n" for at, point in enumerate(points))
    (tmp_path / "places.csv").write_text(f"name,lat,lon\n{rows}")
    (tmp_path / "w.toml").write_text(WATCH)
    (found,) = capstore.replay_watches(tmp_path / "w.toml", url=met.url)
    spans, chain_of = norway_without_a_database(points)
    told = defaultdict(list)
    for data in found.messages:
        for place in data["places"]:
            key = place, chain_of[data["alert"]["identifier"]]
            told[key].append((datetime.fromisoformat(data["at"]), data["change"]))
    assert told.keys() == spans.keys() and len(spans) > 2000
    for key, messages in spans.items():
        expected, before = [], set()
        for moment in sorted({time for span in messages.values() for time in span}):
            now = {name for name, (start, end) in messages.items() if start <= moment < end}
            if now - before or not now:
                expected.append(
                    (moment, "updated" if now and before else "started" if now else "ended")
                )
            before = now
        # Where two messages of a chain overlap, the end of one may be told too.
        extra = set(told[key]) - set(expected)
        assert [item for item in told[key] if item not in extra] == expected
        assert all(change == "updated" and len(messages) > 1 for _, change in extra)


@pytest.mark.slow
def test_the_notice_in_the_manual_is_a_real_one(met, tmp_path):
    (tmp_path / "places.csv").write_text("name,lat,lon\nTrondheim,63.43,10.40\n")
    (tmp_path / "w.toml").write_text(WATCH + 'language = "en"')
    span = {"since": "2022-01-11 11:00", "until": "2022-01-11 12:00"}
    (found,) = capstore.replay_watches(tmp_path / "w.toml", url=met.url, **span)
    (data,) = found.messages
    at = datetime.fromisoformat(data["at"])
    title, text, _ = notice.write(data, ZoneInfo("Europe/Oslo"), catalogue(), at)
    for key in "instruction", "web", "headline", "description":
        text = text.replace(unwrap((data | data["alert"])[key]), f"[{key}]")
    assert f"```text\n{title}\n\n{text}\n```" in (ROOT / "docs/notices.md").read_text()
