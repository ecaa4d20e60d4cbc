-- name: from_file
SELECT name FROM cap.convention WHERE run_file = %s

-- name: mark_matched
-- Have the alerts derived again that these conventions match, as they are stored now.
INSERT INTO cap_internal.stale (cap_alert_id)
SELECT DISTINCT id FROM cap.convention c, cap_internal.matched_by(c) AS id
WHERE c.name = ANY (%s::text[])
ON CONFLICT DO NOTHING

-- name: remove
DELETE FROM cap.convention WHERE name = ANY (%s::text[])

-- name: add
INSERT INTO cap.convention
    (name, sender_pattern, subject, value_name, pattern, state, hazards, level, ends_at, run_file)
VALUES (%(name)s, %(sender_pattern)s, %(subject)s, %(value_name)s, %(pattern)s, %(state)s,
    %(hazards)s, %(level)s, %(ends_at)s, %(run_file)s)
