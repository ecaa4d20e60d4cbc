"""The one set of filters, each with its SQL.

They serve the command line, the TOML file, the server, QGIS projects and Python.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import date, datetime, tzinfo
from enum import Enum, auto
from typing import Any

from capstore.cap.versions import CODES
from capstore.common.hazards import HAZARDS, UNKNOWN
from capstore.common.levels import LEVELS
from capstore.common.states import STATES
from capstore.query import filter_sql
from capstore.query.filter_sql import (
    Condition,
    as_at_least,
    as_codes,
    as_pairs,
    as_substrings,
    as_time,
    as_words,
)
from capstore.query.filter_values import Words as Words

VERDICTS = ("none", "broken", "unchecked", "intact", "trusted")

_LEVEL = "f.level = ANY ({}) AND f.info_id IS NOT NULL", "level IN ({})"

Numbers = str | Sequence[float] | None


class Joint(Enum):
    """Filters whose meanings depend on each other. `Conditions` reads each group together."""

    TIME = auto()
    PLACE = auto()
    AUDIENCE = auto()
    # These shape the result, and select nothing.
    OUTPUT = auto()


def _filter(metavar: str | None, help: str, sql: Condition | Joint, *, many: bool = False) -> Any:
    """With no metavar it is a flag."""
    metadata = {"metavar": metavar, "help": help, "sql": sql, "many": many}
    return field(default=None if metavar else False, metadata=metadata)


def _any_of(metavar: str, help: str, sql: Condition | Joint) -> Any:
    return _filter(metavar, help, sql, many=True)


def _coded(help: str, column: str, view_column: str) -> Any:
    condition = Condition(as_codes(), f"{column} = ANY ({{}})", f"{view_column} IN ({{}})")
    return _any_of("CODE", help, condition)


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Which alerts to select. All filters must hold, for the same info and area.

    Each takes the text of its command-line option, or the natural Python value. Where several
    values are given, any one of them will do.
    """

    active: bool = _filter(None, "In force now. Implies --status Actual.", Joint.TIME)
    current: bool = _filter(
        None,
        "Already sent, and in force or still to come. Now, or with --at then. "
        "Implies --status Actual.",
        Joint.TIME,
    )
    at: datetime | date | str | None = _filter(
        "TIME",
        "In force at this time; with --state, in that state then. Implies --status Actual.",
        Joint.TIME,
    )
    underway: bool = _filter(
        None, "In force, and past its onset if it has one. Now, or with --at then.", Joint.TIME
    )
    state: Words = _any_of("STATE", f"One of {', '.join(STATES)}.", Joint.TIME)
    since: datetime | date | str | None = _filter(
        "TIME", "Sent at or after this time.", Condition(as_time, "a.sent >= {}", "sent >= {}")
    )
    until: datetime | date | str | None = _filter(
        "TIME", "Sent before this time.", Condition(as_time, "a.sent < {}", "sent < {}")
    )
    timezone: tzinfo | str | None = _filter(
        "ZONE",
        "Zone of times given with no offset, such as Europe/Oslo. Default: UTC.",
        Joint.OUTPUT,
    )
    point: Numbers = _filter(
        "LAT,LON", "Covers this point. Latitude first, as in CAP.", Joint.PLACE
    )
    within: float | str | None = _filter(
        "KM", "Comes this near to --point, or to the places of --intersects.", Joint.PLACE
    )
    bbox: Numbers = _filter(
        "W,S,E,N", "Touches this box, which may cross the antimeridian.", Joint.PLACE
    )
    intersects: str | os.PathLike[str] | None = _filter(
        "FILE",
        "Touches a place in this CSV, xlsx, KML, GPX, GeoJSON, Shapefile or GeoPackage.",
        Joint.PLACE,
    )
    include_unplaced: bool = _filter(
        None, "Let alerts with no geometry pass the place filters.", Joint.PLACE
    )
    geocode: Words = _any_of(
        "NAME=VALUE", "Has this geocode.", Condition(as_pairs, filter_sql.geocode)
    )
    identifier: Words = _any_of(
        "TEXT",
        "Has this identifier.",
        Condition(as_words, "a.identifier = ANY ({})", "identifier IN ({})"),
    )
    sender: Words = _any_of(
        "TEXT",
        "Comes from this sender.",
        Condition(
            as_words,
            "lower(a.sender_identifier) IN (SELECT lower(unnest({}::text[])))",
            "lower(sender) IN (SELECT lower(unnest(ARRAY[{}])))",
        ),
    )
    source: Words = _any_of(
        "NAME",
        "Brought or listed by the source of this name; or from this path or address.",
        Condition(as_words, filter_sql.source),
    )
    signature: Words = _any_of(
        "VERDICT",
        f"One of {', '.join(VERDICTS)}.",
        Condition(as_codes(VERDICTS), filter_sql.SIGNATURE),
    )
    incident: Words = _any_of(
        "TEXT", "Belongs to this incident.", Condition(as_words, filter_sql.INCIDENT)
    )
    event: Words = _any_of(
        "TEXT",
        "Has this text in its event name, in any letter case.",
        Condition(as_substrings, "i.event ILIKE ANY ({})", "event ILIKE ANY (ARRAY[{}])"),
    )
    not_event: Words = _any_of(
        "TEXT",
        "Lacks this text in its event name, in each of its languages.",
        Condition(as_substrings, filter_sql.of_info(filter_sql.NOT_EVENT)),
    )
    hazard: Words = _any_of(
        "NAME",
        "Warns of this, such as wind or flood. See: capstore hazards.",
        Condition(
            as_codes((*HAZARDS, UNKNOWN)),
            "f.hazards && {}::text[] AND f.info_id IS NOT NULL",
            "string_to_array(hazards, ' | ') && ARRAY[{}]",
        ),
    )
    not_hazard: Words = _any_of(
        "NAME",
        "Does not warn of this.",
        Condition(
            as_codes((*HAZARDS, UNKNOWN)),
            "NOT (f.hazards && {}::text[] AND f.info_id IS NOT NULL)",
            "(string_to_array(hazards, ' | ') && ARRAY[{}]) IS NOT TRUE",
        ),
    )
    level: Words = _any_of(
        "COLOUR", f"One of {', '.join(LEVELS)}.", Condition(as_codes(LEVELS), *_LEVEL)
    )
    min_level: str | None = _filter(
        "COLOUR", "This level or a higher one.", Condition(as_at_least(LEVELS), *_LEVEL)
    )
    chain: int | str | Sequence[int | str] | None = _any_of(
        "ID",
        "Is in the chain with this id, or with a message of this identifier.",
        Condition(filter_sql.as_chains, filter_sql.chain),
    )
    whole_chains: bool = _filter(
        None, "Take every message of the chains that the other filters select.", Joint.OUTPUT
    )
    event_code: Words = _any_of(
        "NAME=VALUE", "Has this event code.", Condition(as_pairs, filter_sql.EVENT_CODE)
    )
    parameter: Words = _any_of(
        "NAME=VALUE",
        "Has this parameter, in any letter case.",
        Condition(as_pairs, filter_sql.of_info(filter_sql.PARAMETER)),
    )
    category: Words = _any_of(
        "CODE",
        "Met, Geo, Fire and so on.",
        Condition(
            as_codes(), filter_sql.CATEGORY, "string_to_array(categories, ' | ') && ARRAY[{}]"
        ),
    )
    urgency: Words = _coded(
        "Immediate, Expected, Future, Past or Unknown.", "i.urgency_code", "urgency"
    )
    severity: Words = _coded(
        "Extreme, Severe, Moderate, Minor or Unknown.", "i.severity_code", "severity"
    )
    min_severity: str | None = _filter(
        "CODE",
        "This severity or a higher one.",
        Condition(
            as_at_least(CODES["severity"][::-1]), "i.severity_code = ANY ({})", "severity IN ({})"
        ),
    )
    certainty: Words = _coded(
        "Observed, Likely, Possible, Unlikely or Unknown.", "i.certainty_code", "certainty"
    )
    status: Words = _any_of("CODE", "Actual, Exercise, System, Test, Draft or all.", Joint.AUDIENCE)
    msg_type: Words = _coded("Alert, Update, Cancel, Ack or Error.", "a.msg_type_code", "msg_type")
    scope: Words = _any_of(
        "CODE", "Public, Restricted, Private or all. Exports default to Public.", Joint.AUDIENCE
    )
    language: Words = _any_of(
        "TAG", "Prefer this language, such as en or fr-CA. Hides no alert.", Joint.OUTPUT
    )
    text: str | None = _filter(
        "WORDS",
        'Full-text search. Takes "a phrase", or, and -not.',
        Condition(as_words, filter_sql.full_text),
    )
    limit: int | str | None = _filter("N", "At most this many alerts.", Joint.OUTPUT)
    places_layer: str | None = _filter(
        "NAME", "The layer, sheet or KML folder to read in the file of --intersects.", Joint.PLACE
    )
    places_crs: str | int | None = _filter(
        "CRS", "The CRS of the file of --intersects, such as EPSG:25833.", Joint.PLACE
    )


def given(filters: Filters) -> dict[str, Any]:
    """The filters that have a value, by name."""
    values = {item.name: getattr(filters, item.name) for item in fields(filters)}
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and value not in ([], (), set())
    }
