"""Alerts as `capstore query` lists them and `capstore show` explains them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import starmap

import shapely

from capstore.cap.findings import Finding
from capstore.cap.model import DEFAULT_LANGUAGE
from capstore.cap.write import write_alert
from capstore.db.connection import Connection, array, scalar
from capstore.query.reasons import InfoReason, Reasons, reason
from capstore.query.selected import Chunk, Selected
from capstore.query.selection import Selection

_CHAIN = """
SELECT identifier, sender, sent, msg_type, state
FROM cap_internal.summaries(ARRAY(SELECT cap_internal.chain(ARRAY[%s::bigint])))
"""
_MISSING = """
SELECT reference_text FROM cap_internal.missing_reference WHERE cap_alert_id = %s
ORDER BY reference_id
"""
_REVISIONS = "SELECT count(*) FROM cap.replaced_document WHERE cap_alert_id = %s"
_PROVENANCE = """
SELECT source_name, source, received_at, media_type, coalesce(verdict, 'none'), detail
FROM cap.source_document LEFT JOIN cap.signature USING (cap_alert_id) WHERE cap_alert_id = %s
"""
_SHAPES = """
SELECT footprint_id, ST_AsBinary(geom), ST_AsBinary(points) FROM cap.footprint
WHERE footprint_id = ANY (%s)
"""
_FINDINGS = """
SELECT code, level, path, line, message FROM cap.finding WHERE cap_alert_id = %s ORDER BY finding_id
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


@dataclass(frozen=True, slots=True)
class ChainLink:
    """One message in a chain of updates, with its state now."""

    identifier: str
    sender: str
    sent: datetime
    msg_type: str
    state: str


@dataclass(frozen=True, slots=True)
class Provenance:
    """Where an alert came from, and whether it was altered on the way."""

    source_name: str | None
    # The file or address.
    source: str
    received_at: datetime
    media_type: str
    # none, broken, unchecked, intact or trusted.
    signature: str
    signature_detail: str | None


@dataclass(frozen=True, slots=True)
class AlertDetail:
    """All that is known of one alert."""

    summary: AlertSummary
    # Why it is in its state, as a sentence.
    reason: str
    chain: list[ChainLink]
    findings: list[Finding]
    # The message, regenerated from the tables.
    cap: bytes
    infos: list[InfoReason] = field(default_factory=list)
    # Its references, as written, that name no stored message.
    missing_references: list[str] = field(default_factory=list)
    # How many earlier versions it has replaced.
    revisions: int = 0
    # None only for an alert that was typed in SQL.
    provenance: Provenance | None = None


def summaries(selection: Selection, chunks: Iterable[Chunk]) -> Iterator[tuple[int, AlertSummary]]:
    """With each alert's id."""
    places = selection.criteria.named_places
    for chunk in chunks:
        hits: dict[int | None, tuple[str, ...]] = {}
        if places:
            ids = list({match.footprint_id for group in chunk.groups for match in group})
            for key, *wkb in selection.connection.execute(_SHAPES, [array(ids)], binary=True):
                hits[key] = places.touching(shapely.from_wkb(list(filter(None, wkb))))
        for selected, group in zip(chunk, chunk.groups, strict=True):
            names = (name for match in group for name in hits.get(match.footprint_id, ()))
            yield selected.lead.cap_alert_id, summarize(selected, tuple(dict.fromkeys(names)))


def summarize(selected: Selected, places: tuple[str, ...] = ()) -> AlertSummary:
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
    )


def chain(connection: Connection, alert_id: int) -> list[ChainLink]:
    return [ChainLink(*row) for row in connection.execute(_CHAIN, [alert_id])]


def details(selection: Selection) -> list[AlertDetail]:
    connection = selection.connection
    found = []
    for selected in selection:
        alert_id = selected.lead.cap_alert_id
        findings = [Finding(*row) for row in connection.execute(_FINDINGS, [alert_id])]
        reasons = Reasons(connection, selected)
        detail = AlertDetail(
            summary=summarize(selected),
            reason=reason(selected, reasons.of_lead()),
            chain=chain(connection, alert_id),
            findings=findings,
            cap=write_alert(selected.alert),
            infos=reasons.infos(),
            missing_references=[row[0] for row in connection.execute(_MISSING, [alert_id])],
            revisions=scalar(connection, _REVISIONS, [alert_id]),
            provenance=next(starmap(Provenance, connection.execute(_PROVENANCE, [alert_id])), None),
        )
        found.append(detail)
    return sorted(found, key=lambda detail: detail.summary.sent)
