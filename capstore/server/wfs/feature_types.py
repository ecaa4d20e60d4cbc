"""The feature types: a layer, and the time that it shows unless a request says otherwise."""

from dataclasses import replace
from datetime import tzinfo
from typing import Literal, NamedTuple

from capstore.errors import UsageError
from capstore.query.paging import LayerConditions
from capstore.server.parameters import Parameters


class FeatureType(NamedTuple):
    name: str
    layer: str
    shows: Literal["active", "current", "history"]
    title: str
    about: str

    @property
    def qualified(self) -> str:
        return f"cap:{self.name}"

    def conditions(self, parameters: Parameters, zone: tzinfo) -> LayerConditions:
        # BBOX has the axes of its CRS here, and is tested as a filter is.
        filters, span = parameters.without("bbox").filters(zone)
        if self.shows != "active" and not parameters.flag("active"):
            filters = replace(filters, active=False)
        if self.shows == "current":
            if span:
                raise UsageError(f"datetime: {self.qualified} takes an instant, not an interval.")
            filters = replace(filters, current=True)
        return LayerConditions(
            replace(filters, status=filters.status or "Actual"), self.layer, span
        )


_AREAS = "One that can't be placed has no geometry."
_POINTS = "Those that are circles of radius 0."
_EVENTS = "Where the event itself is, as a CAPAN event location gives it."
_TIMES = "Filter on starts_at and ends_at."
TYPES = {
    kind.name: kind
    for kind in (
        FeatureType("areas", "areas", "active", "Areas in force", _AREAS),
        FeatureType("points", "points", "active", "Points in force", _POINTS),
        FeatureType("event_points", "event-points", "active", "Event points in force", _EVENTS),
        FeatureType("event_lines", "event-lines", "active", "Event lines in force", _EVENTS),
        FeatureType("event_areas", "event-areas", "active", "Event areas in force", _EVENTS),
        FeatureType("current_areas", "areas", "current", "Areas in force or to come", _AREAS),
        FeatureType("current_points", "points", "current", "Points in force or to come", _POINTS),
        FeatureType("history_areas", "areas", "history", "All areas ever in force", _TIMES),
        FeatureType("history_points", "points", "history", "All points ever in force", _TIMES),
        FeatureType(
            "chains",
            "chains",
            "history",
            "Warnings from first message to last",
            "Each has all that it ever covered, and the level of its peak.",
        ),
    )
}
