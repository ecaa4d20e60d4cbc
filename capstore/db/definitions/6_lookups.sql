-- The functions for users. They run as their owner, so that the read-only role can call them.
-- Their bodies are bound when they are created, so the caller's search_path plays no part.
-- OFFSET 0 keeps a subquery apart, so that it is worked out once, or runs through an index.

CREATE OR REPLACE FUNCTION cap.alerts_intersecting(geom geometry, "at" timestamptz DEFAULT now())
RETURNS SETOF cap.alert_summary LANGUAGE sql STABLE STRICT SECURITY DEFINER ROWS 10
SET search_path FROM CURRENT SET jit = off
BEGIN ATOMIC
    SELECT * FROM (
        SELECT DISTINCT ON (f.cap_alert_id)
            f.cap_alert_id, a.identifier, a.sender_identifier, a.sent, a.status_code,
            a.msg_type_code, 'active'::text, f.starts_at, f.ends_at, coalesce(i.language, 'en-US'),
            i.event, i.urgency_code, i.severity_code, i.certainty_code, i.headline, r.area_desc,
            cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions)
        FROM (
            SELECT CASE ST_SRID(geom)
                WHEN 0 THEN ST_SetSRID(geom, 4326) ELSE ST_Transform(geom, 4326) END AS shape
            OFFSET 0) given
        JOIN cap.feature f ON f.period @> "at" AND f.bbox && given.shape
            -- A subquery, so that the planner can't start from every footprint ever drawn there.
            AND (SELECT ST_Intersects(o.geom, given.shape) OR ST_Intersects(o.points, given.shape)
                 FROM cap.footprint o WHERE o.footprint_id = f.footprint_id)
        JOIN cap.cap_alert a USING (cap_alert_id)
        JOIN cap.alert_info i USING (cap_alert_id, info_id)
        JOIN cap.area r USING (cap_alert_id, info_id, area_id)
        WHERE a.status_code = 'Actual'
          AND (cap_internal.scope(a.scope_code) = 'Public' OR cap_internal.sees_all())
        ORDER BY f.cap_alert_id, cap_internal.severity_rank(i.severity_code) DESC,
            f.info_id, f.area_id
    ) AS found
    ORDER BY cap_internal.severity_rank(severity_code) DESC, sent DESC, identifier;
END;
COMMENT ON FUNCTION cap.alerts_intersecting IS
    'Each Actual alert in force on any part of a geometry, once, most severe first.';

CREATE OR REPLACE FUNCTION cap.alerts_at(
    lon double precision, lat double precision, "at" timestamptz DEFAULT now())
RETURNS SETOF cap.alert_summary LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT * FROM cap.alerts_intersecting(
        -- -180 and 180 are one meridian, and a map that has been panned gives 181 for -179.
        CASE WHEN abs(lon) < 180 THEN ST_MakePoint(lon, lat) ELSE ST_Collect(
            ST_MakePoint(lon - 360 * floor((lon + 180) / 360), lat),
            ST_MakePoint(lon - 360 * ceil((lon - 180) / 360), lat)) END,
        "at");
END;
COMMENT ON FUNCTION cap.alerts_at IS
    'Each Actual alert in force at a point, once, most severe first. Longitude comes first.';

-- The references that join messages into chains. Others are left out: a heartbeat lists alerts
-- that have nothing in common.
CREATE OR REPLACE VIEW cap_internal.link AS
SELECT r.cap_alert_id, r.refer_to_cap_alert_id, r.is_exact, r.message_key FROM cap.reference r
WHERE r.from_parameter
   OR (SELECT m.msg_type_code FROM cap.cap_alert m WHERE m.cap_alert_id = r.cap_alert_id)
        IN ('Update', 'Cancel');

-- The links that name a key and not one alert. A garbled reference's other words name nothing.
CREATE OR REPLACE VIEW cap_internal.loose_link AS
SELECT cap_alert_id, message_key FROM cap_internal.link WHERE NOT is_exact
UNION ALL
SELECT r.cap_alert_id, r.message_key FROM cap.implied_reference r
WHERE r.is_shared
   OR EXISTS (SELECT FROM cap.cap_alert a WHERE a.message_key = r.message_key OFFSET 0);

