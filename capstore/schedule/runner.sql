-- name: forget_removed
-- A job that is no longer in its file is no longer due.
DELETE FROM cap.job WHERE config = %(config)s AND kind || ' ' || name <> ALL (%(names)s)

-- name: register
-- A restart leaves the deadline alone, or a crash loop would look healthy.
INSERT INTO cap.job (config, kind, name, overdue_at)
VALUES (%(config)s, %(kind)s, %(name)s, %(overdue_at)s) ON CONFLICT DO NOTHING

-- name: succeeded
UPDATE cap.job SET last_success = now(), last_result = %(text)s, overdue_at = %(overdue_at)s
WHERE (config, kind, name) = (%(config)s, %(kind)s, %(name)s)

-- name: failed
UPDATE cap.job SET last_error_at = now(), last_error = %(text)s
WHERE (config, kind, name) = (%(config)s, %(kind)s, %(name)s)
