-- name: source
-- What every condition of Criteria is about.
FROM cap.feature f
JOIN cap.cap_alert a USING (cap_alert_id)
LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)

-- name: matches
-- The matching features, with each alert's together, in an order that depends on the data alone.
SELECT {names}
FROM (
    SELECT {columns}, a.sent, a.message_key
    {source} WHERE {where}
) AS matched
ORDER BY {order} sent DESC, message_key, info_id, area_id

-- name: most_severe_first
first_value(severity_rank) OVER (
    PARTITION BY cap_alert_id ORDER BY cap_internal.state_rank(state), severity_rank DESC) DESC,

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
