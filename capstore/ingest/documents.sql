-- name: seen
-- Bytes that are stored, or were until a revision replaced them, with their alert's identity.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.
SELECT d.sha256, a.identifier, a.sender_identifier, a.sent FROM (
    SELECT sha256, cap_alert_id FROM cap.source_document WHERE sha256 = ANY (%(hashes)b)
    UNION ALL
    SELECT sha256, cap_alert_id FROM cap.replaced_document WHERE sha256 = ANY (%(hashes)b)
) AS d CROSS JOIN LATERAL (
    SELECT * FROM cap.cap_alert a WHERE a.cap_alert_id = d.cap_alert_id OFFSET 0) a

-- name: stored
SELECT content, assumed_zone, source_name, sha256 = %(sha256)b OR EXISTS (
    SELECT FROM cap.replaced_document WHERE (cap_alert_id, sha256) = (%(id)s, %(sha256)b))
FROM cap.source_document WHERE cap_alert_id = %(id)s

-- name: set_aside
-- Some feeds move <expires> on at every poll, so of such revisions only the hash is kept.
WITH old AS (DELETE FROM cap.source_document WHERE cap_alert_id = %(id)s RETURNING *)
INSERT INTO cap.replaced_document
    (cap_alert_id, sha256, source, source_name, received_at, assumed_zone, senders, content)
SELECT cap_alert_id, sha256, source, source_name, received_at, assumed_zone, senders,
    CASE WHEN NOT only_expires THEN content END
FROM old ON CONFLICT DO NOTHING
