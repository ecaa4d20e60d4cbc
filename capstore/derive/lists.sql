-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.

-- name: pull_back
-- A list that was noted while a clock was ahead would outrank all that follow. Gives a row if so.
WITH ahead AS (
    UPDATE cap.complete_source SET latest_list = least(%(at)s, now()) - interval '1 second'
    WHERE name = %(name)s AND latest_list > now() + %(skew)s RETURNING source_id, latest_list
), listings AS (
    UPDATE cap.listing l SET last_listed_at = NULL, first_listed_at = NULL FROM ahead
    WHERE l.source_id = ahead.source_id AND coalesce(l.last_listed_at, 'infinity') > ahead.latest_list
), gone AS (
    DELETE FROM cap.source_list t USING ahead
    WHERE t.source_id = ahead.source_id AND t.listed_at > ahead.latest_list
), kept AS (
    INSERT INTO cap.source_list SELECT source_id, latest_list, true FROM ahead ON CONFLICT DO NOTHING
)
TABLE ahead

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

-- name: listed_before
-- What the source listed under these identifiers, or that was sent after the list's own time.
-- Each row says whether its alert still stands, and whether it was sent after that time.
SELECT l.identifier, l.sender_identifier, l.sent, l.variant, coalesce(s.is_standing, false),
    coalesce(s.is_later, false)
FROM (
    SELECT l.* FROM (SELECT DISTINCT unnest(%(identifiers)s::text[])) AS named (identifier)
    CROSS JOIN LATERAL (
        SELECT * FROM cap.listing l WHERE l.identifier = named.identifier OFFSET 0) l
    WHERE l.source_id = %(source)s
    UNION
    SELECT * FROM cap.listing
    WHERE source_id = %(source)s AND last_listed_at IS NULL AND %(dated)s::timestamptz IS NOT NULL
    UNION
    SELECT * FROM cap.listing WHERE source_id = %(source)s AND last_listed_at >= %(dated)s
) AS l CROSS JOIN LATERAL (
    SELECT bool_or(NOT EXISTS (
            SELECT FROM cap.feature f
            WHERE f.cap_alert_id = a.cap_alert_id AND f.end_state = 'withdrawn' OFFSET 0)) AS is_standing,
        bool_or(CASE WHEN a.sent > %(dated)s THEN (
            SELECT cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names) > %(dated)s
            FROM cap_internal.conventions(a.sender_identifier) c) END) AS is_later
    FROM cap.cap_alert a WHERE cap_internal.holds(
        l.identifier, l.sender_identifier, l.sent, l.variant, a)) s

-- name: ever_listed
SELECT ARRAY(
    SELECT DISTINCT a.cap_alert_id FROM cap.listing l JOIN cap.cap_alert a USING (identifier)
    WHERE l.source_id = %(source)s)

-- name: add_time
-- Older lists come from an archive, in any order, so any of their times may yet be needed.
INSERT INTO cap.source_list AS old (source_id, listed_at, is_live)
VALUES (%(source)s, %(at)s, now() - %(at)s < interval '1 hour')
ON CONFLICT (source_id, listed_at) DO UPDATE SET is_live = old.is_live AND excluded.is_live

-- name: drop_absent
-- What a new latest list lacks was last listed by the one before.
UPDATE cap.listing SET last_listed_at = %(previous)s
WHERE source_id = %(source)s AND last_listed_at IS NULL AND digest <> ALL (%(digests)s::uuid[])

-- name: hold
-- A list that repeats the last one writes nothing here.
INSERT INTO cap.listing AS old (
    source_id, digest, identifier, sender_identifier, sent, variant, first_listed_at, last_listed_at)
SELECT %(source)s, held.*, %(at)s, %(last)s::timestamptz
FROM unnest(
    %(digests)s::uuid[], %(identifiers)s::text[], %(senders)s::text[], %(sents)s::timestamptz[],
    %(variants)s::integer[]
) AS held (digest, identifier, sender, sent, variant)
WHERE NOT EXISTS (
    SELECT FROM cap.listing l
    WHERE (l.source_id, l.digest) = (%(source)s, held.digest)
      AND (l.last_listed_at IS NULL OR l.last_listed_at >= %(at)s)
      AND (l.first_listed_at IS NULL OR l.first_listed_at <= %(at)s)
    OFFSET 0)
