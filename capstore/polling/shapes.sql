-- name: due
-- Each with a source that brought its alert, and the alert's own address. Some for each server, so
-- that one with a backlog keeps no other waiting. New links and live alerts come first.
SELECT cap_alert_id, link_key, url, failures, source_name, source FROM (
    SELECT s.cap_alert_id, link_key, url, failures, b.source_name, d.source, row_number() OVER (
        PARTITION BY split_part(url, '/', 3) ORDER BY failures, NOT is_live, s.cap_alert_id DESC) AS place
    FROM cap.shape_document s JOIN cap.source_document d USING (cap_alert_id)
    CROSS JOIN LATERAL (
        SELECT source_name FROM (
            SELECT d.source_name, 1 AS rank UNION ALL
            SELECT u.source_name, 2 FROM cap.duplicate_source u WHERE u.cap_alert_id = s.cap_alert_id
        ) AS bringers WHERE source_name = ANY (%(names)s::text[])
        UNION ALL
        -- An ingest with no name has what it has just read, and what came from the same server.
        SELECT '' FROM cap.cap_alert a WHERE a.cap_alert_id = s.cap_alert_id AND (
            a.identifier = ANY (%(identifiers)s::text[])
            OR (d.source_name IS NULL AND lower(split_part(d.source, '/', 3)) = %(host)s
                AND d.source ~* '^https?://'))
        LIMIT 1) b
    CROSS JOIN LATERAL (
        SELECT EXISTS (
            SELECT FROM cap.feature f WHERE f.cap_alert_id = s.cap_alert_id AND f.ends_at > now()
        ) AS is_live) l
    WHERE not_before <= %(by)s
) AS due WHERE place <= 10 ORDER BY failures, place LIMIT 500

-- name: next_due
SELECT extract(epoch FROM min(not_before) - now())::float FROM cap.shape_document
WHERE not_before > %(by)s

-- name: keep
-- It stays due if a later notification has brought another link meanwhile.
UPDATE cap.shape_document
SET content = %(content)b, failures = 0, not_before = CASE WHEN url <> %(url)s THEN now() END
WHERE (cap_alert_id, link_key) = (%(id)s, %(key)s)

-- name: postpone
-- It is tried for a day, and beyond that for as long as its alert lasts.
UPDATE cap.shape_document s SET failures = failures + 1, not_before = CASE
    WHEN noted_at > now() - interval '1 day' OR EXISTS (
        SELECT FROM cap.feature f WHERE f.cap_alert_id = s.cap_alert_id AND f.ends_at > now())
    THEN now() + %(seconds)s * interval '1 second' END
WHERE (cap_alert_id, link_key, url) = (%(id)s, %(key)s, %(url)s)
