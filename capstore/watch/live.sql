-- name: watch
SELECT generation, coalesce(told_at, created_at) FROM cap.watch WHERE name = %(name)s

-- name: told
SELECT told_id, chain_id, places, standing FROM cap.watched_chain WHERE name = %(name)s

-- name: near
(f.bbox && ST_MakeEnvelope((%(box)s::float8[])[1], (%(box)s::float8[])[2],
    (%(box)s::float8[])[3], (%(box)s::float8[])[4], 4326) OR {uncertain})

-- name: current
-- A row's xmin changes with the row, so a revision shows without being read. While an upgrade is
-- still deriving the chains, an alert may be in none.
SELECT f.cap_alert_id, coalesce(m.{chain}, f.cap_alert_id),
    bit_xor(hashtextextended(concat_ws(' ', f.feature_id, f.xmin, i.xmin, {begun}), 0)) | 1,
    bool_or({uncertain}), bool_or(f.footprint_id IS NOT NULL)
{source} LEFT JOIN cap_internal.chain_member m USING (cap_alert_id)
WHERE {where} AND {near} GROUP BY 1, 2

-- name: lately_ended
f.period && tstzrange(least(%(since)s, %(at)s), %(at)s) AND f.ends_at <= %(at)s

-- name: brief
-- It has ended, and was in force after it had arrived, or was sent while no runner was there.
SELECT DISTINCT f.cap_alert_id, coalesce(m.{chain}, f.cap_alert_id),
    least(lower(f.pending), f.starts_at)
{source} LEFT JOIN cap_internal.chain_member m USING (cap_alert_id)
WHERE {lately} AND {near}
  AND (a.sent BETWEEN date_trunc('second', %(stopped)s::timestamptz) AND %(started)s OR f.ends_at > (
      SELECT d.received_at FROM cap.source_document d WHERE d.cap_alert_id = f.cap_alert_id))

-- name: chains_of
SELECT cap_alert_id, {chain} FROM cap_internal.chain_member
WHERE cap_alert_id = ANY (%(ids)s::bigint[])

-- name: loading
SELECT d.cap_alert_id FROM cap.source_document d JOIN cap.cap_alert a USING (cap_alert_id)
WHERE d.cap_alert_id = ANY (%(ids)s::bigint[]) AND d.received_at > a.sent + interval '1 hour'
  AND {is_loading}

-- name: claim_generation
UPDATE cap.watch SET generation = generation + 1, told_at = %(at)s
WHERE (name, generation) = (%(name)s, %(generation)s)

-- name: forget
DELETE FROM cap.watched_chain WHERE name = %(name)s AND told_id = ANY (%(ids)s::uuid[])

-- name: note
COPY cap.watched_chain (name, told_id, chain_id, places, standing) FROM STDIN