ON CONFLICT (source_id, digest) DO UPDATE SET
    first_listed_at = CASE WHEN old.first_listed_at IS NOT NULL
        THEN least(old.first_listed_at, excluded.first_listed_at) END,
    last_listed_at = CASE WHEN old.last_listed_at IS NOT NULL AND excluded.last_listed_at IS NOT NULL
        THEN greatest(old.last_listed_at, excluded.last_listed_at) END

-- name: hold_off
-- Work out afresh which withdrawals must wait, so that the order of the lists plays no part.
-- Gives the identifiers for which that changed, and the number of alerts that wait.
WITH recent AS (
    SELECT t.listed_at FROM cap.source_list t JOIN cap.complete_source s USING (source_id)
    WHERE source_id = %(source)s AND t.listed_at > s.latest_list - %(hold_off)s
), step AS MATERIALIZED (
    -- Each recent list that dropped something, and the list before it.
    SELECT r.listed_at AS lacked_at, p.listed_at AS held_at,
        (SELECT count(*) FROM recent later WHERE later.listed_at >= r.listed_at) AS lists
    FROM recent r CROSS JOIN LATERAL (
        SELECT listed_at FROM cap.source_list
        WHERE source_id = %(source)s AND listed_at < r.listed_at ORDER BY listed_at DESC LIMIT 1) p
    WHERE EXISTS (
        SELECT FROM cap.listing WHERE (source_id, last_listed_at) = (%(source)s, p.listed_at) OFFSET 0)
), unexpired AS MATERIALIZED (
    -- What that earlier list held, and nothing else had ended.
    SELECT step.*, a.cap_alert_id, array_agg(l.digest) AS digests,
        bool_and(l.last_listed_at IS NOT DISTINCT FROM held_at) AS is_dropped,
        bool_or(l.held_until IS NOT NULL) AS was_held
    FROM step CROSS JOIN LATERAL (
        SELECT * FROM cap.listing WHERE source_id = %(source)s AND last_listed_at IS NULL
        UNION ALL
        SELECT * FROM cap.listing WHERE source_id = %(source)s AND last_listed_at >= held_at
    ) AS l CROSS JOIN LATERAL (
        SELECT cap_alert_id FROM cap.cap_alert a WHERE cap_internal.holds(
        l.identifier, l.sender_identifier, l.sent, l.variant, a) OFFSET 0) a
    WHERE coalesce(l.first_listed_at, held_at) <= held_at AND EXISTS (
        SELECT FROM cap.feature f
        WHERE f.cap_alert_id = a.cap_alert_id AND f.end_state NOT IN ('notice', 'all_clear')
          AND (f.ends_at > lacked_at
               OR (f.end_state = 'withdrawn' AND f.ends_at >= date_trunc('second', lacked_at)))
        OFFSET 0)
    GROUP BY lacked_at, held_at, lists, a.cap_alert_id
), waiting AS MATERIALIZED (
    SELECT * FROM (
        SELECT cap_alert_id, digests, is_dropped, lacked_at + %(hold_off)s AS held_until, CASE
            WHEN count(*) OVER same >= 5
                AND 2 * count(*) FILTER (WHERE is_dropped) OVER same > count(*) OVER same
                THEN 'mass-drop'
            -- It doesn't undo a withdrawal that has taken effect.
            WHEN %(unfetched)s::timestamptz > lacked_at - %(hold_off)s AND (lists <= 2 OR was_held)
                THEN 'unfetched'
        END AS held_because
        FROM unexpired WINDOW same AS (PARTITION BY lacked_at)
    ) AS judged WHERE is_dropped AND held_because IS NOT NULL
), changed AS (
    UPDATE cap.listing l SET held_until = w.held_until, held_because = w.held_because
    FROM (
        SELECT digest, max(held_until) AS held_until, min(held_because) AS held_because FROM (
            SELECT unnest(digests) AS digest, held_until, held_because FROM waiting
            UNION ALL
            SELECT digest, NULL, NULL FROM cap.listing
            WHERE source_id = %(source)s AND held_until IS NOT NULL) AS either
        GROUP BY digest) w
    WHERE (l.source_id, l.digest) = (%(source)s, w.digest)
      AND (l.held_until, l.held_because) IS DISTINCT FROM (w.held_until, w.held_because)
    RETURNING l.identifier
)
SELECT ARRAY(TABLE changed), (SELECT count(DISTINCT cap_alert_id) FROM waiting)

