-- name: checksums
-- For each alert or chain: its id, the time that gives it its month, and a checksum of every row
-- that its features are made from. Each row's hash has its keys in it, so their sum needs no order.
WITH matched AS MATERIALIZED (
    SELECT f.cap_alert_id, f.footprint_id, {key} AS key, {time} AS time,
        hashtextextended(ROW({columns})::text, 0) AS hash
    {source} WHERE {where}
), shapes AS MATERIALIZED (
    SELECT footprint_id, concat(md5(ST_AsBinary(geom)), '/', md5(ST_AsBinary(points))) AS hash
    FROM cap.footprint WHERE footprint_id IN (SELECT footprint_id FROM matched)
), alerts AS MATERIALIZED (
    SELECT cap_alert_id, key, min(time) AS time,
        sum(hashtextextended(concat(matched.hash, '/', shapes.hash), 0)) AS hash
    FROM matched LEFT JOIN shapes USING (footprint_id) GROUP BY cap_alert_id, key
), contents AS (
    SELECT cap_alert_id, sum(hash) AS hash FROM ({contents}) AS tables GROUP BY cap_alert_id
)
SELECT key, greatest('0002-01-01Z', least(min(time), '9998-01-01Z')),
    sum(alerts.hash + contents.hash)::text
FROM alerts JOIN contents USING (cap_alert_id) GROUP BY key

-- name: content
SELECT cap_alert_id, sum(hashtextextended(({row})::text, {seed})) AS hash FROM {tables}
WHERE cap_alert_id IN (SELECT cap_alert_id FROM alerts) GROUP BY cap_alert_id

-- name: issued_at
-- As in cap.chain. Only a chain's first message has one.
CASE WHEN f.cap_alert_id = {chain_id}
    THEN cap_internal.meant(a.sent, a.sent, a.sent_offset, f.period_conventions) END

-- name: chain_columns
-- What a chain's row needs of a feature, beyond what a match has. Its state follows the clock.
f.end_state, f.pending, f.period_conventions, f.hazards, f.level, f.period @> %(at)s,
f.pending @> %(at)s, cap_internal.meant(a.sent, a.sent, a.sent_offset, f.period_conventions) > %(at)s

-- name: in_chains
f.cap_alert_id IN (SELECT cap_alert_id FROM cap_internal.chain_member WHERE {chain} = ANY ({ids}))
