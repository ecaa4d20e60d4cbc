-- name: note_poll
-- While nothing changes, it writes at most every ten seconds.
INSERT INTO cap.source AS old (name, last_poll, last_read, no_list_since, no_list_reason)
SELECT %(name)s, now(), CASE WHEN %(is_sound)s THEN now() END,
    CASE WHEN %(no_list)s::text IS NOT NULL THEN now() END, %(no_list)s
WHERE NOT EXISTS (
    SELECT FROM cap.source
    WHERE name = %(name)s AND last_poll BETWEEN now() - interval '10 seconds' AND now()
      AND no_list_reason IS NOT DISTINCT FROM %(no_list)s
      AND (NOT %(is_sound)s OR last_read >= greatest(last_poll, retired_at)))
ON CONFLICT (name) DO UPDATE SET
    last_poll = excluded.last_poll,
    last_read = coalesce(excluded.last_read, old.last_read),
    -- A poll that gets no answer changes nothing, so that one spell of trouble stays one.
    no_list_since = CASE WHEN NOT %(is_sound)s
        THEN coalesce(old.no_list_since, excluded.no_list_since) END,
    no_list_reason = CASE WHEN NOT %(is_sound)s
        THEN coalesce(excluded.no_list_reason, old.no_list_reason) END

-- name: is_retired
SELECT EXISTS (SELECT FROM cap_internal.retired_source WHERE name = %(name)s)

-- name: is_known
SELECT EXISTS (
    SELECT FROM cap.source WHERE name = %(name)s
    UNION ALL SELECT FROM cap.complete_source WHERE name = %(name)s
    UNION ALL SELECT FROM cap.job WHERE (kind, name) = ('source', %(name)s)
    UNION ALL SELECT FROM cap.unstored_document WHERE source_name = %(name)s
    UNION ALL SELECT FROM cap.duplicate_source WHERE source_name = %(name)s
    UNION ALL SELECT FROM cap.source_document WHERE source_name = %(name)s)

-- name: left_file
SELECT name, s.target_key FROM cap.job j LEFT JOIN cap.source s USING (name)
WHERE j.kind = 'source' AND j.config = %(config)s AND name <> ALL (%(names)s::text[])
  AND NOT EXISTS (
    SELECT FROM cap.job other
    WHERE (other.kind, other.name) = (j.kind, j.name) AND other.config <> j.config)
ORDER BY name

-- name: register
INSERT INTO cap.source (name, target_key, silent_after)
VALUES (%(name)s, %(target_key)s, %(silent_after)s)
ON CONFLICT (name) DO UPDATE
SET target_key = excluded.target_key, silent_after = excluded.silent_after

-- name: retire
INSERT INTO cap.source (name, retired_at) VALUES (%(name)s, now())
ON CONFLICT (name) DO UPDATE SET retired_at = now(), no_list_since = NULL, no_list_reason = NULL

-- name: both_lists
-- If both names have lists: their ids, and whether the old one's all come first.
SELECT old.source_id, new.source_id, old.latest_list <= (
    SELECT least(min(listed_at), (
        SELECT min(first_listed_at) FROM cap.listing WHERE source_id = new.source_id))
    FROM cap.source_list WHERE source_id = new.source_id)
FROM cap.complete_source old, cap.complete_source new
WHERE old.name = %(old)s AND new.name = %(new)s

-- name: rename_lists
UPDATE cap.complete_source SET name = %(new)s WHERE name = %(old)s

-- name: merge_lists
WITH times AS (
    INSERT INTO cap.source_list
    SELECT %(to)s, listed_at, is_live FROM cap.source_list WHERE source_id = %(from)s
    UNION ALL
    -- The new name's first list may not have been kept, as it seemed to change nothing.
    SELECT %(to)s, min(first_listed_at), true FROM cap.listing WHERE source_id = %(to)s
    HAVING min(first_listed_at) IS NOT NULL
    ON CONFLICT DO NOTHING
)
INSERT INTO cap.listing (
    source_id, digest, identifier, sender_identifier, sent, variant, first_listed_at, last_listed_at)
SELECT %(to)s, digest, identifier, sender_identifier, sent, variant, first_listed_at,
    coalesce(last_listed_at, latest_list)
FROM cap.listing JOIN cap.complete_source USING (source_id) WHERE source_id = %(from)s
ON CONFLICT (source_id, digest) DO UPDATE SET first_listed_at = excluded.first_listed_at

-- name: drop_lists
DELETE FROM cap.complete_source WHERE source_id = %(from)s

-- name: rename
WITH stored AS (
    UPDATE cap.source_document SET source_name = %(new)s WHERE source_name = %(old)s
), replaced AS (
    UPDATE cap.replaced_document SET source_name = %(new)s WHERE source_name = %(old)s
), unstored AS (
    UPDATE cap.unstored_document SET source_name = %(new)s WHERE source_name = %(old)s
), taken AS (
    DELETE FROM cap.duplicate_source WHERE source_name = %(old)s RETURNING cap_alert_id
), duplicates AS (
    INSERT INTO cap.duplicate_source SELECT cap_alert_id, %(new)s FROM taken ON CONFLICT DO NOTHING
), state AS (
    DELETE FROM cap.source WHERE name = %(old)s RETURNING *
)
INSERT INTO cap.source
SELECT %(new)s, target_key, silent_after, last_poll, last_read, retired_at, no_list_since,
    no_list_reason
FROM state ON CONFLICT DO NOTHING

-- name: unsettled
-- The alerts that this source has listed, but for those that it alone listed and has withdrawn.
SELECT ARRAY(
    SELECT DISTINCT a.cap_alert_id
    FROM cap.complete_source s JOIN cap.listing l USING (source_id)
    JOIN cap.cap_alert a USING (identifier)
    WHERE s.name = %(name)s AND (
        NOT EXISTS (
            SELECT FROM cap.feature f
            WHERE f.cap_alert_id = a.cap_alert_id AND f.end_state = 'withdrawn')
        OR EXISTS (
            SELECT FROM cap.listing other
            WHERE other.identifier = l.identifier AND other.source_id <> l.source_id)))
