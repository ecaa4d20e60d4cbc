-- name: source
-- What every condition of Conditions is about.
FROM cap.feature f
JOIN cap.cap_alert a USING (cap_alert_id)
LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)

-- name: matches
-- The matching features, with each alert's together, in an order that depends on the data alone.
SELECT {names}
FROM (
    SELECT {columns}, a.sent, a.message_key{sort_column}
    {source} WHERE {where}
) AS matched
ORDER BY {order} sent DESC, message_key, info_id, area_id

-- name: of_lead
-- A value of the match that speaks for its alert.
first_value({value}) OVER (
    PARTITION BY cap_alert_id
    ORDER BY cap_internal.state_rank(state), severity_rank DESC, info_id, area_id)

-- name: newest_few
-- The planner can walk the index on sent, and stop as soon as it has enough.
-- Without the CASE, it would guess that 1 in 200 passes the last test, and sooner sort them all.
SELECT a.cap_alert_id FROM cap.cap_alert a, LATERAL (SELECT a.cap_alert_id AS id) AS walked
WHERE EXISTS (SELECT {own_features} AND {where} AND {narrower})
  AND CASE WHEN {leading} THEN true END
ORDER BY a.sent DESC, a.message_key LIMIT {limit}

-- name: own_features
FROM cap.feature f LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
WHERE f.cap_alert_id = a.cap_alert_id

-- name: lead_rank
(SELECT cap_internal.severity_rank(i.severity_code) {own_features} AND {where}
 ORDER BY cap_internal.state_rank({state}), 1 DESC LIMIT 1)

-- name: drawing_order
-- The matching features of each alert, repeated for each rank that it has, lowest first.
-- Each repeat is whole, because the choice of a language looks at all of an alert's matches.
SELECT drawn_rank, {names}
FROM (
    SELECT *, bit_or(1 << palette_rank) OVER (PARTITION BY cap_alert_id) AS rank_bits
    FROM (
        SELECT {columns}, {rank} AS palette_rank, a.sent, a.message_key {source} WHERE {where}
    ) AS matched
) AS ranked
JOIN generate_series(0, {highest}) AS drawn_rank ON rank_bits & (1 << drawn_rank) <> 0
ORDER BY drawn_rank, sent, message_key, info_id, area_id

-- name: alert_sizes
-- An alert's rows take about as many bytes as its document. This reads only the length.
SELECT cap_alert_id, octet_length(content) FROM cap.source_document WHERE cap_alert_id = ANY (%s)

-- name: footprint_sizes
-- A footprint made from geocodes can be far larger than its alert.
SELECT footprint_id, coalesce(pg_column_size(geom), 0) FROM cap.footprint
WHERE footprint_id = ANY (%s)

-- name: newest
SELECT max(least(a.sent, '9999-01-01Z')) {source} WHERE {where}

-- name: count_others
-- Alerts that a looser condition selects and the real one does not.
SELECT count(*) FROM (
    SELECT f.cap_alert_id {source} WHERE {looser}
    EXCEPT SELECT f.cap_alert_id {source} WHERE {where}
) AS others

-- name: count_left_out
SELECT count(DISTINCT f.cap_alert_id) {source} WHERE {where}

-- name: extent
SELECT ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
FROM (SELECT ST_Extent({geometry}) AS box {source} {join} WHERE {where}) AS extent
