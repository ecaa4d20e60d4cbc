-- What the layer views select from; layers.py makes those. These have no geometry column, which
-- keeps them out of a GIS's list of layers.

CREATE OR REPLACE VIEW cap_internal.area_row AS
SELECT f.feature_id AS id, f.cap_alert_id, f.info_id, f.area_id,
    a.identifier, a.sender_identifier AS sender, a.sent, a.status_code AS status,
    a.msg_type_code AS msg_type, cap_internal.scope(a.scope_code) AS scope,
    cap_internal.state(f.starts_at, f.ends_at, f.end_state, now()) AS state,
    f.starts_at, f.ends_at, f.period,
    CASE WHEN f.info_id IS NOT NULL THEN coalesce(i.language, 'en-US') END AS language,
    (SELECT string_agg(c.category_code, ' | ' ORDER BY c.position)
     FROM cap.alert_info_category c
     WHERE (c.cap_alert_id, c.info_id) = (f.cap_alert_id, f.info_id)) AS categories,
    i.event,
    (SELECT string_agg(t.response_type_code, ' | ' ORDER BY t.position)
     FROM cap.alert_info_response_type t
     WHERE (t.cap_alert_id, t.info_id) = (f.cap_alert_id, f.info_id)) AS response_types,
    i.urgency_code AS urgency, i.severity_code AS severity,
    cap_internal.severity_rank(i.severity_code) AS severity_rank, i.certainty_code AS certainty,
    (SELECT string_agg(
        c.code_type || coalesce(l.separator, '=') || c.code_value, ' | ' ORDER BY l.position)
     FROM cap.alert_info_event_code l JOIN cap.event_code c USING (event_code_id)
     WHERE (l.cap_alert_id, l.info_id) = (f.cap_alert_id, f.info_id)) AS event_codes,
    i.effective, i.onset, i.expires, i.sender_name, i.headline, i.description, i.instruction, i.web,
    (SELECT string_agg(
        p.label || coalesce(p.separator, '=') || p.value, ' | ' ORDER BY p.parameter_id)
     FROM cap.alert_info_parameter p
     WHERE (p.cap_alert_id, p.info_id) = (f.cap_alert_id, f.info_id)) AS parameters,
    r.area_desc,
    (SELECT string_agg(
        c.code_type || coalesce(l.separator, '=') || c.code_value, ' | ' ORDER BY l.position)
     FROM cap.area_geo_code l JOIN cap.geo_code c USING (geo_code_id)
     WHERE (l.cap_alert_id, l.info_id, l.area_id)
         = (f.cap_alert_id, f.info_id, f.area_id)) AS geocodes,
    r.altitude::double precision, r.ceiling::double precision, f.placed_by, f.footprint_id,
    cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions) AS meant_onset
FROM cap.feature f
JOIN cap.cap_alert a USING (cap_alert_id)
LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
LEFT JOIN cap.area r USING (cap_alert_id, info_id, area_id);

-- An event location takes its attributes from the first row of its info.
CREATE OR REPLACE VIEW cap_internal.event_row AS
SELECT e.event_location_id AS id, e.kind, r.cap_alert_id, r.info_id,
    r.identifier, r.sender, r.sent, r.status, r.msg_type, r.scope, r.state, r.starts_at, r.ends_at,
    r.language, r.categories, r.event, r.response_types, r.urgency, r.severity, r.severity_rank,
    r.certainty, r.event_codes, r.effective, r.onset, r.expires, r.sender_name, r.headline,
    r.description, r.instruction, r.web, r.parameters
FROM cap.event_location e
JOIN cap_internal.area_row r USING (cap_alert_id, info_id)
WHERE coalesce(r.area_id, 1) = 1;

-- Without the barrier, an error in a reader's own condition could quote a Private row.
CREATE OR REPLACE VIEW cap_internal.public_area_row WITH (security_barrier) AS
SELECT * FROM cap_internal.area_row WHERE scope = 'Public';

CREATE OR REPLACE VIEW cap_internal.public_event_row WITH (security_barrier) AS
SELECT * FROM cap_internal.event_row WHERE scope = 'Public';
