-- name: from_others
-- The sources only repeated or listed these, which would be stored without them too.
SELECT ARRAY(
    SELECT cap_alert_id FROM ({also_from_names}) AS also WHERE NOT EXISTS (
        SELECT FROM cap.source_document d WHERE d.cap_alert_id = also.cap_alert_id AND {from_sources}))

-- name: earlier_documents
-- For each of these alerts, the last version that none of the sources brought, if its bytes are kept.
SELECT DISTINCT ON (d.cap_alert_id)
    d.cap_alert_id, d.sha256, d.content, d.source, d.source_name, d.assumed_zone, d.senders,
    d.received_at
FROM cap.replaced_document d
WHERE d.cap_alert_id = ANY (%(ids)s) AND d.content IS NOT NULL AND NOT {from_sources}
ORDER BY d.cap_alert_id, d.replaced_at DESC

-- name: drop_versions
WITH replaced AS (
    DELETE FROM cap.replaced_document d
    WHERE cap_alert_id = %(id)s AND (sha256 = %(sha256)s OR {from_sources}))
DELETE FROM cap.source_document WHERE cap_alert_id = %(id)s

-- name: set_arrival
UPDATE cap.source_document SET received_at = %s WHERE cap_alert_id = %s

-- name: unlink
-- References to these alerts are read as if they had never been stored.
UPDATE cap.reference SET is_exact = false WHERE refer_to_cap_alert_id = ANY (%(ids)s)

-- name: forget_fetches
-- So that an address gives these alerts again.
WITH validators AS (
    UPDATE cap.poll SET etag = NULL, last_modified = NULL WHERE EXISTS (
        SELECT FROM cap.source_document WHERE cap_alert_id = ANY (%(ids)s) AND source ~* '^https?:'))
DELETE FROM cap.poll_entry WHERE (source_key, entry_key) IN (
    SELECT e.source_key, e.entry_key FROM cap.poll_entry e, jsonb_array_elements(e.alerts) AS alert
    WHERE (alert ->> 0, alert ->> 1) IN (
        SELECT identifier, sender_identifier FROM cap.cap_alert WHERE cap_alert_id = ANY (%(ids)s)))

-- name: delete
DELETE FROM cap.cap_alert WHERE cap_alert_id = ANY (%(ids)s)

-- name: count_lists
SELECT count(*) FROM cap.complete_source WHERE name = ANY (%(sources)s)

-- name: delete_lists
-- Triggers have the periods follow.
DELETE FROM cap.complete_source WHERE name = ANY (%(sources)s)

-- name: forget_sources
WITH duplicates AS (DELETE FROM cap.duplicate_source WHERE source_name = ANY (%(sources)s))
DELETE FROM cap.source WHERE name = ANY (%(sources)s)

-- name: count_rejected
SELECT count(*) FROM cap.unstored_document d WHERE {from_sources}

-- name: delete_rejected
DELETE FROM cap.unstored_document d WHERE {from_sources}
