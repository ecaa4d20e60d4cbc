-- name: shown
SELECT cap_alert_id, starts_at, geom FROM cap.{view} WHERE {subset}

-- name: summary
SELECT count(DISTINCT cap_alert_id), count(*), min(starts_at), max(starts_at) FROM ({shown}) AS shown

-- name: recent
-- Enough to tell where this store's warnings tend to be.
(SELECT geom FROM cap.{view} WHERE {subset} AND placed_by IS NOT NULL
 ORDER BY sent DESC, identifier, info_id, area_id LIMIT 2000)
