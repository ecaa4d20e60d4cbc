-- name: source
-- Gives the source, the time of its latest list before this one, and whether its senders changed.
WITH known AS (
    SELECT latest_list, senders FROM cap.complete_source WHERE name = %(name)s
), noted AS (
    INSERT INTO cap.complete_source (name, latest_list, senders)
    SELECT %(name)s, %(at)s, %(patterns)s WHERE NOT EXISTS (SELECT FROM known) RETURNING source_id
), moved AS (
    UPDATE cap.complete_source
    SET latest_list = greatest(latest_list, %(at)s), senders = %(patterns)s
    WHERE name = %(name)s RETURNING source_id
)
SELECT source_id, (SELECT latest_list FROM known),
    EXISTS (SELECT FROM known WHERE senders IS DISTINCT FROM %(patterns)s::text[])
FROM (TABLE noted UNION ALL TABLE moved) AS found

-- name: ever_listed
SELECT ARRAY(
    SELECT DISTINCT a.cap_alert_id FROM cap.listing l JOIN cap.cap_alert a USING (identifier)
    WHERE l.source_id = %(source)s)

-- name: add_time
INSERT INTO cap.source_list AS old (source_id, listed_at, is_live)
VALUES (%(source)s, %(at)s, %(live)s)
ON CONFLICT (source_id, listed_at) DO UPDATE SET is_live = old.is_live AND excluded.is_live

-- name: drop_absent
-- What a new latest list lacks was last listed by the one before.
UPDATE cap.listing SET last_listed_at = %(previous)s
WHERE source_id = %(source)s AND last_listed_at IS NULL AND digest <> ALL (%(digests)s::uuid[])

-- name: hold
-- A list that repeats the last one writes nothing here.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.
INSERT INTO cap.listing (source_id, digest, identifier, sender_identifier, sent, last_listed_at)
SELECT %(source)s, held.*, %(last)s::timestamptz
FROM unnest(
    %(digests)s::uuid[], %(identifiers)s::text[], %(senders)s::text[], %(sents)s::timestamptz[]
) AS held (digest, identifier, sender, sent)
WHERE NOT EXISTS (
    SELECT FROM cap.listing l
    WHERE (l.source_id, l.digest) = (%(source)s, held.digest)
      AND (l.last_listed_at IS NULL OR l.last_listed_at >= %(at)s)
    OFFSET 0)
ON CONFLICT (source_id, digest) DO UPDATE SET last_listed_at = excluded.last_listed_at

-- name: affected
-- The alerts that this list holds, or is the first or second to lack.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.
SELECT ARRAY(
    SELECT DISTINCT a.cap_alert_id FROM (
        SELECT identifier FROM cap.listing
        WHERE source_id = %(source)s AND last_listed_at IS NULL AND %(last)s::timestamptz IS NULL
        UNION
        SELECT identifier FROM cap.listing
        WHERE source_id = %(source)s AND last_listed_at <= %(at)s AND last_listed_at >= coalesce((
            SELECT listed_at FROM cap.source_list
            WHERE source_id = %(source)s AND listed_at < %(at)s
            ORDER BY listed_at DESC OFFSET 1 LIMIT 1), '-infinity')
    ) AS l CROSS JOIN LATERAL (
        SELECT cap_alert_id FROM cap.cap_alert WHERE identifier = l.identifier OFFSET 0) a)

-- name: forget_previous
-- A live list's time matters only if it last held an alert, or was the first or second without.
DELETE FROM cap.source_list
WHERE (source_id, listed_at) = (%(source)s, %(previous)s) AND is_live AND NOT EXISTS (
    SELECT FROM cap.listing
    WHERE source_id = %(source)s AND last_listed_at >= coalesce((
        SELECT listed_at FROM cap.source_list
        WHERE source_id = %(source)s AND listed_at < %(previous)s
        ORDER BY listed_at DESC OFFSET 1 LIMIT 1), '-infinity'))
