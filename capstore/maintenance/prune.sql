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

-- name: remember_withdrawals
-- A withdrawn alert that is ingested again must stay withdrawn, for as long as it could last.
UPDATE cap.listing l SET kept_until = greatest(
    (SELECT max(i.expires) FROM cap.alert_info i WHERE i.cap_alert_id = a.cap_alert_id),
    l.last_listed_at + (SELECT greatest(max(lifetime), '7 days') FROM cap.lifetime))
FROM cap.cap_alert a
WHERE a.cap_alert_id = ANY (%(ids)s)
  AND cap_internal.holds(l.identifier, l.sender_identifier, l.sent, l.variant, a)
  AND EXISTS (
    SELECT FROM cap.feature f WHERE f.cap_alert_id = a.cap_alert_id AND f.end_state = 'withdrawn')

-- name: repoint_references
-- A reference to a shared identity must go on ending those of its messages that stay.
UPDATE cap.reference r SET refer_to_cap_alert_id = other.cap_alert_id
FROM cap.cap_alert a CROSS JOIN LATERAL (
    SELECT cap_alert_id FROM cap_internal.with_identity(coalesce(a.shared_key, a.message_key), a.sent)
    WHERE cap_alert_id <> ALL (%(ids)s) ORDER BY variant LIMIT 1) other
WHERE a.cap_alert_id = ANY (%(ids)s) AND r.refer_to_cap_alert_id = a.cap_alert_id

-- name: delete_alerts
-- Their other rows follow by cascade.
CALL cap_internal.prune_alerts(%(ids)s::bigint[])

-- name: count_documents
SELECT count(*) FROM cap.unstored_document WHERE received_at < %(before)s

-- name: delete_documents
DELETE FROM cap.unstored_document WHERE received_at < %(before)s

-- name: delete_listings
DELETE FROM cap.listing l
WHERE last_listed_at < %(before)s AND coalesce(kept_until, '-infinity') < now() AND NOT EXISTS (
    SELECT FROM cap.cap_alert a
    WHERE cap_internal.holds(l.identifier, l.sender_identifier, l.sent, l.variant, a))

-- name: delete_list_times
-- A list's time matters only if it last held an alert, or was the first or second without, or is
-- one of its source's last two.
DELETE FROM cap.source_list t USING (
    SELECT source_id, listed_at, lag(listed_at, 2, '-infinity') OVER each_source AS two_before,
        lead(listed_at, 2) OVER each_source AS two_after
    FROM cap.source_list WINDOW each_source AS (PARTITION BY source_id ORDER BY listed_at)
) AS old
WHERE (t.source_id, t.listed_at) = (old.source_id, old.listed_at)
  AND old.listed_at < %(before)s AND two_after IS NOT NULL AND NOT EXISTS (
    SELECT FROM cap.listing
    WHERE source_id = old.source_id AND last_listed_at BETWEEN two_before AND old.listed_at
    UNION ALL
    SELECT FROM cap.listing
    WHERE source_id = old.source_id AND sent > last_listed_at
      AND sent BETWEEN two_before AND old.listed_at)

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
