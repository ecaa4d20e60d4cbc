"""Alerts as `capstore show` explains them."""

from dataclasses import dataclass, field
from datetime import datetime
from itertools import starmap

from capstore.cap.findings import Finding
from capstore.cap.to_xml import write_alert
from capstore.common.text import one_line, quoted
from capstore.db.connection import Database, scalar
from capstore.errors import InputError
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filter_values import words
from capstore.query.filters import Filters
from capstore.query.reasons import InfoReason, Reasons, reason
from capstore.query.selection import Selection, selecting
from capstore.query.story import StoryStep, story
from capstore.query.summaries import AlertSummary, summarize

_MEMBERS = "SELECT ARRAY(SELECT cap_internal.chain(ARRAY[%s::bigint]))"
_CHAIN = """
SELECT identifier, sender, sent, msg_type, state, level FROM cap_internal.summaries(%s::bigint[])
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
_FINDINGS = """
SELECT code, level, path, line, message FROM cap.finding WHERE cap_alert_id = %s ORDER BY finding_id
"""
_WITH_PART = """
SELECT DISTINCT a.identifier FROM cap.cap_alert a
WHERE strpos(lower(a.identifier), lower(%(part)s)) > 0 AND {where} ORDER BY 1 LIMIT 6
"""


@dataclass(frozen=True, slots=True)
class ChainLink:
    """One message in a chain of updates, with its state now."""

    identifier: str
    sender: str
    sent: datetime
    msg_type: str
    state: str
    level: str | None = field(default=None, compare=False)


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
    # Of its chain, oldest first.
    story: list[StoryStep] = field(default_factory=list)


def show(
    database: Database, identifier: str, sender: str | None, partial: bool
) -> list[AlertDetail]:
    conditions = Conditions(Filters(identifier=identifier, sender=sender), Audience.OWNER)
    with selecting(database, conditions) as selection:
        found = details(selection)
    if not found and partial and (whole := _completed(database, identifier, sender)):
        return show(database, whole, sender, False)
    return found


def _completed(database: Database, text: str, sender: str | None) -> str | None:
    """The one identifier that has this text in it. A table marks with … where it cut one."""
    (part,) = words(text.strip().strip("…"), "identifier")
    conditions = Conditions(Filters(sender=sender), Audience.OWNER)
    with database.connect() as connection:
        query = _WITH_PART.format(where=conditions.where())
        names = [row[0] for row in connection.execute(query, conditions.params | {"part": part})]
    if len(names) > 1:
        listed = "".join(f"\n  {one_line(name)}" for name in names[:5]) + (
            "\n  …" if names[5:] else ""
        )
        raise InputError(
            f"Several identifiers have {quoted(part)} in them. Give more of one:{listed}"
        )
    return names[0] if names else None


def details(selection: Selection) -> list[AlertDetail]:
    connection = selection.connection
    found = []
    for selected in selection:
        alert_id = selected.lead.cap_alert_id
        findings = [Finding(*row) for row in connection.execute(_FINDINGS, [alert_id])]
        reasons = Reasons(connection, selected)
        members = scalar(connection, _MEMBERS, [alert_id])
        detail = AlertDetail(
            summary=summarize(selected),
            reason=reason(selected, reasons.of_lead()),
            chain=[ChainLink(*row) for row in connection.execute(_CHAIN, [members])],
            story=story(connection, members),
            findings=findings,
            cap=write_alert(selected.alert),
            infos=reasons.infos(),
            missing_references=[row[0] for row in connection.execute(_MISSING, [alert_id])],
            revisions=scalar(connection, _REVISIONS, [alert_id]),
            provenance=next(starmap(Provenance, connection.execute(_PROVENANCE, [alert_id])), None),
        )
        found.append(detail)
    return sorted(found, key=lambda detail: detail.summary.sent)
