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
    cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions) AS meant_onset,
    m.chain_id, m.scope_chain_id,
    CASE WHEN f.info_id IS NOT NULL THEN array_to_string(f.hazards, ' | ') END AS hazards,
    CASE WHEN f.info_id IS NOT NULL THEN f.level END AS level, f.pending
FROM cap.feature f
JOIN cap.cap_alert a USING (cap_alert_id)
LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
LEFT JOIN cap.area r USING (cap_alert_id, info_id, area_id)
LEFT JOIN cap_internal.chain_member m USING (cap_alert_id);

-- An event location takes its attributes from the first row of its info.
CREATE OR REPLACE VIEW cap_internal.event_row AS
SELECT e.event_location_id AS id, e.kind, r.cap_alert_id, r.info_id,
    r.identifier, r.sender, r.sent, r.status, r.msg_type, r.scope, r.state, r.starts_at, r.ends_at,
    r.language, r.categories, r.event, r.response_types, r.urgency, r.severity, r.severity_rank,
    r.certainty, r.event_codes, r.effective, r.onset, r.expires, r.sender_name, r.headline,
    r.description, r.instruction, r.web, r.parameters, r.chain_id, r.scope_chain_id, r.hazards,
    r.level
FROM cap.event_location e
JOIN cap_internal.area_row r USING (cap_alert_id, info_id)
WHERE coalesce(r.area_id, 1) = 1;

-- Without the barrier, an error in a reader's own condition could quote a Private row.
CREATE OR REPLACE VIEW cap_internal.public_area_row WITH (security_barrier) AS
SELECT * FROM cap_internal.area_row WHERE scope = 'Public';

CREATE OR REPLACE VIEW cap_internal.public_event_row WITH (security_barrier) AS
SELECT * FROM cap_internal.event_row WHERE scope = 'Public';

-- Each alert's chain, twice: whole, and as those know it who may not see every scope.
CREATE OR REPLACE VIEW cap_internal.membership AS
SELECT cap_alert_id, chain_id, true AS is_whole FROM cap_internal.chain_member
UNION ALL
SELECT cap_alert_id, scope_chain_id, false FROM cap_internal.chain_member;

-- What a message says as the first of its chain, and so the chain's lead time.
CREATE OR REPLACE VIEW cap_internal.opening AS
SELECT a.cap_alert_id, a.status_code AS status, o.*,
    coalesce(o.onset, o.first_start) - o.issued_at AS lead_time
FROM cap.cap_alert a CROSS JOIN LATERAL (
    SELECT min(cap_internal.meant(a.sent, a.sent, a.sent_offset, f.period_conventions)) AS issued_at,
        min(cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions))
            FILTER (WHERE warns) AS onset,
        min(f.starts_at) FILTER (WHERE warns) AS first_start
    FROM cap.feature f LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id),
        LATERAL (SELECT f.end_state NOT IN ('notice', 'all_clear') AND f.info_id IS NOT NULL)
            AS kind (warns)
    WHERE f.cap_alert_id = a.cap_alert_id) o;

-- A chain is described by its warnings: the infos that are no notice or all clear. If any of its
-- messages is Actual, the others play no part, so a drill can't raise a real warning's level.
CREATE OR REPLACE VIEW cap_internal.chain_row AS
SELECT h.chain_id, h.is_whole, a.sender_identifier AS sender, a.identifier,
    cap_internal.scope(a.scope_code) AS scope, c.*
FROM cap_internal.membership h
JOIN cap.cap_alert a USING (cap_alert_id)
CROSS JOIN LATERAL (
    WITH part AS MATERIALIZED (
        SELECT x.*, x.end_state NOT IN ('notice', 'all_clear') AND x.info_id IS NOT NULL AS warns,
            x.status_code = min(x.status_code) OVER () AS counts
        FROM cap_internal.membership m CROSS JOIN LATERAL (
            SELECT f.cap_alert_id, f.info_id, f.starts_at, f.ends_at, f.end_state, f.period,
                f.pending, f.footprint_id, f.hazards, f.level, b.status_code, b.message_key,
                i.severity_code, i.event,
                cap_internal.meant(b.sent, b.sent, b.sent_offset, f.period_conventions) AS sent
            FROM cap.feature f JOIN cap.cap_alert b USING (cap_alert_id)
            LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
            WHERE f.cap_alert_id = m.cap_alert_id
            OFFSET 0) x
        WHERE (m.chain_id, m.is_whole) = (h.chain_id, h.is_whole)
    ), told AS MATERIALIZED (
        -- A chain with no warning, such as a lone Cancel, is described by what it has.
        SELECT *, row_number() OVER (
            ORDER BY info_id IS NULL, cap_internal.level_rank(level) DESC,
                cap_internal.severity_rank(severity_code) DESC, sent, message_key, info_id) AS place
        FROM part
        WHERE counts AND (warns OR NOT EXISTS (SELECT FROM part WHERE counts AND warns))
    )
    SELECT whole.*, opening.issued_at, opening.onset, opening.first_start, warned.*, peak.*,
        opening.lead_time,
        CASE WHEN ending.end_state = 'superseded' AND EXISTS (
            SELECT FROM part WHERE counts AND end_state = 'all_clear' AND sent >= ending.ends_at)
        THEN 'all_clear' ELSE ending.end_state END AS end_state,
        (SELECT array_agg(hazard ORDER BY first) FROM (
            SELECT hazard, min(ARRAY[place, n]) AS first, count(*) OVER () AS kinds
            FROM told, unnest(hazards) WITH ORDINALITY AS named (hazard, n)
            WHERE info_id IS NOT NULL GROUP BY hazard) AS found
         WHERE hazard <> 'unknown' OR kinds = 1) AS hazards
    FROM (
        SELECT count(DISTINCT cap_alert_id) AS messages, min(status_code) AS status
        FROM part) AS whole, (
        SELECT * FROM cap_internal.opening WHERE cap_alert_id = h.chain_id) AS opening, (
        SELECT coalesce(min(lower(period)), min(starts_at)) AS starts_at,
            coalesce(max(upper(period)), least(max(ends_at), min(starts_at))) AS ends_at,
            range_agg(period) AS in_force, range_agg(pending) AS pending,
            (array_agg(severity_code ORDER BY cap_internal.severity_rank(severity_code) DESC, place)
                )[1] AS severity,
            array_agg(DISTINCT footprint_id) FILTER (WHERE warns) AS footprint_ids
        FROM told) AS warned, (
        SELECT cap_alert_id AS peak_alert_id, event,
            CASE WHEN info_id IS NOT NULL THEN level END AS level
        FROM told WHERE place = 1) AS peak, (
        SELECT end_state, ends_at FROM told
        ORDER BY ends_at DESC, sent DESC, cap_internal.state_rank(end_state) LIMIT 1) AS ending
) c
WHERE h.cap_alert_id = h.chain_id;

CREATE OR REPLACE FUNCTION cap_internal.chain_state(
    issued_at timestamptz, in_force tstzmultirange, pending tstzmultirange, end_state text,
    "at" timestamptz)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN in_force @> "at" THEN 'active'
    WHEN pending @> "at" OR ("at" < issued_at AND NOT isempty(in_force)) THEN 'pending'
    ELSE end_state
END;
