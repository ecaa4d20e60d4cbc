-- name: session
-- The table's oid tells this store from a restored copy, which must not take its messages.
INSERT INTO cap.subscription VALUES (%(source)s, %(name)s, gen_random_uuid()::text, '{}')
ON CONFLICT (source_key) DO UPDATE SET source_name = excluded.source_name
RETURNING concat_ws(' ', token, current_database(), 'cap.subscription'::regclass::oid), topics

-- name: subscribed
UPDATE cap.subscription
SET topics = %(topics)s, session_lost_at = CASE WHEN %(was_lost)s THEN now() ELSE session_lost_at END
WHERE source_key = %(source)s

-- name: add
INSERT INTO cap.notification_document (source_key, sha256, version_key, topic, host, content)
SELECT %(source)s, sha256(content), version_key, topic, host, content
FROM unnest(%(versions)s::text[], %(topics)s::text[], %(hosts)s::text[], %(contents)b::bytea[])
    AS copy (version_key, topic, host, content)
WHERE NOT EXISTS (
    SELECT FROM cap.notification n
    WHERE (n.source_key, n.version_key) = (%(source)s, copy.version_key) OFFSET 0)
ON CONFLICT DO NOTHING

-- name: due
-- Some for each server, so that one with a backlog keeps no other waiting. New ones come first.
SELECT sha256, version_key, topic, host, content, failures, received_at < now() - %(patience)s
FROM (
    SELECT *, row_number() OVER (PARTITION BY host ORDER BY failures, received_at, sha256) AS place
    FROM cap.notification_document
    WHERE source_key = %(source)s AND not_before <= now() AND sha256 <> ALL (%(running)b::bytea[])
      AND coalesce(host <> ALL (%(busy)s::text[]), true)
) AS due WHERE place <= 30 ORDER BY failures, received_at, place LIMIT 500

-- name: postpone
UPDATE cap.notification_document
SET failures = failures + 1, not_before = now() + %(seconds)s * interval '1 second'
WHERE (source_key, sha256) = (%(source)s, %(sha256)b)

-- name: use_link
UPDATE cap.notification_document SET host = %(host)s
WHERE (source_key, sha256) = (%(source)s, %(sha256)b)

-- name: drop
DELETE FROM cap.notification_document WHERE (source_key, sha256) = (%(source)s, %(sha256)b)

-- name: standing
-- Whether this version has been dealt with, and whether a later one has.
SELECT coalesce(bool_or(version_key = %(version)s), false),
    coalesce(bool_or(pubtime > %(pubtime)s AND alert_ids <> '{}'), false)
FROM cap.notification WHERE (source_key, data_key) = (%(source)s, %(data)s)

-- name: alert_ids
SELECT ARRAY(
    SELECT a.cap_alert_id
    FROM unnest(%(keys)s::uuid[], %(sents)s::timestamptz[], %(variants)s::int[]) AS n (key, sent, variant)
    CROSS JOIN LATERAL cap_internal.with_identity(n.key, n.sent) w
    JOIN cap.cap_alert a ON (a.cap_alert_id, a.variant) = (w.cap_alert_id, n.variant))

-- name: finish
WITH copies AS (
    DELETE FROM cap.notification_document WHERE (source_key, version_key) = (%(source)s, %(version)s)
)
INSERT INTO cap.notification (source_key, version_key, data_key, pubtime, is_deletion, alert_ids)
VALUES (%(source)s, %(version)s, %(data)s, coalesce(%(pubtime)s, now()), %(is_deletion)s, %(ids)s::bigint[])
ON CONFLICT DO NOTHING

-- name: may_retract
SELECT %(is_deletion)s OR EXISTS (SELECT FROM cap.notification WHERE data_key = %(data)s AND is_deletion)
    OR EXISTS (SELECT FROM cap.retraction WHERE cap_alert_id = ANY (%(ids)s::bigint[]))

-- name: retract
-- An alert is retracted once every data_id that gave it has been deleted since, in whatever order
-- the notifications came. Gives the alerts that this data_id bears on.
WITH judged AS (
    SELECT a.cap_alert_id, CASE WHEN bool_and(deleted_at IS NOT NULL) THEN max(deleted_at) END AS at
    FROM cap.cap_alert a CROSS JOIN LATERAL (
        SELECT (
            SELECT min(least(d.pubtime, d.done_at)) FROM cap.notification d
            WHERE d.data_key = n.data_key AND d.is_deletion AND d.pubtime >= n.pubtime) AS deleted_at
        FROM cap.notification n WHERE n.alert_ids @> ARRAY[a.cap_alert_id]) AS given
    WHERE a.cap_alert_id = ANY (ARRAY(
        SELECT unnest(alert_ids) FROM cap.notification WHERE data_key = %(data)s))
    GROUP BY a.cap_alert_id
), revived AS (
    DELETE FROM cap.retraction WHERE cap_alert_id IN (SELECT cap_alert_id FROM judged WHERE at IS NULL)
), retracted AS (
    INSERT INTO cap.retraction
    SELECT cap_alert_id, %(name)s, date_trunc('second', at) FROM judged WHERE at IS NOT NULL
    ON CONFLICT (cap_alert_id) DO UPDATE SET retracted_at = excluded.retracted_at
)
SELECT ARRAY(SELECT cap_alert_id FROM judged)

-- name: forget
-- A data_id is unique for a week. That of an alert which lasts longer may yet be deleted.
WITH abandoned AS (
    DELETE FROM cap.notification_document
    WHERE source_key <> %(source)s AND received_at < now() - interval '8 days'
)
DELETE FROM cap.notification n WHERE done_at < now() - interval '8 days' AND NOT EXISTS (
    SELECT FROM cap.feature f WHERE f.cap_alert_id = ANY (n.alert_ids) AND f.ends_at > now() OFFSET 0)
