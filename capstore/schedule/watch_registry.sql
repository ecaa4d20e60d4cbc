-- name: is_registered
SELECT EXISTS (
    SELECT FROM cap.watch WHERE removed_at IS NULL AND (name, config, given_path, definition)
        = (%(name)s, %(config)s, %(given_path)s, %(definition)s))

-- name: lock
SELECT pg_advisory_xact_lock(hashtextextended('capstore watch registry', 0))

-- name: stored
-- A file is retired by deleting its rows from cap.job.
SELECT name, config, given_path, filters_key, definition, removed_at IS NOT NULL
        OR NOT EXISTS (SELECT FROM cap.job j WHERE j.config = w.config),
    ARRAY(SELECT receiver_key FROM cap.receiver r WHERE r.name = w.name AND r.removed_at IS NULL)
FROM cap.watch w ORDER BY name

-- name: upsert
INSERT INTO cap.watch (name, created_at, generation, config, given_path, filters_key, definition)
VALUES (%(name)s, now(), 0, %(config)s, %(given_path)s, %(filters_key)s, %(definition)s)
ON CONFLICT (name) DO UPDATE SET (config, given_path, filters_key, definition, removed_at)
    = (excluded.config, excluded.given_path, excluded.filters_key, excluded.definition, NULL)

-- name: rename
-- All that belongs to it follows by the foreign keys.
UPDATE cap.watch SET name = %(name)s WHERE name = %(old)s

-- name: delete
DELETE FROM cap.watch WHERE name = %(name)s

-- name: move_job
-- The old file's row would be overdue for ever.
WITH old AS (
    DELETE FROM cap.job WHERE (config, kind, name) = (%(old_config)s, 'watch', %(old)s) RETURNING *)
INSERT INTO cap.job (config, kind, name, overdue_at)
SELECT %(config)s, kind, %(name)s, overdue_at FROM old ON CONFLICT DO NOTHING

-- name: mark_removed
UPDATE cap.watch w SET removed_at = now() WHERE removed_at IS NULL AND (
    name = ANY (%(names)s) OR NOT EXISTS (SELECT FROM cap.job j WHERE (j.kind, j.name) = ('watch', w.name)))

-- name: forget_removed
-- Not at once, so that a watch that comes back, here or in another file, repeats nothing.
DELETE FROM cap.watch w WHERE removed_at < now() - interval '7 days'
    AND NOT EXISTS (SELECT FROM cap.outbox o WHERE o.name = w.name)
