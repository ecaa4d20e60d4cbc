-- name: intersects
-- IS TRUE keeps the planner from reading all of the index on period and box, for a box alone.
((f.bbox && {shape} AND (SELECT ST_Intersects({surface}, {shape})
    FROM cap.footprint o WHERE o.footprint_id = f.footprint_id)) IS TRUE)

-- name: chain_footprint
EXISTS (SELECT FROM cap.footprint o WHERE o.footprint_id = ANY (c.footprint_ids) AND {test})

-- name: has_id
concat_ws('_', extract(epoch FROM a.sent)::bigint, replace(a.message_key::text, '-', ''), {parts})
    = ANY ({ids})

-- name: parts
coalesce(f.info_id, 0), coalesce({part}, 0)

-- name: sent_at
a.sent = ANY (ARRAY(SELECT to_timestamp(unnest({}::bigint[]))))

-- name: in_span
-- A period lacks its own end, so the span begins just before.
f.period && tstzrange({}::timestamptz - interval '1 microsecond', {}::timestamptz, '[]')

-- name: in_box
f.bbox && {box}

-- name: in_footprints
f.footprint_id IN (SELECT footprint_id FROM cap.footprint o WHERE {surface} && {box})

-- name: chain_has
a.cap_alert_id IN (
    SELECT m.scope_chain_id FROM cap.feature f JOIN cap_internal.chain_member m USING (cap_alert_id)
    WHERE {test})

-- name: of_view
SELECT r.{name} FROM cap_internal.area_row r WHERE r.id = f.feature_id

-- name: field_codes
SELECT string_agg(x.code, ' | ' ORDER BY x.code_id)
FROM cap.cap_alert_code x WHERE x.cap_alert_id = a.cap_alert_id

-- name: field_addresses
SELECT coalesce(a.as_written ->> 'addresses', string_agg(
    regexp_replace(x.address_value, '^.*\s.*$', '"\&"'), ' ' ORDER BY x.cap_address_id))
FROM cap.cap_address x WHERE x.cap_alert_id = a.cap_alert_id

-- name: field_incidents
SELECT coalesce(a.as_written ->> 'incidents', string_agg(
    regexp_replace(x.incident_identifier, '^.*\s.*$', '"\&"'), ' '
    ORDER BY x.cap_alert_incident_id))
FROM cap.incident x WHERE x.cap_alert_id = a.cap_alert_id

-- name: field_references
SELECT coalesce(
    a.as_written ->> 'references', string_agg(x.reference_text, ' ' ORDER BY x.reference_id))
FROM cap.reference x WHERE x.cap_alert_id = a.cap_alert_id AND NOT x.from_parameter

-- name: field_resource_descs
SELECT string_agg(x.resource_desc, ' | ' ORDER BY x.resource_id)
FROM cap.resource x WHERE (x.cap_alert_id, x.info_id) = (f.cap_alert_id, f.info_id)
HAVING max(x.resource_desc) <> ''

-- name: field_resource_uris
SELECT string_agg(coalesce(x.uri, ''), ' | ' ORDER BY x.resource_id)
FROM cap.resource x WHERE (x.cap_alert_id, x.info_id) = (f.cap_alert_id, f.info_id)
HAVING max(x.uri) <> ''

-- name: of_peak
SELECT {value} FROM cap.feature g JOIN cap.alert_info x USING (cap_alert_id, info_id)
WHERE g.cap_alert_id = c.peak_alert_id AND g.level = c.level ORDER BY g.info_id LIMIT 1

-- name: chain_field_state
cap_internal.chain_state(c.issued_at, c.in_force, c.pending, c.end_state, %(at)s)

-- name: chain_field_hazards
array_to_string(c.hazards, ' | ')

-- name: chain_field_lead_time
round(extract(epoch FROM c.lead_time) / 3600, 4)
