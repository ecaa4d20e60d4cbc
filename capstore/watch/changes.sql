-- name: watch
SELECT generation, greatest(created_at, now() - interval '1 hour') FROM cap.watch
WHERE name = %(name)s

-- name: told
SELECT alert_id, standing, version FROM cap.watched_alert WHERE name = %(name)s

-- name: last_told
SELECT alert_id, told FROM cap.watched_alert WHERE name = %(name)s AND alert_id = ANY (%(ids)s)

-- name: brief
-- It was in force after it had arrived and the watch existed, but has already ended.
f.period && tstzrange(%(since)s, %(at)s) AND f.ends_at <= %(at)s AND f.ends_at > (
    SELECT d.received_at FROM cap.source_document d WHERE d.cap_alert_id = f.cap_alert_id)

-- name: contents
-- A hash of each alert's bytes, and whether it may be history whose ending has yet to be loaded.
SELECT d.cap_alert_id, d.sha256,
    d.received_at > a.sent + interval '1 hour' AND {is_loading}
FROM cap.source_document d JOIN cap.cap_alert a USING (cap_alert_id)
WHERE d.cap_alert_id = ANY (%(ids)s)

-- name: forerunners
-- The messages in its chain that were sent no later than an alert, and were superseded.
SELECT m.cap_alert_id FROM cap_internal.chain(ARRAY[%(id)s::bigint]) AS member (id)
JOIN cap.cap_alert m ON m.cap_alert_id = member.id
WHERE m.sent <= (SELECT sent FROM cap.cap_alert WHERE cap_alert_id = %(id)s) AND EXISTS (
    SELECT FROM cap.feature f WHERE f.cap_alert_id = m.cap_alert_id AND f.end_state = 'superseded')

-- name: claim_generation
UPDATE cap.watch SET generation = generation + 1 WHERE (name, generation) = (%(name)s, %(generation)s)

-- name: note
INSERT INTO cap.watched_alert AS old (name, alert_id, standing, version, told, changed_at)
VALUES (%(name)s, %(id)s, %(standing)s, %(version)s, %(told)s, now())
ON CONFLICT (name, alert_id) DO UPDATE
SET (standing, version, told, changed_at)
    = (excluded.standing, excluded.version, excluded.told, excluded.changed_at)

-- name: forget_old
DELETE FROM cap.watched_alert
WHERE name = %(name)s AND standing <> 'current' AND changed_at < now() - interval '2 days'