-- Every message that is linked to these. Loose links meet at their key, so the walk is linear.
CREATE OR REPLACE FUNCTION cap_internal.chain(start_ids bigint[])
RETURNS SETOF bigint LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    WITH RECURSIVE walk (id, message_key) AS (
        SELECT unnest(start_ids), NULL::uuid
        UNION
        SELECT step.* FROM walk w CROSS JOIN LATERAL (
            SELECT l.refer_to_cap_alert_id, NULL::uuid
            FROM cap_internal.link l WHERE l.cap_alert_id = w.id AND l.is_exact
            UNION ALL
            SELECT NULL, l.message_key FROM cap_internal.loose_link l WHERE l.cap_alert_id = w.id
            UNION ALL
            SELECT l.cap_alert_id, NULL FROM cap_internal.link l
            WHERE l.refer_to_cap_alert_id = w.id
            UNION ALL
            SELECT NULL, a.message_key FROM cap.cap_alert a
            WHERE a.cap_alert_id = w.id AND EXISTS (
                SELECT FROM cap_internal.loose_link l WHERE l.message_key = a.message_key OFFSET 0)
            UNION ALL
            SELECT a.cap_alert_id, NULL FROM cap.cap_alert a WHERE a.message_key = w.message_key
            UNION ALL
            SELECT l.cap_alert_id, NULL FROM cap_internal.loose_link l
            WHERE l.message_key = w.message_key
        ) AS step
    )
    SELECT id FROM walk WHERE id IS NOT NULL;
END;

CREATE OR REPLACE FUNCTION cap_internal.summaries(alert_ids bigint[])
RETURNS SETOF cap.alert_summary LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT best.* FROM unnest(alert_ids) AS wanted (id) CROSS JOIN LATERAL (
        SELECT cap_alert_id, identifier, sender, sent, status, msg_type, state, starts_at, ends_at,
            language, event, urgency, severity, certainty, headline, area_desc, meant_onset
        FROM cap_internal.area_row r
        WHERE r.cap_alert_id = wanted.id AND (scope = 'Public' OR cap_internal.sees_all())
        ORDER BY cap_internal.state_rank(state), severity_rank DESC, info_id, area_id
        LIMIT 1) AS best
    ORDER BY best.sent, best.identifier;
END;

CREATE OR REPLACE FUNCTION cap.alert_chain(identifier text)
RETURNS SETOF cap.alert_summary LANGUAGE sql STABLE STRICT SECURITY DEFINER ROWS 10
SET search_path FROM CURRENT SET jit = off
BEGIN ATOMIC
    SELECT * FROM cap_internal.summaries(ARRAY(SELECT cap_internal.chain(ARRAY(
        SELECT a.cap_alert_id FROM cap.cap_alert a
        WHERE a.identifier = alert_chain.identifier
          AND (cap_internal.scope(a.scope_code) = 'Public' OR cap_internal.sees_all())))));
END;
COMMENT ON FUNCTION cap.alert_chain IS
    'The alert with this identifier and all its Updates, Cancels and forerunners, oldest first.';

-- The references of Updates and Cancels that name no stored message, not even by a convention.
CREATE OR REPLACE VIEW cap_internal.missing_reference AS
SELECT r.cap_alert_id, r.reference_id, r.reference_text
FROM cap.reference r JOIN cap.cap_alert m USING (cap_alert_id)
WHERE r.refer_to_cap_alert_id IS NULL AND NOT r.is_exact AND NOT r.from_parameter
  AND m.msg_type_code IN ('Update', 'Cancel') AND NOT EXISTS (
      SELECT FROM cap.implied_reference n JOIN cap.cap_alert a USING (message_key)
      WHERE n.cap_alert_id = r.cap_alert_id AND a.sent < n.referred_at
        AND strpos(r.reference_text, a.identifier) > 0);
