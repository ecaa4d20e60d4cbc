"""The one set of filters, for the command line, scheduled layers and Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date, datetime, tzinfo
from typing import Any

from capstore.common.states import STATES

VERDICTS = ("none", "broken", "unchecked", "intact", "trusted")

Words = str | Sequence[str] | None
Numbers = str | Sequence[float] | None


def _filter(metavar: str | None, help: str, *, many: bool = False, default: Any = None) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": help, "many": many})


def _any_of(metavar: str, help: str) -> Any:
    return _filter(metavar, help, many=True)


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Which alerts to select. All filters must hold, for the same info and area.

    Each takes the text of its command-line option, or the natural Python value. Where several
    values are given, any one of them will do.
    """

    active: bool = _filter(None, "In force now. Implies --status Actual.", default=False)
    at: datetime | date | str | None = _filter(
        "TIME", "In force at this time; with --state, in that state then. Implies --status Actual."
    )
    underway: bool = _filter(
        None, "In force, and past its onset if it has one. Now, or with --at then.", default=False
    )
    state: Words = _any_of("STATE", f"One of {', '.join(STATES)}.")
    since: datetime | date | str | None = _filter("TIME", "Sent at or after this time.")
    until: datetime | date | str | None = _filter("TIME", "Sent before this time.")
    timezone: tzinfo | str | None = _filter(
        "ZONE", "Zone of times given with no offset, such as Europe/Oslo. Default: UTC."
    )
    point: Numbers = _filter("LAT,LON", "Covers this point. Latitude first, as in CAP.")
    within: float | str | None = _filter(
        "KM", "Comes this near to --point, or to the places of --intersects."
    )
    bbox: Numbers = _filter("W,S,E,N", "Touches this box, which may cross the antimeridian.")
    intersects: str | os.PathLike[str] | None = _filter(
        "FILE", "Touches a place in this CSV, GeoJSON, Shapefile or GeoPackage."
    )
    include_unplaced: bool = _filter(
        None, "Let alerts with no geometry pass the place filters.", default=False
    )
    geocode: Words = _any_of("NAME=VALUE", "Has this geocode.")
    identifier: Words = _any_of("TEXT", "Has this identifier.")
    sender: Words = _any_of("TEXT", "Comes from this sender.")
    source: Words = _any_of("NAME", "Came from the source of this name, or this path or address.")
    signature: Words = _any_of("VERDICT", f"One of {', '.join(VERDICTS)}.")
    incident: Words = _any_of("TEXT", "Belongs to this incident.")
    event: Words = _any_of("TEXT", "Has this text in its event name, in any letter case.")
    event_code: Words = _any_of("NAME=VALUE", "Has this event code.")
    parameter: Words = _any_of("NAME=VALUE", "Has this parameter, in any letter case.")
    category: Words = _any_of("CODE", "Met, Geo, Fire and so on.")
    urgency: Words = _any_of("CODE", "Immediate, Expected, Future, Past or Unknown.")
    severity: Words = _any_of("CODE", "Extreme, Severe, Moderate, Minor or Unknown.")
    min_severity: str | None = _filter("CODE", "This severity or a higher one.")
    certainty: Words = _any_of("CODE", "Observed, Likely, Possible, Unlikely or Unknown.")
    status: Words = _any_of("CODE", "Actual, Exercise, System, Test, Draft or all.")
    msg_type: Words = _any_of("CODE", "Alert, Update, Cancel, Ack or Error.")
    scope: Words = _any_of("CODE", "Public, Restricted, Private or all. Exports default to Public.")
    language: Words = _any_of("TAG", "Prefer this language, such as en or fr-CA. Hides no alert.")
    text: str | None = _filter("WORDS", 'Full-text search. Takes "a phrase", or, and -not.')
    limit: int | str | None = _filter("N", "At most this many alerts.")


def narrowing(filters: Filters) -> list[str]:
    """The names of those given that narrow the selection, and don't merely shape it."""
    values = {item.name: getattr(filters, item.name) for item in fields(filters)}
    return [
        name
        for name, value in values.items()
        if value is not None and value is not False and value not in ([], ())
        if name not in ("timezone", "language", "include_unplaced", "within")
    ]
