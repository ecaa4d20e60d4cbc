"""Alerts as `capstore query` lists them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from capstore.cap.model import DEFAULT_LANGUAGE
from capstore.db.connection import Database, array
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filters import Filters
from capstore.query.matches import Chunk, MatchedAlert
from capstore.query.selection import Selection, selecting
from capstore.query.sorting import order_named

_SHAPES = """
SELECT footprint_id, ST_AsBinary(geom), ST_AsBinary(points) FROM cap.footprint
WHERE footprint_id = ANY (%s)
"""


@dataclass(frozen=True, slots=True)
class AlertSummary:
    """One alert, described by its matching info that is in force, or else most severe."""

    identifier: str
    sender: str
    sent: datetime
    status: str
    msg_type: str
    scope: str
    state: str
    starts_at: datetime
    ends_at: datetime
    language: str | None
    event: str | None
    urgency: str | None
    severity: str | None
    certainty: str | None
    headline: str | None
    area_desc: str
    placed: bool
    onset: datetime | None = None
    # The names of the places in the file of `intersects` that it touches.
    places: tuple[str, ...] = ()
    # An id differs from store to store, so it takes no part in comparisons.
    chain_id: int | None = field(default=None, compare=False)
    # The main one first. Empty, and with no level, for an alert with no info.
    hazards: tuple[str, ...] = ()
    level: str | None = None


def query(database: Database, filters: Filters, sort: str | None) -> Iterator[AlertSummary]:
    """Mistakes in the filters are raised at once, and not at the first row."""
    conditions, order = Conditions(filters, Audience.OWNER), order_named(sort)

    def stream() -> Iterator[AlertSummary]:
        with selecting(database, conditions, order) as selection:
            for _, summary in summaries(selection, selection.chunks()):
                yield summary

    return stream()


def summaries(selection: Selection, chunks: Iterable[Chunk]) -> Iterator[tuple[int, AlertSummary]]:
    """With each alert's id."""
    places = selection.conditions.named_places
    for chunk in chunks:
        hits: dict[int | None, tuple[str, ...]] = {}
        if places:
            ids = list({match.footprint_id for group in chunk.groups for match in group})
            for key, *wkb in selection.connection.execute(_SHAPES, [array(ids)], binary=True):
                hits[key] = places.touching_wkb(wkb)
        for selected, group in zip(chunk, chunk.groups, strict=True):
            names = (name for match in group for name in hits.get(match.footprint_id, ()))
            yield selected.lead.cap_alert_id, summarize(selected, tuple(dict.fromkeys(names)))


def summarize(selected: MatchedAlert, places: tuple[str, ...] = ()) -> AlertSummary:
    alert, lead = selected.alert, selected.lead
    info = selected.info(lead)
    return AlertSummary(
        identifier=alert.identifier,
        sender=alert.sender,
        sent=alert.sent.instant,
        status=alert.status,
        msg_type=alert.msg_type,
        scope=alert.scope or "Public",
        state=lead.state,
        starts_at=lead.starts_at,
        ends_at=lead.ends_at,
        language=(info.language or DEFAULT_LANGUAGE) if info else None,
        event=info.event if info else None,
        urgency=info.urgency if info else None,
        severity=info.severity if info else None,
        certainty=info.certainty if info else None,
        headline=info.headline if info else None,
        area_desc=selected.area_names(),
        placed=any(match.footprint_id for match in selected.matches),
        onset=lead.onset,
        places=places,
        chain_id=lead.chain_id,
        hazards=tuple(lead.hazards or ()),
        level=lead.level,
    )
