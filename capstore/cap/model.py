"""A CAP message in memory, the same for every version."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

DEFAULT_LANGUAGE = "en-US"


class Time(NamedTuple):
    """An instant in whole seconds, in the offset that the sender used."""

    instant: datetime
    # As CAP 1.2 spells it. Kept, because "-00:00" and "+00:00" must both come back.
    text: str
    # Set where the message's version allowed another spelling, and it used one.
    written: str | None = None

    @property
    def offset(self) -> str:
        return self.text[19:]


class Pair(NamedTuple):
    """An event code, parameter or geocode."""

    name: str
    value: str
    # What stood between them in CAP 1.0's `name=value`, if that was not a bare "=".
    separator: str | None = None


@dataclass(slots=True)
class Resource:
    description: str = ""
    mime_type: str | None = None
    size: str | None = None
    uri: str | None = None
    deref_uri: str | None = None
    digest: str | None = None


@dataclass(slots=True)
class Area:
    description: str = ""
    polygons: list[str] = field(default_factory=list)
    circles: list[str] = field(default_factory=list)
    geocodes: list[Pair] = field(default_factory=list)
    altitude: str | None = None
    ceiling: str | None = None


@dataclass(slots=True)
class Info:
    language: str | None = None
    event: str = ""
    urgency: str = "Unknown"
    severity: str = "Unknown"
    certainty: str = "Unknown"
    audience: str | None = None
    sender_name: str | None = None
    headline: str | None = None
    description: str | None = None
    instruction: str | None = None
    web: str | None = None
    contact: str | None = None
    effective: Time | None = None
    onset: Time | None = None
    expires: Time | None = None
    categories: list[str] = field(default_factory=list)
    response_types: list[str] = field(default_factory=list)
    event_codes: list[Pair] = field(default_factory=list)
    parameters: list[Pair] = field(default_factory=list)
    resources: list[Resource] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)


@dataclass(slots=True)
class Alert:
    version: str
    namespace: str
    identifier: str
    sender: str
    sent: Time
    status: str
    msg_type: str
    source: str | None = None
    scope: str | None = None
    restriction: str | None = None
    note: str | None = None
    # These three lists stay as written; `capstore.cap.lists` splits them.
    addresses: str | None = None
    references: str | None = None
    incidents: str | None = None
    password: str | None = None
    codes: list[str] = field(default_factory=list)
    infos: list[Info] = field(default_factory=list)
    # No part of CAP: it numbers the different stored messages that share one identity.
    variant: int = field(default=0, compare=False)
