"""Counts and hours, with made-up alerts and against the Norway archive."""

import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest

from capstore import Filters
from tests.support import norway
from tests.support.alerts import FOREVER, alert, area, cancel, hour, info, ref
from tests.support.checks import cli, load_boxes, on_terminal, sql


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
        | {"hours_covered": 18, "days_covered": 2, "lead_hours": 0}
    ]
    assert "█" * 5 in on_terminal("stats", "--by", "sender", db=store)[1]


def covered(store, by=(), **filters):
    found = store.stats(Filters(**filters), by=by)
    return [(*item.group.values(), item.hours_covered, item.days_covered) for item in found]


def test_by_hazard_and_level_with_overlaps_counted_once(store):
    store.ingest(
        alert("gale", info(event="Gale at sea", severity="Moderate", expires=hour(20))),
        alert("wind", info(event="Wind", expires=hour(24)), sent=hour(18)),
        alert("flood", info(event="Flood", expires=hour(50)), sent=hour(47)),
        cancel("end", ref("flood", hour(47)), hour(49)),
    )
    assert figures(store, "hazard", hazard="wind")[0] == ("wind", 2, 2, 14)
    assert sorted(covered(store, "hazard"), key=str) == [
        ("flood", 2, 2),
        ("marine", 8, 1),
        ("wind", 12, 1),
        (None, 0, 0),
    ]
    assert covered(store, "level") == [("orange", 8, 3), ("yellow", 8, 1), (None, 0, 0)]
    assert covered(store, timezone="Europe/Oslo") == [(14, 3)]
    assert covered(store, timezone="-02:00") == [(14, 2)]


def test_covered_time_is_that_of_the_span_whenever_the_warning_was_sent(store):
    store.ingest(alert("a", info(expires=hour(60))))
    day = {"since": hour(24), "until": hour(48)}
    assert (figures(store, **day), covered(store, **day)) == ([(0, 0, 0)], [(24, 1)])
    assert covered(store, "day", **day) == [covered(store, "day")[1]] == [("2022-02-20", 24, 1)]
    assert figures(store, until=hour(24)) == [(1, 1, 48)]
    assert covered(store, until=hour(24)) == [(12, 1)]
    assert covered(store, until=hour(24), whole_chains=True) == [(48, 3)]
    assert covered(store, text="storm", **day) == [(24, 1)]
    assert covered(store, text="flood", **day) == covered(store, since=hour(60)) == [(0, 0)]


def test_an_open_warning_counts_until_now_and_stray_dates_do_no_harm(store):
    sent = (datetime.now(UTC) - timedelta(hours=100)).isoformat(timespec="seconds")
    store.ingest(
        alert("open", info(expires=FOREVER), sent=sent),
        alert("future", info(expires=FOREVER), sent="2098-01-01T00:00:00+00:00"),
        alert("old", info(expires="1901-01-01T02:00:00+00:00"), sent="1901-01-01T00:00:00+00:00"),
        alert("last", sent="9000-06-01T00:00:00+00:00"),
    )
    assert covered(store)[0][0] == pytest.approx(102, abs=0.2)
    years = covered(store, "year")
    assert [years[0], *years[-2:]] == [("1901", 2, 1), ("2098", 0, 0), ("9000", 0, 0)]


@pytest.mark.parametrize(
    ("zone", "first", "hours"),
    [
        ("Europe/Oslo", "2022-03-26T00:00:00+01:00", [24, 23, 1]),
        # Midnight comes twice, and then not at all; and Samoa skipped a day.
        ("America/Havana", "2021-11-06T00:00:00-04:00", [24, 24]),
        ("America/Havana", "2022-03-12T00:00:00-05:00", [24, 23, 1]),
        ("Pacific/Apia", "2011-12-29T00:00:00-10:00", [24, 24]),
    ],
)
def test_days_follow_the_clocks(store, zone, first, hours):
    end = datetime.fromisoformat(first) + timedelta(hours=48)
    store.ingest(alert("a", info(expires=end.isoformat()), sent=first))
    assert [row[1:] for row in covered(store, "day", timezone=zone)] == [(x, 1) for x in hours]
    assert covered(store, timezone=zone) == [(48, len(hours))]


def test_lead_time_is_that_of_each_first_message(store):
    def warning(name, onset, **values):
        return alert(name, info(onset=hour(onset), expires=hour(40)), **values)

    store.ingest(
        warning("moved", 22),
        warning("later", 30, msgType="Update", references=ref("moved"), sent=hour(13)),
        warning("called-off", 18),
        cancel("end", ref("called-off")),
        warning("late", 10),
        alert("no-onset", info(effective=hour(13))),
        warning("drill", 39, status="Exercise"),
    )

    def lead(**filters):
        return store.stats(Filters(**filters))[0].lead_time / timedelta(hours=1)

    names = "later", "called-off", "late", "no-onset"
    assert [lead(identifier=name) for name in names] == [10, 6, -2, 1]
    assert (lead(), lead(status="all")) == (3.5, 6)
    median = "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY lead_time) FROM cap.chain"
    assert sql(store, median) == [(timedelta(hours=6),)]


def test_geocodes_have_names(store):
    def warning(name, called, *codes):
        place = area(areaDesc=called, geocode=[("ZONE", code) for code in codes])
        return alert(name, info(area=place))

    load_boxes(store, "ZONE", {"1": (0, 0, 1, 1)})
    sql(store, "UPDATE cap.boundary SET name = 'One'")
    store.ingest(
        *(warning(f"both-{at}", "The coast", "2", "3") for at in range(3)),
        warning("a", "Parts of one", "1"),
        warning("b", "Two", "2"),
        warning("c", "Two", "2"),
    )
    names = {item.group["geocode"]: item.name for item in store.stats(by="geocode")}
    assert names == {"ZONE=1": "One", "ZONE=2": "(Two)", "ZONE=3": "(The coast)"}
    assert cli("stats", "--by", "geocode", "--format", "csv", db=store).stdout.splitlines()[:2] == [
        "geocode,alerts,chains,hours,hours_covered,days_covered,lead_hours,name",
        "ZONE=2,5,5,120.0,24.0,2,0.0,(Two)",
    ]


def test_norway_agrees_with_a_count_that_uses_no_database(met):
    groups = defaultdict(list)
    for row in norway.rows():
        groups[row.severity].append(row)
    assert {row[0]: row[1:] for row in figures(met, "severity")} == {
        key: pytest.approx(norway.figures(some)) for key, some in groups.items()
    }
