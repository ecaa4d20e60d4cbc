-- name: stored
SELECT receiver_key, kind, label, removed_at IS NOT NULL, (
    SELECT count(*) FROM cap.outbox o WHERE (o.name, o.receiver_key) = (r.name, r.receiver_key))
FROM cap.receiver r WHERE name = %(name)s ORDER BY position

-- name: hand_over
-- Its messages follow by the foreign key.
UPDATE cap.receiver
SET receiver_key = %(new)s, error = NULL, is_paused = false, last_delivered_at = NULL
WHERE (name, receiver_key) = (%(name)s, %(old)s)

-- name: upsert
INSERT INTO cap.receiver (name, receiver_key, kind, label, position)
VALUES (%(name)s, %(key)s, %(kind)s, %(label)s, %(position)s)
ON CONFLICT (name, receiver_key) DO UPDATE
SET label = excluded.label, position = excluded.position, removed_at = NULL

-- name: share_out
-- What waited for the whole watch now waits for each of its receivers.
WITH shared AS (
    DELETE FROM cap.outbox WHERE (name, receiver_key) = (%(name)s, %(shared)s) RETURNING *)
INSERT INTO cap.outbox (name, receiver_key, message_id, body, queued_at)
SELECT name, key, message_id, body, queued_at FROM shared, unnest(%(keys)s::text[]) AS key
ORDER BY outbox_id

-- name: mark_removed
UPDATE cap.receiver SET removed_at = now()
WHERE name = %(name)s AND receiver_key <> ALL (%(keys)s) AND removed_at IS NULL

-- name: forget_empty
DELETE FROM cap.receiver r WHERE name = %(name)s AND removed_at IS NOT NULL AND NOT EXISTS (
    SELECT FROM cap.outbox o WHERE (o.name, o.receiver_key) = (r.name, r.receiver_key))
