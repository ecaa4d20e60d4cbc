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
            cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions),
            (SELECT CASE WHEN cap_internal.sees_all() THEN m.chain_id ELSE m.scope_chain_id END
             FROM cap_internal.chain_member m WHERE m.cap_alert_id = f.cap_alert_id),
            array_to_string(f.hazards, ' | '), f.level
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
            cap_internal.level_rank(f.level) DESC, f.info_id, f.area_id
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

-- Every message in the chains of these, as the session's role may know them.
CREATE OR REPLACE FUNCTION cap_internal.chain(start_ids bigint[])
RETURNS SETOF bigint LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT unnest(start_ids)
    UNION
    SELECT m.cap_alert_id FROM cap_internal.membership m
    WHERE m.is_whole = cap_internal.sees_all() AND m.chain_id = ANY (ARRAY(
        SELECT own.chain_id FROM cap_internal.membership own
        WHERE own.is_whole = cap_internal.sees_all() AND own.cap_alert_id = ANY (start_ids)));
END;

CREATE OR REPLACE FUNCTION cap_internal.summaries(alert_ids bigint[])
RETURNS SETOF cap.alert_summary LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT best.* FROM unnest(alert_ids) AS wanted (id) CROSS JOIN LATERAL (
        SELECT cap_alert_id, identifier, sender, sent, status, msg_type, state, starts_at, ends_at,
            language, event, urgency, severity, certainty, headline, area_desc, meant_onset,
            CASE WHEN cap_internal.sees_all() THEN chain_id ELSE scope_chain_id END, hazards, level
        FROM cap_internal.area_row r
        WHERE r.cap_alert_id = wanted.id AND (scope = 'Public' OR cap_internal.sees_all())
        ORDER BY cap_internal.state_rank(state), severity_rank DESC,
            cap_internal.level_rank(level) DESC, info_id, area_id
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
        AND strpos(r.reference_text, a.identifier) > 0)
  AND NOT EXISTS (
      SELECT FROM cap_internal.batch_ending b JOIN cap.cap_alert a ON (b.message_key, b.sent)
          = (cap_internal.batch_key(a.sender_identifier, a.identifier), a.sent)
      WHERE (b.cap_alert_id, b.message_key, b.sent) = (r.cap_alert_id, r.message_key, r.sent)
      OFFSET 0);
