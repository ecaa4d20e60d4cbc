"""Counting alerts by hazard, and finding the events that have none."""

import json
import re
import unicodedata
import zlib
from dataclasses import dataclass
from datetime import datetime

from capstore.common.hazards import UNKNOWN
from capstore.db import statements
from capstore.db.connection import Database
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.query.selection import selecting

_SQL = statements.load(__file__)
_LONGEST_PATTERN = 200


@dataclass(frozen=True, slots=True)
class HazardCount:
    """How many of the selected alerts have a hazard. One with several counts for each."""

    hazard: str
    alerts: int
    # Those in which it is the main hazard of an info.
    main: int


@dataclass(frozen=True, slots=True)
class UnknownEvent:
    """An event of one sender that has no hazard."""

    sender: str
    event: str
    # Each as NAME=VALUE.
    event_codes: tuple[str, ...]
    alerts: int
    last_sent: datetime
    # TOML that gives it a hazard. That is `other`, for you to replace.
    convention: str


def counts(database: Database, filters: Filters) -> list[HazardCount]:
    with selecting(database, Conditions(filters, Audience.OWNER)) as selection:
        rows = selection.rows(_SQL["counts"], where=selection.limited)
    return sorted((HazardCount(*row) for row in rows), key=lambda item: item.hazard == UNKNOWN)


def unknown_events(database: Database, filters: Filters) -> list[UnknownEvent]:
    with selecting(database, Conditions(filters, Audience.OWNER)) as selection:
        rows = selection.rows(_SQL["unknown"], where=selection.limited)
    return [
        UnknownEvent(
            *(sender, event, tuple(map("=".join, codes)), alerts, last_sent),
            _convention(sender, event, codes),
        )
        for sender, event, codes, alerts, last_sent in rows
    ]


def _convention(sender: str, event: str, codes: list[list[str]]) -> str:
    """A lone code is surer than the event, which may be the same for every hazard."""
    if len(codes) == 1 and all(codes[0]) and "*" not in codes[0][0]:
        name, about = codes[0]
        when = f"event-code = {_string(name)}, matches = {_pattern(about)}"
    else:
        about, when = event, f"event = {_pattern(event)}"
    plain = unicodedata.normalize("NFKD", about).encode("ascii", "ignore").decode().lower()
    # The checksum keeps the names of two senders' conventions apart.
    words = [*re.findall(r"[a-z0-9]{1,12}", plain)[:3], f"{zlib.crc32((sender + when).encode()):x}"]
    return (
        f'[[convention]]\nname = "{"-".join(words)}"\nsender = {_pattern(sender)}\n'
        f'when = {{ {when} }}\nthen = {{ hazards = ["other"] }}\n'
    )


def _pattern(text: str) -> str:
    """What can't be typed or seen is left to a *."""
    start = "".join(letter if letter.isprintable() else "*" for letter in text[:_LONGEST_PATTERN])
    return _string(start + "*" if len(text) > _LONGEST_PATTERN or not text else start)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