-- name: affected
WITH since AS (
    SELECT coalesce((
        SELECT listed_at FROM cap.source_list WHERE source_id = %(source)s AND listed_at < %(at)s
        ORDER BY listed_at DESC OFFSET 1 LIMIT 1), '-infinity') AS two_before
)
SELECT ARRAY(
    SELECT DISTINCT a.cap_alert_id FROM (
        -- The alerts that this list holds, or is the first or second to lack.
        SELECT identifier FROM cap.listing
        WHERE source_id = %(source)s AND last_listed_at IS NULL AND %(last)s::timestamptz IS NULL
        UNION
        SELECT identifier FROM cap.listing
        WHERE source_id = %(source)s AND last_listed_at BETWEEN (TABLE since) AND %(at)s
        UNION
        SELECT identifier FROM cap.listing
        WHERE source_id = %(source)s AND sent > last_listed_at AND sent BETWEEN (TABLE since) AND %(at)s
        UNION
        SELECT unnest(%(changed)s::text[])
        UNION
        -- Those that it has dropped, and that another source holds which may now be out of the way.
        SELECT o.identifier
        FROM cap.complete_source s LEFT JOIN cap.source r USING (name) CROSS JOIN LATERAL (
            SELECT identifier FROM cap.listing WHERE source_id = s.source_id AND last_listed_at IS NULL
            UNION ALL
            SELECT identifier FROM cap.listing WHERE source_id = s.source_id AND held_until IS NOT NULL
            UNION ALL
            SELECT identifier FROM cap.listing WHERE source_id = s.source_id AND last_listed_at = (
                SELECT max(listed_at) FROM cap.source_list
                WHERE source_id = s.source_id AND listed_at < s.latest_list)) o
        WHERE s.source_id <> %(source)s AND coalesce(%(previous)s::timestamptz, '-infinity')
                <= greatest(s.latest_list + coalesce(r.silent_after, '1 hour'), r.retired_at)
          AND EXISTS (
            SELECT FROM cap.listing own
            WHERE (own.source_id, own.identifier) = (%(source)s, o.identifier)
              AND own.last_listed_at IS NOT NULL
            OFFSET 0)
    ) AS l CROSS JOIN LATERAL (
        SELECT cap_alert_id FROM cap.cap_alert WHERE identifier = l.identifier OFFSET 0) a)

-- name: forget_previous
-- A live list's time matters only if it last held an alert, or was the first or second without.
WITH since AS (
    SELECT coalesce((
        SELECT listed_at FROM cap.source_list
        WHERE source_id = %(source)s AND listed_at < %(previous)s
        ORDER BY listed_at DESC OFFSET 1 LIMIT 1), '-infinity') AS two_before
)
DELETE FROM cap.source_list
WHERE (source_id, listed_at) = (%(source)s, %(previous)s) AND is_live AND NOT EXISTS (
    SELECT FROM cap.listing WHERE source_id = %(source)s AND last_listed_at >= (TABLE since)
    UNION ALL
    SELECT FROM cap.listing
    WHERE source_id = %(source)s AND sent > last_listed_at
      AND sent BETWEEN (TABLE since) AND %(previous)s)

-- name: adopt
WITH current AS (
    SELECT s.source_id, held.*, s.latest_list, a.cap_alert_id
    FROM cap.complete_source s, unnest(
        %(digests)s::uuid[], %(identifiers)s::text[], %(senders)s::text[], %(sents)s::timestamptz[],
        %(variants)s::integer[]
    ) AS held (digest, identifier, sender, sent, variant)
    JOIN cap.cap_alert a ON (a.identifier, a.sender_identifier, a.sent, a.variant)
        = (held.identifier, held.sender, held.sent, held.variant)
    WHERE s.name = %(name)s AND EXISTS (
        SELECT FROM cap.feature f WHERE f.cap_alert_id = a.cap_alert_id AND f.ends_at > now() OFFSET 0)
), noted AS (
    INSERT INTO cap.listing
        (source_id, digest, identifier, sender_identifier, sent, variant, first_listed_at)
    SELECT source_id, digest, identifier, sender, sent, variant, latest_list FROM current
    ON CONFLICT DO NOTHING
)
SELECT ARRAY(SELECT cap_alert_id FROM current)
