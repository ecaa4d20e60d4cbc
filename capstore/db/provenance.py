"""Which source a document came from, as SQL."""

# Whether the document d came from one of some sources: by name, or from within a path or address.
FROM_SOURCES = """EXISTS (
    SELECT FROM unnest({0}::text[]) AS given WHERE d.source_name = given OR d.source = given OR (
        starts_with(d.source, rtrim(given, '/'))
        AND substr(d.source, length(rtrim(given, '/')) + 1, 1) IN ('/', '!', '#', '?'))
    OR regexp_replace(d.source, ':[0-9]+(#[0-9]+)?$', '') = given)"""

# The alerts that sources with some names brought again, or have listed.
ALSO_FROM_NAMES = """
    SELECT cap_alert_id FROM cap.duplicate_source WHERE source_name = ANY ({0})
    UNION ALL
    SELECT held.cap_alert_id FROM cap.complete_source s JOIN cap.listing l USING (source_id)
    JOIN cap.cap_alert held
        ON cap_internal.holds(l.identifier, l.sender_identifier, l.sent, l.variant, held)
    WHERE s.name = ANY ({0})
      AND (s.senders IS NULL OR cap_internal.may_speak(s.senders, held.sender_identifier))"""
