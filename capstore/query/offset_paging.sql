-- name: features
-- The alert, whether the feature lacks a geometry, its key, and perhaps its match.
SELECT f.cap_alert_id AS id, {lacks} AS lacks, extract(epoch FROM a.sent)::bigint AS seconds,
    replace(a.message_key::text, '-', '') AS message, coalesce(f.info_id, 0) AS info,
    coalesce({part}, 0) AS part {match} {sort_columns}
{source} {join} WHERE {where} AND {test} AND {only}

-- name: join_events
JOIN cap.event_location e
    ON (e.cap_alert_id, e.info_id) = (f.cap_alert_id, f.info_id) AND ST_Dimension(e.geom) = {dimension}

-- name: chains
-- The first message of each chain that has a selected one.
SELECT a.cap_alert_id AS id, false AS lacks, extract(epoch FROM a.sent)::bigint AS seconds,
    replace(a.message_key::text, '-', '') AS message, 0 AS info, 0 AS part {sort_columns}
FROM cap.cap_alert a
WHERE a.cap_alert_id IN (
    SELECT m.scope_chain_id {source} JOIN cap_internal.chain_member m USING (cap_alert_id)
    WHERE {where}) AND {test}

-- name: of_chain
(SELECT {test} FROM cap_internal.chain_row c WHERE c.chain_id = a.cap_alert_id AND NOT c.is_whole)

-- name: in_order
SELECT {names} FROM ({query} {fence}) AS listed ORDER BY sent, message_key, info, part

-- name: slice
SELECT * FROM ({query}) AS ordered OFFSET %(start)s LIMIT %(size)s

-- name: count
SELECT count(*) FROM (SELECT FROM ({query}) AS listed LIMIT %(most)s::bigint) AS first

-- name: matches
-- CASE leaves the planner only the ids to start from.
SELECT {match} {source}
WHERE f.cap_alert_id = ANY ({ids}::bigint[]) AND CASE WHEN {where} THEN true END
ORDER BY f.cap_alert_id, f.info_id, f.area_id

-- name: timeout
SELECT setting::float8 / 1000 FROM pg_settings WHERE name = 'statement_timeout'
