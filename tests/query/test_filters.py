import csv
import io
import json
from datetime import UTC, date, datetime

import pytest

import capstore
from capstore.common.times import parse_time
from tests.support.alerts import FOREVER, SQUARE, alert, area, cancel, info, ref
from tests.support.checks import NOON, cli, exported, found


@pytest.fixture(scope="module")
def stocked(cluster):
    store = cluster.store()
    flood = {
        "event": "Flash Flood",
        "severity": "Minor",
        "area": area(areaDesc="Tromsø", circle="0,0 10"),
    }
    store.ingest(
        alert(
            "two",
            info(
                language="en-GB",
                severity="Extreme",
                eventCode=("SAME", "TOR"),
                headline="Rivers are flooding",
            ),
            info(language="fr-CA", severity="Extreme", event="Tempête"),
            info(language="en-GB", **flood),
            incidents='"big one" other',
        ),
        alert(
            "old",
            info(certainty="Very Likely", category="Geo", urgency="Past"),
            version="1.0",
            scope=None,
            sender="Other",
            sent="2022-02-18T12:00:00+00:00",
        ),
        alert(
            "seam",
            info(severity="Moderate", headline="台風警報です", area=area(circle="0,179.9 5")),
        ),
        alert("unplaced", info(severity="Unknown", area=area(geocode=("FIPS6", "006037")))),
        alert("test", status="Test"),
        alert("secret", info(expires=FOREVER), scope="Private", addresses="x"),
        cancel("cancel", ref("test")),
    )
    return store


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({}, "cancel old seam secret test two unplaced"),
        ({"active": True}, "secret"),
        ({"at": NOON}, "old seam secret two unplaced"),
        ({"at": NOON, "status": "test"}, "test"),
        ({"at": "2022-02-19 12:30", "timezone": "Europe/Oslo"}, "old"),
        ({"state": "cancelled,notice"}, "cancel test"),
        ({"state": "pending", "at": date(2022, 2, 19)}, "seam secret two unplaced"),
        ({"since": "2022-02-19T15:00Z"}, "cancel"),
        ({"until": "2022-02-19 12:00"}, "old"),
        ({"point": (0, 0)}, "two"),
        ({"point": "0, 0.2"}, ""),
        ({"point": "0,0.2", "within": 15}, "two"),
        ({"point": "0,-179.9", "within": "20km"}, "seam"),
        ({"point": "0,0", "include_unplaced": True}, "cancel two unplaced"),
        ({"bbox": "179,-1,-179,1"}, "seam"),
        ({"bbox": [-179, -1, 179, 1], "at": NOON}, "two"),
        ({"point": "0,0", "severity": "Extreme"}, ""),
        ({"event": "flood", "event_code": "same=tor"}, ""),
        ({"event": "FLOOD"}, "two"),
        ({"event": "%"}, ""),
        ({"geocode": "SAME=006037"}, "unplaced"),
        ({"event_code": ["SAME=TOR", "x=y"]}, "two"),
        ({"identifier": ["old", "'; --"]}, "old"),
        ({"sender": "other"}, "old"),
        ({"incident": "big one"}, "two"),
        ({"category": "geo", "urgency": "past", "certainty": "Likely"}, "old"),
        ({"min_severity": "severe"}, "old secret test two"),
        ({"msg_type": "cancel"}, "cancel"),
        ({"scope": "private"}, "secret"),
        ({"scope": "public", "sender": "Other"}, "old"),
        ({"language": "xx", "event": "storm"}, "old seam secret test two unplaced"),
        ({"text": "river floods"}, "two"),
        ({"text": "flash TROMSØ"}, "two"),
        ({"text": "rivers tromsø"}, ""),
        ({"text": "storm -rivers", "min_severity": "Extreme"}, ""),
        ({"text": "tempête or nothing"}, "two"),
        ({"text": "警報"}, "seam"),
        ({"text": "a & ! ' ( :*"}, ""),
        ({"limit": 1}, "two"),
    ],
)
def test_filters(stocked, filters, expected):
    assert found(stocked, **filters) == expected.split()


