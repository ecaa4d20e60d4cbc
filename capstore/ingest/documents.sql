-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.

-- name: seen
-- Bytes that are stored, or were until a revision replaced them, with their alert's identity.
SELECT d.sha256, a.cap_alert_id, a.identifier, a.sender_identifier, a.sent, a.variant FROM (
    SELECT sha256, cap_alert_id FROM cap.source_document WHERE sha256 = ANY (%(hashes)b)
    UNION ALL
    SELECT sha256, cap_alert_id FROM cap.replaced_document
    WHERE sha256 = ANY (%(hashes)b) AND %(with_replaced)s
) AS d CROSS JOIN LATERAL (
    SELECT * FROM cap.cap_alert a WHERE a.cap_alert_id = d.cap_alert_id OFFSET 0) a

-- name: stored
SELECT cap_alert_id, a.variant, d.content, d.assumed_zone, d.source_name,
    coalesce(d.sha256 = %(sha256)b, false), EXISTS (
        SELECT FROM cap.replaced_document r WHERE (r.cap_alert_id, r.sha256) = (a.cap_alert_id, %(sha256)b))
FROM cap.cap_alert a LEFT JOIN cap.source_document d USING (cap_alert_id)
WHERE cap_alert_id = ANY (%(ids)s::bigint[] || ARRAY(
    SELECT cap_alert_id FROM cap_internal.with_identity(%(key)s::uuid, %(sent)s::timestamptz)))
ORDER BY a.variant

-- name: note_duplicates
-- Once it is noted, it writes nothing. An alert that is locked is being deleted.
INSERT INTO cap.duplicate_source
SELECT cap_alert_id, %(name)s FROM cap.cap_alert a
WHERE cap_alert_id = ANY (%(ids)s::bigint[]) AND NOT EXISTS (
    SELECT FROM cap.source_document d WHERE (d.cap_alert_id, d.source_name) = (a.cap_alert_id, %(name)s)
    UNION ALL
    SELECT FROM cap.duplicate_source d WHERE (d.cap_alert_id, d.source_name) = (a.cap_alert_id, %(name)s)
    OFFSET 0)
ORDER BY cap_alert_id FOR KEY SHARE SKIP LOCKED
ON CONFLICT DO NOTHING

-- name: set_aside
-- Some feeds move <expires> on at every poll, so of such revisions only the hash is kept.
WITH old AS (
    DELETE FROM cap.source_document WHERE cap_alert_id = %(id)s RETURNING *
), returned AS (
    DELETE FROM cap.replaced_document WHERE (cap_alert_id, sha256) = (%(id)s, %(sha256)b)
), brought AS (
    INSERT INTO cap.duplicate_source SELECT cap_alert_id, source_name FROM old
    WHERE source_name <> coalesce(%(name)s, '') ON CONFLICT DO NOTHING
)
INSERT INTO cap.replaced_document
    (cap_alert_id, sha256, source, source_name, received_at, assumed_zone, senders, content)
SELECT cap_alert_id, sha256, source, source_name, received_at, assumed_zone, senders,
    CASE WHEN NOT only_expires THEN content END
FROM old ON CONFLICT DO NOTHING
