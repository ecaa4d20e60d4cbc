-- name: left_out
-- Those that came from this file, and are no longer in it.
SELECT name FROM cap.convention WHERE run_file = %(run_file)s AND name <> ALL (%(names)s::text[])

-- name: insert
INSERT INTO cap.convention
    (name, sender_pattern, subject, value_name, pattern, state, hazards, level, ends_at)
VALUES (
    %(name)s, %(sender_pattern)s, %(subject)s, %(value_name)s, %(pattern)s, %(state)s, %(hazards)s,
    %(level)s, %(ends_at)s)

-- name: set_run_file
UPDATE cap.convention SET run_file = %(run_file)s
WHERE name = %(name)s AND run_file IS DISTINCT FROM %(run_file)s

-- name: delete
DELETE FROM cap.convention WHERE name = %(name)s

-- name: mark_matched
-- Have the alerts that a stored convention matches derived again.
INSERT INTO cap_internal.stale (cap_alert_id)
SELECT cap_internal.matched_by(c) FROM cap.convention c WHERE name = %(name)s
ON CONFLICT DO NOTHING