def test_intersects(stocked, tmp_path):
    (tmp_path / "road.json").write_text('{"type": "LineString", "coordinates": [[-1, 0], [1, 0]]}')
    assert found(stocked, intersects=tmp_path / "road.json") == ["two"]


def test_one_row_each_most_severe_first(stocked):
    rows = json.loads(
        cli("query", "--at", "2022-02-19 13:00", "--format", "json", db=stocked).stdout
    )
    assert [row["severity"] for row in rows] == [
        "Extreme",
        "Severe",
        "Severe",
        "Moderate",
        "Unknown",
    ]
    assert [rows[0][key] for key in ("identifier", "sent", "state")] == [
        "two",
        "2022-02-19T12:00:00+00:00",
        "active",
    ]


def test_language_is_a_preference_that_hides_no_place(stocked):
    def events(language):
        layer = json.loads(
            exported(stocked, "geojson", {"identifier": "two", "language": language})
        )
        return [feature["properties"]["event"] for feature in layer["features"]]

    assert events("fr") == events("FR-fr") == events("de,fr") == ["Flash Flood", "Tempête"]
    assert events("de") == events("f") == ["Flash Flood", "Storm"]
    assert next(stocked.query(capstore.Filters(language="fr", limit=1))).event == "Tempête"


def test_the_command_says_what_it_assumed_and_left_out(stocked):
    result = cli("query", "--point", "60.5,10.5", "--at", "2022-02-19 13:00", db=stocked)
    assert "taken as UTC" in result.stderr and "Left out 1 unplaced alert" in result.stderr
    assert result.stdout.split("\n")[1].split()[:3] == ["Extreme", "active", "Storm"]


@pytest.mark.parametrize(
    "typed",
    [
        *(
            "2022-02-19 9:00",
            "2022-02-19T09:00:00Z",
            "2022/2/19 09:00 UTC",
            "2022-02-19 10:00 +01:00",
        ),
        *(
            "2022-02-19 04:00-0500",
            "2022-02-19 10:00 UTC+01",
            "2022-02-19-09:00",
            "20220219T090000",
        ),
    ],
)
def test_times_as_people_type_them(typed):
    assert parse_time(typed, UTC, "--at")[0] == datetime(2022, 2, 19, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("filters", "says"),
    [
        ({"at": "02/03/2022"}, "year first"),
        ({"severity": "sevre"}, "Did you mean Severe"),
        ({"point": "120,10"}, "Latitude comes first"),
        ({"point": "1"}, "takes LAT,LON"),
        ({"within": 5}, "needs --point"),
        ({"bbox": "0,5,1,4"}, "south below north"),
        ({"geocode": "006037"}, "NAME=VALUE"),
        ({"timezone": "Mars"}, "unknown"),
        ({"limit": -1}, "whole number"),
        ({"sender": ""}, "empty"),
        ({"active": True, "state": "expired"}, "only one"),
    ],
)
def test_mistakes_are_explained(stocked, filters, says):
    with pytest.raises(capstore.UsageError, match=says):
        stocked.query(capstore.Filters(**filters))


def test_alert_text_is_inert_in_csv_and_on_a_terminal(store):
    store.ingest(
        alert(
            "=1+1", info(event="@x", headline='-a,"b"\n\u009b2J\u202e', area=area(polygon=SQUARE))
        )
    )
    (row,) = csv.DictReader(io.StringIO(cli("query", "--format", "csv", db=store).stdout))
    assert [row[key] for key in ("identifier", "event")] == ["'=1+1", "'@x"]
    assert row["headline"].startswith('\'-a,"b"\n')
    for arguments in ["query"], ["query", "--format", "json"], ["show", "=1+1"]:
        assert not {"\u009b", "\u202e"} & set(cli(*arguments, db=store).stdout)
