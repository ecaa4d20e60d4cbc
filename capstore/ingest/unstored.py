"""Keeping rejected and conflicting documents, until they get in."""

import hashlib
import re

from capstore.common.text import one_line
from capstore.db.connection import Connection
from capstore.ingest.list_reading import file_of
from capstore.ingest.origin import Origin
from capstore.ingest.report import Outcome
from capstore.ingest.salvage import salvage
from capstore.sources.items import Refusal

# The source of a whole reply, and not of a part of one.
_REPLY = re.compile("(?i)https?://[^#!]*")
# With no <expires>, one counts as live for a week from <sent>, or else while it keeps coming.
_KEEP = """
INSERT INTO cap.unstored_document AS old
    (sha256, outcome, code, reason, cap_alert_id, source, source_name, assumed_zone, senders,
     required_signature, content, identifier, sent, live_until)
SELECT %s, %s, %s, %s, %s, %s, %s, %s, %s, %s, %b, identifier, sent,
    CASE WHEN is_alert
        THEN coalesce(expires, sent + interval '7 days', now() + interval '1 hour') END
FROM (VALUES (%s, %s::text, %s::timestamptz, %s::timestamptz))
    AS salvaged (is_alert, identifier, sent, expires)
ON CONFLICT (sha256) DO UPDATE
SET (outcome, code, reason, cap_alert_id, source_name, identifier, sent, live_until) = (
    excluded.outcome, excluded.code, excluded.reason, excluded.cap_alert_id,
    CASE WHEN {is_unclaimed} THEN excluded.source_name ELSE old.source_name END,
    excluded.identifier, excluded.sent, excluded.live_until)
WHERE (old.outcome, old.code) <> (excluded.outcome, excluded.code) OR {is_unclaimed}
   OR excluded.live_until > coalesce(old.live_until + interval '30 minutes', '-infinity')
""".format(
    # It becomes the trouble of the source that brings it now.
    is_unclaimed="""(excluded.source_name IS DISTINCT FROM old.source_name
        AND excluded.source_name IS NOT NULL AND (
            old.source_name IS NULL OR old.source_name IN (TABLE cap_internal.retired_source)))"""
)
# An error page that shows the time differs at every poll, so only the latest few are kept.
_THIN = """
DELETE FROM cap.unstored_document WHERE unstored_document_id IN (
    SELECT unstored_document_id FROM cap.unstored_document
    WHERE code IN ('not-cap', 'not-xml') AND source ~* '^https?://[^#!]*$'
      AND (split_part(source, '?', 1) = %(source)s OR source_name = %(name)s)
    ORDER BY unstored_document_id DESC OFFSET 10)
"""


def keep_all(connection: Connection, refusals: list[Refusal], origin: Origin) -> list[Outcome]:
    """A reply that is cut off fails its poll, so the alert at its end is no further trouble."""
    cut_off = {x.source for x in refusals if x.code == "not-xml" and _REPLY.fullmatch(x.source)}
    return [
        keep(
            connection,
            item,
            origin,
            in_cut_off_reply=file_of(item.source) in cut_off - {item.source},
        )
        for item in refusals
    ]


def keep(
    connection: Connection,
    refusal: Refusal,
    origin: Origin,
    conflicts_with: int | None = None,
    *,
    in_cut_off_reply: bool = False,
) -> Outcome:
    outcome = "conflict" if conflicts_with else "rejected"
    source, reason = one_line(refusal.source), one_line(refusal.reason)
    # Files with no bytes to tell them apart are told apart by name.
    sha256 = hashlib.sha256(refusal.content or source.encode()).digest()
    verdict = sha256, outcome, refusal.code, reason, conflicts_with
    treatment = origin.name, origin.zone_name, origin.senders, origin.required_signature
    found = salvage(refusal)
    is_alert = found.is_alert and (found.is_whole_record or not in_cut_off_reply)
    clues = is_alert, found.identifier, found.sent, found.expires
    connection.execute(_KEEP, [*verdict, source, *treatment, refusal.content, *clues])
    if refusal.code in ("not-cap", "not-xml") and _REPLY.fullmatch(source):
        connection.execute(_THIN, {"source": source.partition("?")[0], "name": origin.name})
    return Outcome(
        outcome,
        refusal.source,
        reason,
        refusal.code,
        is_whole_record=found.is_whole_record,
        record_identifier=found.identifier if found.is_whole_record else None,
    )


def release(connection: Connection, hashes: list[bytes]) -> None:
    """These documents are now stored, or duplicates of what is."""
    connection.execute("DELETE FROM cap.unstored_document WHERE sha256 = ANY (%b)", [hashes])
