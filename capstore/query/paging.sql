-- name: matches
-- The next matches. The ties keep the last alert whole, as the choice of a language needs.
-- OFFSET 0 keeps the planner from looking for them by reading the whole archive in order.
SELECT {names}, extract(epoch FROM sent)::bigint, replace(message_key::text, '-', '')
FROM (
    SELECT {match}, a.sent, a.message_key
    {source} WHERE {among} AND {where} OFFSET 0
) AS matched
ORDER BY sent, message_key FETCH FIRST (%(size)s) ROWS WITH TIES

-- name: position
(a.sent, a.message_key) {relation} (to_timestamp({0}), {1}::uuid)

-- name: candidates
SELECT a.cap_alert_id, extract(epoch FROM a.sent)::bigint, replace(a.message_key::text, '-', '')
FROM cap.cap_alert a
WHERE {position} AND a.cap_alert_id IN (SELECT f.cap_alert_id FROM cap.feature f WHERE {when})
ORDER BY a.sent, a.message_key LIMIT %(reach)s

-- name: count
SELECT count(*) {source} WHERE {where}

-- name: no_surface
coalesce((SELECT o.geom IS NULL FROM cap.footprint o WHERE o.footprint_id = f.footprint_id), true)

-- name: without_surface
-- The same, for finding those few in an archive.
(f.footprint_id IS NULL
    OR f.footprint_id = ANY (ARRAY(SELECT footprint_id FROM cap.footprint WHERE geom IS NULL)))

-- name: lacks_surface
-- Of a feature that a client has named, which may have ended since.
SELECT {no_surface} {source}
WHERE {position} AND {visible} AND (coalesce(f.info_id, 0), coalesce(f.area_id, 0)) = ({info}, {area})

-- name: has_areas
-- The filters have tested the whole footprint. This leaves out one that only its points brought in.
coalesce((SELECT o.points IS NULL OR {touches}
    FROM cap.footprint o WHERE o.footprint_id = f.footprint_id), true)

-- name: has_points
(SELECT o.points IS NOT NULL AND {touches}
    FROM cap.footprint o WHERE o.footprint_id = f.footprint_id)

-- name: has_event
EXISTS (SELECT FROM cap.event_location e
    WHERE (e.cap_alert_id, e.info_id) = (f.cap_alert_id, f.info_id)
      AND ST_Dimension(e.geom) = {dimension} AND {touches})
