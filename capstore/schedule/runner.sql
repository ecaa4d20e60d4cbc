-- name: forget_removed
-- A job that is no longer in its file is no longer due.
DELETE FROM cap.job WHERE config = %(config)s AND kind || ' ' || name <> ALL (%(names)s)

-- name: forget_monitor
DELETE FROM cap.monitor WHERE config = %(config)s

-- name: register
-- A restart leaves the deadline alone, or a crash loop would look healthy.
INSERT INTO cap.job (config, kind, name, overdue_at, turn, sees_hidden)
VALUES (%(config)s, %(kind)s, %(name)s, now() + %(grace)s, %(turn)s, %(sees_hidden)s)
ON CONFLICT (config, kind, name) DO UPDATE SET turn = %(turn)s, sees_hidden = %(sees_hidden)s

-- name: succeeded
UPDATE cap.job
SET last_success = now(), last_result = %(text)s, overdue_at = now() + %(grace)s, failures = 0
WHERE (config, kind, name) = (%(config)s, %(kind)s, %(name)s)

-- name: failed
UPDATE cap.job SET last_error_at = now(), last_error = %(text)s, failures = failures + 1
WHERE (config, kind, name) = (%(config)s, %(kind)s, %(name)s)

-- name: failed_in_part
UPDATE cap.job SET last_error_at = now(), last_error = %(text)s
WHERE (config, kind, name) = (%(config)s, %(kind)s, %(name)s)
