-- The rules of `capstore stats`, and the same figures for SQL users. docs/stats.md has them in words.
-- OFFSET 0 keeps a subquery apart, so that it is worked out once, or runs through an index.

-- In square metres. Edges are straight in longitude and latitude, as for ST_Intersects, so they
-- are cut short before they go into the equal-area projection.
CREATE OR REPLACE FUNCTION cap_internal.true_area(shape geometry)
RETURNS double precision LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Area(ST_Transform(ST_Segmentize(shape, 0.05), 6933));

CREATE OR REPLACE FUNCTION cap_internal.true_length(shape geometry)
RETURNS double precision LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ST_Length(ST_Segmentize(shape, 0.05)::geography);

-- How far a footprint and a region overlap, in percent of the smaller. Null if they don't meet.
-- A point that is covered gives 100. A line is set against the side of a square of the footprint's
-- size, or a long road would never count a local warning. capstore/geo/overlaps.py settles the
-- clear cases ahead, and leaves the close ones to this.
CREATE OR REPLACE FUNCTION cap_internal.overlap(surface geometry, points geometry, region geometry)
RETURNS double precision LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path FROM CURRENT AS $$
DECLARE
    part geometry;
    share double precision;
BEGIN
    IF ST_Intersects(region, points) THEN
        RETURN 100;
    END IF;
    FOR dimension IN 0 .. 2 LOOP
        part := ST_CollectionExtract(region, dimension + 1);
        CONTINUE WHEN ST_Intersects(part, surface) IS NOT TRUE;
        IF dimension = 0 OR ST_Covers(surface, part) THEN
            RETURN 100;
        END IF;
        share := greatest(share, CASE dimension
            WHEN 1 THEN cap_internal.true_length(ST_Intersection(surface, part)) / nullif(
                least(cap_internal.true_length(part), sqrt(cap_internal.true_area(surface))), 0)
            ELSE cap_internal.true_area(ST_Intersection(surface, part)) / nullif(
                least(cap_internal.true_area(part), cap_internal.true_area(surface)), 0)
        END, 0);
    END LOOP;
    -- Rounded, so that the last digits don't decide a share of just 5%, or of 100%.
    RETURN CASE WHEN share IS NOT NULL THEN least(100, round(100 * share::numeric, 3)) END;
END $$;

-- A user's shape as footprints are: valid, in SRID 4326, and split at the antimeridian.
-- As in capstore/geo/globe.py, a long edge is meant as drawn unless it can only be a jump.
CREATE OR REPLACE FUNCTION cap_internal.on_globe(shape geometry)
RETURNS geometry LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
BEGIN ATOMIC
    SELECT ST_Union(ST_Translate(CASE
        WHEN ST_XMin(whole) >= -180 AND ST_XMax(whole) <= 180 THEN whole
        ELSE ST_CollectionExtract(
            ST_Intersection(whole, ST_MakeEnvelope(shift - 180, -90, shift + 180, 90, 4326)),
            ST_Dimension(whole) + 1)
    END, -shift, 0))
    FROM ST_Dump(ST_Force2D(CASE ST_SRID(shape)
        WHEN 0 THEN ST_SetSRID(shape, 4326) ELSE ST_Transform(shape, 4326) END)) AS part
    CROSS JOIN LATERAL (
        SELECT ST_MakeValid(CASE WHEN ST_XMax(part.geom) - ST_XMin(part.geom) > 300 AND EXISTS (
            SELECT FROM (
                SELECT abs(ST_X(p.geom) - lag(ST_X(p.geom)) OVER (
                    PARTITION BY trim_array(p.path, 1) ORDER BY p.path)) AS step
                FROM ST_DumpPoints(part.geom) p) AS edge
            WHERE step > 300 AND step < 359.9)
        THEN ST_ShiftLongitude(part.geom) ELSE part.geom END) AS whole
        OFFSET 0) AS unwrapped
    CROSS JOIN unnest(ARRAY[-360, 0, 360]) AS shift
    WHERE shift = 0 OR (shift > 0 AND ST_XMax(whole) > 180) OR (shift < 0 AND ST_XMin(whole) < -180);
END;

CREATE OR REPLACE FUNCTION cap.overlap(area geometry, region geometry)
RETURNS double precision LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 10000
BEGIN ATOMIC
    SELECT cap_internal.overlap(
        ST_CollectionExtract(shape, 3), ST_CollectionExtract(shape, 1), cap_internal.on_globe(region))
    FROM (SELECT cap_internal.on_globe(area) AS shape OFFSET 0) AS given;
