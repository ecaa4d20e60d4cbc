-- name: alerts
-- With the day that each was sent, where it was sent.
SELECT a.cap_alert_id, c.names,
    (cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names)
        AT TIME ZONE a.sent_offset::interval)::date
FROM cap.cap_alert a CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
WHERE a.cap_alert_id = ANY (%(ids)s)

-- name: areas
-- Of an area that has shapes, only the geocodes that a convention draws by.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.
SELECT r.cap_alert_id, r.info_id, r.area_id, s.polygons, s.circles, ARRAY(
    SELECT l.geo_code_id FROM cap.area_geo_code l
    WHERE (l.cap_alert_id, l.info_id, l.area_id) = (r.cap_alert_id, r.info_id, r.area_id)
      AND (cardinality(s.polygons) + cardinality(s.circles) = 0
          OR l.geo_code_id = ANY (d.ids))
    ORDER BY l.position)
FROM (
    SELECT ARRAY(
        SELECT geo_code_id FROM cap.geo_code
        WHERE left(upper(code_type), 100) = ANY (%(drawn_by)s)) AS ids
    OFFSET 0) d, cap.area r
CROSS JOIN LATERAL (
    SELECT ARRAY(
        SELECT p.wgs84_coordinate_set FROM cap.polygon p
        WHERE (p.cap_alert_id, p.info_id, p.area_id) = (r.cap_alert_id, r.info_id, r.area_id)
        ORDER BY p.polygon_id) AS polygons,
    ARRAY(
        SELECT ARRAY[c.wgs84_coordinate, c.radius::text, c.as_written ->> 'circle']
        FROM cap.circle c
        WHERE (c.cap_alert_id, c.info_id, c.area_id) = (r.cap_alert_id, r.info_id, r.area_id)
        ORDER BY c.circle_id) AS circles
    OFFSET 0) s
WHERE r.cap_alert_id = ANY (%(ids)s)
ORDER BY r.cap_alert_id, r.info_id, r.area_id

-- name: geocodes
SELECT geo_code_id, code_type, code_value FROM cap.geo_code WHERE geo_code_id = ANY (%(ids)s)

-- name: parameters
-- Those that a convention places by, and the event locations.
SELECT cap_alert_id, info_id, parameter_id, label, value FROM cap.alert_info_parameter
WHERE cap_alert_id = ANY (%(ids)s)
  AND (upper(label COLLATE "C") = ANY (%(names)s) OR upper(label COLLATE "C") LIKE 'LAYER%%CAPAN%%')
ORDER BY cap_alert_id, info_id, parameter_id
