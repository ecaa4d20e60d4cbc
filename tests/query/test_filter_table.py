"""A filter that is listed is never passed over: `delete` would then select everything."""

from dataclasses import dataclass, field, fields

import pytest

import capstore
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters, Joint
from tests.support.alerts import alert, area, info
from tests.support.checks import found
from tests.support.places import SAMPLES

# For each filter, a value that the made-up alert does not pass.
FAILING = {
    "active": True,
    "current": True,
    "not_event": "storm",
    "hazard": "tsunami",
    "not_hazard": "all",
    "level": "violet",
    "min_level": "red",
    "chain": 99,
    "at": "2001-01-01",
    "underway": True,
    "state": "cancelled",
    "since": "2030-01-01",
    "until": "2001-01-01",
    "point": "0,0",
    "bbox": "0,0,1,1",
    "intersects": SAMPLES.parent / "boundaries.geojson",
    **dict.fromkeys(("geocode", "event_code", "parameter"), "a=b"),
    **dict.fromkeys(("identifier", "sender", "source", "incident", "event", "text"), "other"),
    "signature": "intact",
    "category": "Fire",
    "urgency": "Past",
    "severity": "Minor",
    "min_severity": "Extreme",
    "certainty": "Observed",
    "status": "Test",
    "msg_type": "Cancel",
    "scope": "Private",
    "limit": 0,
}
# These only change what others do.
MODIFIERS = {
    "timezone": "Europe/Oslo",
    "language": "nb",
    "include_unplaced": True,
    "within": 5,
    "places_layer": "depots",
    "places_crs": "EPSG:25833",
    "whole_chains": True,
}


def test_every_filter_narrows_the_selection(store):
    assert {item.name for item in fields(Filters)} == FAILING.keys() | MODIFIERS.keys()
    store.ingest(alert("a", info(area=area(circle="-40,100 1"))))
    assert found(store) == ["a"]
    assert [name for name, value in FAILING.items() if found(store, **{name: value})] == []


@pytest.mark.parametrize("name", MODIFIERS)
def test_delete_refuses_what_selects_everything(store, name):
    store.ingest(alert())
    with pytest.raises(capstore.UsageError, match="needs"):
        store.delete(Filters(**{name: MODIFIERS[name]}))
    assert found(store) == ["a"]


def test_delete_refuses_a_filter_that_nothing_reads(store):
    @dataclass(frozen=True, kw_only=True)
    class More(Filters):
        forgotten: bool = field(default=False, metadata={"sql": Joint.TIME})

    assert Conditions(More(forgotten=True), Audience.OWNER).selects_all
    with pytest.raises(capstore.UsageError, match="needs a filter"):
        store.delete(More(forgotten=True))
