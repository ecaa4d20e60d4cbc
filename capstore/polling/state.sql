-- name: known
SELECT etag, last_modified, CASE WHEN not_before > now() THEN not_before END, last_list, read_at,
    CASE WHEN dated_at < now() + interval '1 hour' THEN dated_at END, is_date_frozen
FROM cap.poll WHERE source_key = %(source)s

-- name: remember
INSERT INTO cap.poll AS old (source_key, etag, last_modified, last_list, read_at)
VALUES (%(source)s, %(etag)s, %(last_modified)s, %(list)s, %(read_at)s)
ON CONFLICT (source_key) DO UPDATE
SET (etag, last_modified, last_list, read_at)
    = (excluded.etag, excluded.last_modified, excluded.last_list, excluded.read_at)

-- name: remember_date
INSERT INTO cap.poll (source_key, dated_at, is_date_frozen) VALUES (%(source)s, %(at)s, %(is_frozen)s)
ON CONFLICT (source_key) DO UPDATE
SET dated_at = excluded.dated_at, is_date_frozen = excluded.is_date_frozen

-- name: unfetched_since
SELECT max(first_listed_at) FROM cap.poll_entry
WHERE source_key = %(source)s AND link_key = ANY (%(link_keys)s) AND links IS NOT NULL

-- name: note_unfetched
-- A reply that is no whole list only adds to them. While nothing changes, it writes nothing.
WITH old AS (
    SELECT coalesce((SELECT unfetched FROM cap.poll WHERE source_key = %(source)s), '{}') AS keys
), new AS (
    SELECT ARRAY(
        SELECT DISTINCT link_key FROM cap.poll_entry, old
        WHERE source_key = %(source)s AND links IS NOT NULL
          AND (link_key = ANY (%(link_keys)s) OR (NOT %(is_whole)s AND link_key = ANY (old.keys)))
        ORDER BY 1) AS keys
)
INSERT INTO cap.poll AS poll (source_key, unfetched, source_name)
SELECT %(source)s, new.keys, %(name)s FROM old, new WHERE old.keys || new.keys <> '{}'
ON CONFLICT (source_key) DO UPDATE
SET unfetched = excluded.unfetched, source_name = excluded.source_name
WHERE (poll.unfetched, poll.source_name) IS DISTINCT FROM (excluded.unfetched, excluded.source_name)

-- name: set_retry_after
INSERT INTO cap.poll (source_key, not_before)
VALUES (%(source)s, now() + %(seconds)s * interval '1 second')
ON CONFLICT (source_key) DO UPDATE SET not_before = excluded.not_before

-- name: note_listed
-- The time is renewed only daily, so that a poll that finds nothing new writes nothing.
INSERT INTO cap.poll_entry AS old (source_key, entry_key, links, link_key, kind, listed_at)
SELECT %(source)s, listed.*, %(kind)s, now()
FROM unnest(%(keys)s::text[], %(links)s::text[], %(link_keys)s::text[])
    AS listed (key, links, link_key)
WHERE NOT EXISTS (
    SELECT FROM cap.poll_entry e
    WHERE (e.source_key, e.entry_key) = (%(source)s, listed.key)
      AND e.listed_at > now() - interval '1 day')
ORDER BY listed.key
ON CONFLICT (source_key, entry_key) DO UPDATE SET listed_at = excluded.listed_at

-- name: refetch_unknown
-- A complete list must know what each link gave, so one done without noting that is fetched again.
UPDATE cap.poll_entry e SET links = listed.links, link_key = listed.link_key
FROM unnest(%(keys)s::text[], %(links)s::text[], %(link_keys)s::text[])
    AS listed (key, links, link_key)
WHERE (e.source_key, e.entry_key) = (%(source)s, listed.key)
  AND e.links IS NULL AND e.alerts IS NULL

-- name: forget_unlisted
DELETE FROM cap.poll_entry WHERE source_key = %(source)s AND listed_at < now() - interval '8 days'

-- name: pending
-- One for each link. Those not yet tried come first, so that old failures can't delay a new
-- warning. Names often hold the time, and the latest may end the earlier ones.
SELECT array_agg(entry_key), links, kind, max(failures) FROM cap.poll_entry
WHERE source_key = %(source)s AND links IS NOT NULL AND coalesce(not_before, now()) <= now()
GROUP BY links, kind ORDER BY max(not_before) NULLS FIRST, max(listed_at) DESC, links DESC

-- name: done
-- The links that are not pending, with the validators of their last replies.
SELECT link_key, max(etag), max(last_modified) FROM cap.poll_entry
WHERE source_key = %(source)s AND link_key = ANY (%(link_keys)s)
GROUP BY link_key HAVING bool_and(links IS NULL AND failures = 0)

-- name: mark_fetched
UPDATE cap.poll_entry
SET links = NULL, not_before = NULL, failures = %(failures)s,
    alerts = CASE WHEN %(noted)s THEN coalesce(alerts, '[]') END
WHERE source_key = %(source)s AND entry_key = ANY (%(keys)s)

-- name: note_reply
-- For every version of an entry, since a link may lead to another alert than it did.
UPDATE cap.poll_entry
SET alerts = coalesce(%(alerts)s, alerts), etag = %(etag)s, last_modified = %(last_modified)s
WHERE source_key = %(source)s AND link_key = %(link_key)s

-- name: postpone
UPDATE cap.poll_entry
SET not_before = now() + %(seconds)s * interval '1 second', failures = failures + 1
WHERE source_key = %(source)s AND entry_key = ANY (%(keys)s)