END;
COMMENT ON FUNCTION cap.overlap IS
    'How far a warned area and a region overlap, in percent of the smaller. Null if they are apart.';

-- What of a period has passed, in whole seconds, and in years that Python can represent.
-- Nothing has, unless ends_at is after starts_at.
CREATE OR REPLACE FUNCTION cap_internal.time_so_far(since timestamptz, until timestamptz)
RETURNS TABLE (starts_at timestamptz, ends_at timestamptz) LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT greatest('0002-01-01Z', since)::timestamptz(0),
        least(until::timestamptz(0), date_trunc('second', now()));
END;

-- The regions of a scheme: each code in its present edition, or else its first. A code that only
-- stands for others has their outlines together.
CREATE OR REPLACE FUNCTION cap_internal.regions(wanted text)
RETURNS TABLE (region text, name text, geom geometry) LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH named AS (
        SELECT coalesce(
            (SELECT scheme FROM cap.scheme_alias WHERE alias = upper(wanted)), upper(wanted)) AS scheme
    ), member AS (
        SELECT DISTINCT code AS region, scheme, code FROM cap.boundary JOIN named USING (scheme)
        UNION ALL
        SELECT a.alias_code, a.scheme, a.code FROM cap.code_alias a
        JOIN named ON named.scheme = a.alias_scheme
        WHERE NOT EXISTS (
            SELECT FROM cap.boundary b WHERE (b.scheme, b.code) = (a.alias_scheme, a.alias_code))
    )
    SELECT grouped.region, outline.name, outline.geom
    FROM (
        SELECT region, array_agg(scheme) AS schemes, array_agg(code) AS codes FROM member GROUP BY 1
    ) AS grouped CROSS JOIN LATERAL (
        SELECT CASE count(*) WHEN 1 THEN min(b.name) END AS name, ST_Union(b.geom) AS geom
        FROM unnest(schemes, codes) AS m (scheme, code) CROSS JOIN LATERAL (
            SELECT name, geom FROM cap.boundary b WHERE (b.scheme, b.code) = (m.scheme, m.code)
            ORDER BY valid_from > current_date, abs(valid_from - current_date) LIMIT 1) b
    ) AS outline
    WHERE outline.geom IS NOT NULL;
END;

-- Each value of a list such as 'wind,flood'. A misspelt one would silently count nothing.
CREATE OR REPLACE FUNCTION cap_internal.checked_words(given text, known text[], what text)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    words text[] := regexp_split_to_array(lower(trim(given)), '\s*,\s*');
BEGIN
    IF NOT words <@ known THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s: %L is unknown.', what, given),
            HINT = format('Choose from: %s.', array_to_string(known, ', '));
    END IF;
    RETURN words;
END $$;

CREATE OR REPLACE FUNCTION cap.region_stats(
    geom geometry, hazard text = NULL, level text = NULL, min_level text = NULL, sender text = NULL,
    since timestamptz = NULL, until timestamptz = NULL, timezone text = 'UTC',
    min_overlap double precision = 5,
    OUT alerts bigint, OUT chains bigint, OUT hours double precision,
    OUT hours_covered double precision, OUT days_covered bigint, OUT lead_time interval)
LANGUAGE plpgsql STABLE SECURITY DEFINER COST 100000 SET search_path FROM CURRENT SET jit = off AS $$
#variable_conflict use_variable
DECLARE
    outline geometry := cap_internal.on_globe(geom);
    hazard_names text[] := cap_internal.checked_words(
        hazard, ARRAY[{{hazards}}, 'unknown'], 'hazard');
    level_names text[] := cap_internal.checked_words(level, ARRAY[{{levels}}], 'level');
    lowest integer := cap_internal.level_rank(
        (cap_internal.checked_words(min_level, ARRAY[{{levels}}], 'min_level'))[1]);
    sees_all boolean := cap_internal.sees_all();
    span tstzmultirange := multirange(tstzrange(since, until));
    -- To PostgreSQL, the zone '+01:00' lies west of Greenwich.
    zone text := CASE WHEN timezone ~ '^(UTC|GMT)?[+-][0-9:]+$'
        THEN translate(timezone, '+-', '-+') ELSE coalesce(timezone, 'UTC') END;
    covered tstzmultirange;
