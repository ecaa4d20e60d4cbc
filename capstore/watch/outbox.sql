-- name: post
INSERT INTO cap.outbox (name, receiver_key, message_id, body, chain_id)
SELECT %(name)s, key, %(id)s::uuid, %(body)s, %(chain_id)s::bigint FROM unnest(%(keys)s::text[]) AS key

-- name: has_undelivered
SELECT EXISTS (SELECT FROM cap.outbox WHERE name = %(name)s)

-- name: names
SELECT name FROM cap.watch ORDER BY name

-- name: requeue
-- One that was overtaken would bring back a warning that has since changed or ended.
UPDATE cap.outbox o SET standing = 'waiting', refusals = 0, refusal = NULL
FROM cap.receiver r JOIN cap.watch w USING (name)
WHERE (r.name, r.receiver_key) = (o.name, o.receiver_key) AND o.name = %(name)s
  AND o.standing <> 'overtaken' AND r.removed_at IS NULL AND w.removed_at IS NULL

-- name: drop
DELETE FROM cap.outbox o USING cap.receiver r JOIN cap.watch w USING (name)
WHERE (r.name, r.receiver_key) = (o.name, o.receiver_key) AND (
    o.outbox_id = ANY (%(ids)s) OR %(removed)s AND coalesce(r.removed_at, w.removed_at) IS NOT NULL)
RETURNING o.outbox_id, o.name

-- name: resume
UPDATE cap.receiver SET is_paused = false WHERE name = ANY (%(names)s)

-- name: state
SELECT count(*) FILTER (WHERE standing = 'waiting'), count(*) FILTER (WHERE standing <> 'waiting'),
    EXISTS (SELECT FROM cap.receiver WHERE (name, receiver_key) = (%(name)s, %(key)s) AND is_paused)
FROM cap.outbox WHERE (name, receiver_key) = (%(name)s, %(key)s)

-- name: head
SELECT outbox_id, message_id::text, body FROM cap.outbox
WHERE (name, receiver_key, standing) = (%(name)s, %(key)s, 'waiting') ORDER BY outbox_id LIMIT 1

-- name: set_aside_in_chain
SELECT outbox_id, body FROM cap.outbox
WHERE (name, receiver_key, standing) = (%(name)s, %(key)s, 'set_aside') AND outbox_id < %(id)s
  AND chain_id = (SELECT chain_id FROM cap.outbox WHERE outbox_id = %(id)s)

-- name: overtaken
UPDATE cap.outbox SET standing = 'overtaken' WHERE outbox_id = %(id)s

-- name: delivered
WITH gone AS (DELETE FROM cap.outbox WHERE outbox_id = %(id)s)
UPDATE cap.receiver SET last_delivered_at = now(), error = NULL, is_paused = false
WHERE (name, receiver_key) = (%(name)s, %(key)s)

-- name: failed
WITH noted AS (
    UPDATE cap.receiver SET error = %(error)s, is_paused = true
    WHERE (name, receiver_key) = (%(name)s, %(key)s))
UPDATE cap.outbox SET refusals = refusals + %(refusal)s,
    refusal = CASE WHEN %(refusal)s > 0 THEN %(error)s ELSE refusal END,
    standing = CASE WHEN refusals + %(refusal)s >= %(most)s THEN 'set_aside' ELSE standing END
WHERE (outbox_id, receiver_key) = (%(id)s, %(key)s)
RETURNING refusals
