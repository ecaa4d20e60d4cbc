-- The gaps are filled from capstore/db/columns.py. Times come as text in their own offset, which
-- keeps a year 9999 within Python's range.

-- name: alerts
SELECT cap_alert_id, cap_internal.cap_time(sent, sent_offset), as_written, variant, {alert}
FROM cap.cap_alert WHERE cap_alert_id = ANY (%(ids)s)

-- name: alert_lists
SELECT cap_alert_id, name, item FROM (
    SELECT cap_alert_id, 'code' AS name, code_id AS place, code AS item FROM cap.cap_alert_code
    UNION ALL
    SELECT cap_alert_id, 'address', cap_address_id, address_value FROM cap.cap_address
    UNION ALL
    SELECT cap_alert_id, 'incident', cap_alert_incident_id, incident_identifier FROM cap.incident
    UNION ALL
    SELECT cap_alert_id, 'reference', reference_id, reference_text FROM cap.reference
    WHERE NOT from_parameter
) AS listed WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, place

-- name: infos
SELECT cap_alert_id, info_id, as_written,
    cap_internal.cap_time(effective, effective_offset),
    cap_internal.cap_time(onset, onset_offset),
    cap_internal.cap_time(expires, expires_offset),
    {info}
FROM cap.alert_info WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id

-- name: categories
SELECT cap_alert_id, info_id, category_code FROM cap.alert_info_category
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, position

-- name: response_types
SELECT cap_alert_id, info_id, response_type_code FROM cap.alert_info_response_type
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, position

-- name: event_codes
SELECT cap_alert_id, info_id, code_type, code_value, separator
FROM cap.alert_info_event_code JOIN cap.event_code USING (event_code_id)
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, position

-- name: parameters
SELECT cap_alert_id, info_id, label, value, separator FROM cap.alert_info_parameter
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, parameter_id

-- name: resources
SELECT cap_alert_id, info_id, as_written, size::text, {resource}
FROM cap.resource WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, resource_id

-- name: areas
SELECT cap_alert_id, info_id, area_id, as_written, altitude::text, ceiling::text, {area}
FROM cap.area WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, area_id

-- name: polygons
SELECT cap_alert_id, info_id, area_id, wgs84_coordinate_set FROM cap.polygon
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, area_id, polygon_id

-- name: circles
SELECT cap_alert_id, info_id, area_id, wgs84_coordinate, radius::text, as_written ->> 'circle'
FROM cap.circle WHERE cap_alert_id = ANY (%(ids)s)
ORDER BY cap_alert_id, info_id, area_id, circle_id

-- name: geocodes
SELECT cap_alert_id, info_id, area_id, code_type, code_value, separator
FROM cap.area_geo_code JOIN cap.geo_code USING (geo_code_id)
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, info_id, area_id, position

-- name: reference_times
SELECT r.sender_identifier, r.identifier, cap_internal.cap_time(a.sent, a.sent_offset)
FROM cap.reference r JOIN cap.cap_alert a ON a.cap_alert_id = r.refer_to_cap_alert_id
WHERE r.cap_alert_id = %(id)s

-- A layer wants each list as one text, and has no use for most rings, whose geometry is the
-- footprint. The statements below stand in for their namesakes there, and halve what is fetched.

-- name: flat_parameters
SELECT cap_alert_id, info_id, '',
    string_agg(label || coalesce(separator, '=') || value, ' | ' ORDER BY parameter_id), ''
FROM cap.alert_info_parameter WHERE cap_alert_id = ANY (%(ids)s) GROUP BY cap_alert_id, info_id

-- name: flat_polygons
-- Those of an area that has several shapes.
SELECT cap_alert_id, info_id, area_id, wgs84_coordinate_set FROM cap.polygon
WHERE cap_alert_id = ANY (%(ids)s) AND (cap_alert_id, info_id, area_id) IN (
    SELECT cap_alert_id, info_id, area_id FROM cap.polygon
    WHERE cap_alert_id = ANY (%(ids)s) AND polygon_id > 1
    UNION
    SELECT cap_alert_id, info_id, area_id FROM cap.circle WHERE cap_alert_id = ANY (%(ids)s))
ORDER BY cap_alert_id, info_id, area_id, polygon_id

-- name: flat_geocodes
-- An area with holes keeps its codes apart, as a writer may have to draw it.
WITH joined AS (
    SELECT cap_alert_id, info_id, area_id,
        bool_or(upper(code_type) = ANY (%(holes)s)) AS has_holes,
        string_agg(
            code_type || coalesce(separator, '=') || code_value, ' | ' ORDER BY position) AS codes
    FROM cap.area_geo_code JOIN cap.geo_code USING (geo_code_id)
    WHERE cap_alert_id = ANY (%(ids)s) GROUP BY cap_alert_id, info_id, area_id
)
SELECT cap_alert_id, info_id, area_id, '', codes, '' FROM joined WHERE NOT has_holes
UNION ALL (
    SELECT cap_alert_id, info_id, area_id, code_type, code_value, separator
    FROM joined JOIN cap.area_geo_code USING (cap_alert_id, info_id, area_id)
    JOIN cap.geo_code USING (geo_code_id)
    WHERE has_holes ORDER BY position)