BEGIN
    IF (min_overlap BETWEEN 0 AND 100) IS NOT TRUE THEN
        RAISE invalid_parameter_value USING MESSAGE = 'min_overlap takes a percentage from 0 to 100.';
    END IF;
    WITH candidate AS MATERIALIZED (
        SELECT f.cap_alert_id, f.footprint_id, a.sent <@ span AS is_selected,
            coalesce(CASE WHEN sees_all THEN m.chain_id ELSE m.scope_chain_id END, f.cap_alert_id)
                AS chain_id,
            CASE WHEN a.status_code = 'Actual' AND t.starts_at < t.ends_at
                THEN tstzrange(t.starts_at, t.ends_at) ELSE 'empty' END AS period
        FROM cap.footprint o JOIN cap.feature f USING (footprint_id)
        JOIN cap.cap_alert a USING (cap_alert_id)
        LEFT JOIN cap_internal.chain_member m USING (cap_alert_id)
        CROSS JOIN LATERAL cap_internal.time_so_far(f.starts_at, f.ends_at) t
        WHERE (o.geom && outline OR o.points && outline)
          AND (sees_all OR cap_internal.scope(a.scope_code) = 'Public')
          AND (a.sent <@ span OR (a.sent < since AND f.period && span))
          AND (hazard IS NULL OR (f.hazards && hazard_names AND f.info_id IS NOT NULL))
          AND (level IS NULL OR f.level = ANY (level_names))
          AND cap_internal.level_rank(f.level) >= lowest
          AND (sender IS NULL OR lower(a.sender_identifier) = lower(sender))
    ), overlapping AS MATERIALIZED (
        SELECT c.footprint_id FROM (SELECT DISTINCT footprint_id FROM candidate OFFSET 0) c
        WHERE (SELECT cap_internal.overlap(o.geom, o.points, outline) FROM cap.footprint o
               WHERE o.footprint_id = c.footprint_id) >= min_overlap
    ), chain AS (
        SELECT chain_id, count(DISTINCT cap_alert_id) FILTER (WHERE is_selected) AS messages,
            range_agg(period) FILTER (WHERE is_selected) AS own_time, range_agg(period) AS all_time
        FROM candidate WHERE footprint_id IN (TABLE overlapping) GROUP BY chain_id
    )
    SELECT coalesce(sum(c.messages), 0), count(*) FILTER (WHERE c.messages > 0),
        (SELECT coalesce(extract(epoch FROM sum(upper(p) - lower(p))) / 3600, 0)
         FROM chain, unnest(own_time) AS p),
        (SELECT range_agg(p) * span FROM chain, unnest(all_time) AS p),
        percentile_cont(0.5) WITHIN GROUP (ORDER BY (
            SELECT o.lead_time FROM cap_internal.opening o
            WHERE o.cap_alert_id = c.chain_id AND o.status = 'Actual' AND c.messages > 0))
    INTO alerts, chains, hours, covered, lead_time FROM chain c;

    SELECT coalesce(extract(epoch FROM sum(upper(p) - lower(p))) / 3600, 0) INTO hours_covered
    FROM unnest(covered) AS p;
    SELECT coalesce(sum(upper(days) - lower(days)), 0) INTO days_covered FROM unnest((
        SELECT range_agg(daterange(
            (lower(p) AT TIME ZONE zone)::date,
            ((upper(p) - interval '1 microsecond') AT TIME ZONE zone)::date, '[]'))
        FROM unnest(covered) AS p)) AS days;
END $$;
COMMENT ON FUNCTION cap.region_stats IS
    'The figures of `capstore stats --by region` for one shape: a surface, a line or a point.';

CREATE OR REPLACE FUNCTION cap.scheme_stats(
    scheme text, hazard text = NULL, level text = NULL, min_level text = NULL, sender text = NULL,
    since timestamptz = NULL, until timestamptz = NULL, timezone text = 'UTC',
    min_overlap double precision = 5)
RETURNS TABLE (
    region text, name text, alerts bigint, chains bigint, hours double precision,
    hours_covered double precision, days_covered bigint, lead_time interval, geom geometry)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT SET jit = off AS $$
BEGIN
    RETURN QUERY SELECT r.region, r.name, s.*, ST_Multi(r.geom)
    FROM cap_internal.regions(scheme) r, cap.region_stats(
        r.geom, hazard, level, min_level, sender, since, until, timezone, min_overlap) s
    ORDER BY r.region COLLATE "C";
    IF NOT FOUND THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('The scheme %L has no boundaries.', scheme),
            HINT = '`capstore geocodes` lists those that have.';
    END IF;
END $$;
COMMENT ON FUNCTION cap.scheme_stats IS
    'The figures of `capstore stats --by region` for each boundary of a geocode scheme.';
