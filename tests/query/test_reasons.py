"""What `show`, `status` and the exports say about an answer. The alerts are made up."""

import json

import pytest

import capstore
from tests.support.alerts import SQUARE, alert, area, cancel, hour, info, ref
from tests.support.checks import cli, column, exported, found, load_boxes


def test_each_info_explains_its_period_and_place(store):
    load_boxes(store, "UGC", {f"XXZ00{n}": (n, 0, n + 1, 1) for n in range(4)})
    zones = [("UGC", f"XXZ00{n}") for n in range(5)]
    store.ingest(
        alert(
            "a",
            info(parameter=("eventEndingTime", hour(54)), area=area(geocode=zones[:4])),
            info(expires=None, area=[area(geocode=zones[3:]), area(geocode=zones[4:])]),
            info(responseType="AllClear", area=area(polygon=SQUARE, circle=["1,1 1", "2,2 2"])),
            info(expires=hour(12), area=None),
        )
    )
    start = "2022-02-19 12:00 UTC"
    (shown,) = json.loads(cli("show", "a", "--json", db=store).stdout)
    assert [(item["period"], item["place"]) for item in shown["infos"]] == [
        (f"from {start} until 2022-02-21 06:00 UTC, by eventEndingTime", "placed by 4 UGC zones"),
        (
            f"from {start} until 2022-02-26 12:00 UTC, by the default lifetime",
            "1 area placed by 1 UGC zone; no boundary for 1 more; "
            "1 area unplaced, as no geocode has a boundary",
        ),
        ("never in force: its responseType is AllClear", "placed by 1 polygon and 2 circles"),
        (
            f"never in force: it would start at {start}, but lasts only until {start}, by expires",
            "unplaced, as it has no area",
        ),
    ]
    assert "  Place         placed by 4 UGC zones\n" in cli("show", "a", db=store).stdout


def test_a_missing_target_is_told_and_counted(store):
    store.ingest(
        alert("a"), alert("g"), cancel("c", f"{ref('a')} {ref('gone')}"), cancel("d", "x,g,junk")
    )
    assert [store.show(name)[0].missing_references for name in "cd"] == [[ref("gone")], []]
    assert (
        store.show("g")[0]
        .infos[0]
        .period.endswith("by d at 2022-02-19 15:00 UTC, under garbled-reference")
    )
    assert [link.identifier for link in store.show("g")[0].chain] == ["g", "d"]
    assert f"Not stored    {ref('gone')}" in cli("show", "c", db=store).stdout
    assert "1 reference to a message that is not stored" in cli("status", db=store).stdout
    store.ingest(alert("gone"))
    assert store.status().missing_references == 0


def test_underway_goes_by_the_onset(store):
    store.ingest(
        alert(
            "a", info(severity="Moderate", onset=hour(12)), info(severity="Extreme", onset=hour(20))
        ),
        alert("b"),
    )

    def lead(**filters):
        (summary,) = store.query(capstore.Filters(identifier="a", **filters))
        return summary.severity, summary.onset.hour

    assert lead(at=hour(13)) == lead(at=hour(20), underway=True) == ("Extreme", 20)
    assert lead(at=hour(13), underway=True) == ("Moderate", 12)
    assert (
        found(store, at=hour(13), underway=True) == ["a", "b"] and found(store, underway=True) == []
    )
    onsets = "SELECT extract(hour FROM onset) FROM cap.alerts_at(10.5, 60.5, %s)"
    assert column(store, onsets, hour(13)) == [20, None]
    with pytest.raises(capstore.UsageError, match="--underway selects what is in force"):
        found(store, underway=True, state="expired")


def test_the_parameter_filter(store):
    store.ingest(
        alert("a", info(parameter=("Colour", "Red=ish"))),
        alert("b", info(parameter=("Colour", "%"))),
    )
    assert found(store, parameter="colour=RED=ish") == ["a"]
    assert found(store, parameter=["colour=%", "x=y"]) == ["b"]
    assert "NAME=VALUE" in cli("query", "--parameter", "Red", db=store, code=2).stderr


def test_an_exact_language_tag_wins(store):
    store.ingest(alert("a", *(info(language=tag) for tag in ("zh-Hant", "zh", "en-GB"))))
    for wanted, given in ("zh", "zh"), ("zh-hant", "zh-Hant"), ("en", "en-GB"), ("zh-CN", "zh"):
        features = json.loads(exported(store, "geojson", {"language": wanted}))["features"]
        assert [item["properties"]["language"] for item in features] == [given]


@pytest.mark.parametrize("format", ["cap", "gml", "atom", "site"])
def test_an_export_counts_what_is_not_actual(store, tmp_path, format):
    store.ingest(alert("a"), alert("b", status="Test"))
    options = "--state", "active", "--status", "all", "--at", hour(13), "-o", tmp_path / "out"
    assert "holds 1 alert that is not Actual" in cli("export", format, *options, db=store).stderr
