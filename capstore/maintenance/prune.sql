-- name: candidates
-- Messages sent before the date, with no info that is in force on or after it.
SELECT a.cap_alert_id
FROM cap.cap_alert a CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
WHERE cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names) < %(before)s
  AND a.cap_alert_id > %(after)s AND NOT EXISTS (
    SELECT FROM cap.feature f
    WHERE f.cap_alert_id = a.cap_alert_id AND f.ends_at > %(before)s AND NOT isempty(f.period))
ORDER BY a.cap_alert_id LIMIT %(limit)s

-- name: remember_endings
-- What these messages end must stay ended, even if it is ingested later or again.
INSERT INTO cap.pruned_reference
    (message_key, sent, is_exact, referred_at, msg_type_code, status_code)
SELECT * FROM (
    SELECT message_key, sent, is_exact, ended_at, msg_type_code, status_code
    FROM cap_internal.ending_reference
    WHERE cap_alert_id = ANY (%(ids)s) AND refer_to_cap_alert_id IS DISTINCT FROM cap_alert_id
    UNION
    SELECT message_key, NULL, false, ended_at, msg_type_code, status_code
    FROM cap_internal.implied_ending WHERE cap_alert_id = ANY (%(ids)s)
) AS r
WHERE NOT EXISTS (
    SELECT FROM cap.pruned_reference p
    WHERE (p.message_key, p.referred_at, p.msg_type_code, p.status_code)
        = (r.message_key, r.ended_at, r.msg_type_code, r.status_code)
      AND p.sent IS NOT DISTINCT FROM r.sent)

-- name: delete_alerts
-- Their other rows follow by cascade.
CALL cap_internal.prune_alerts(%(ids)s::bigint[])

-- name: count_documents
SELECT count(*) FROM cap.unstored_document WHERE received_at < %(before)s

-- name: delete_documents
DELETE FROM cap.unstored_document WHERE received_at < %(before)s

-- name: delete_unused
-- Shared rows that no alert uses. One that an ingest has locked is about to be used.
WITH geocodes AS (
    DELETE FROM cap.geo_code WHERE geo_code_id IN (
        SELECT geo_code_id FROM cap.geo_code g
        WHERE code_description IS NULL
          AND NOT EXISTS (SELECT FROM cap.area_geo_code l WHERE l.geo_code_id = g.geo_code_id)
        FOR UPDATE SKIP LOCKED)
), tallies AS (
    DELETE FROM cap_internal.code_use WHERE alerts = 0
)
DELETE FROM cap.footprint WHERE footprint_id IN (
    SELECT footprint_id FROM cap.footprint o
    WHERE NOT EXISTS (SELECT FROM cap.feature f WHERE f.footprint_id = o.footprint_id)
    FOR UPDATE SKIP LOCKED)
