-- The hazards and the level of each info. docs/hazards.md gives the rules in words.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.

-- Folded words with single spaces between them. heavyRain is two words.
CREATE OR REPLACE FUNCTION cap_internal.plain_words(t text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN btrim(regexp_replace(
    cap_internal.fold(regexp_replace(t COLLATE "C", '([a-z])([A-Z])', '\1 \2', 'g')),
    '[\u0001-\u002f\u003a-\u0060\u007b-\u00bf\u060c\u2000-\u206f\u3000-\u3004\u3008-\u3011]+',
    ' ', 'g'));

-- The rules for the words of an event, with their positions. A match hides those within it, so
-- "wind chill" is no wind. A word's pattern starts and ends with a space, or with % in a compound.
CREATE OR REPLACE FUNCTION cap_internal.word_rules(event text, language text)
RETURNS TABLE (rule cap_internal.rule, "position" integer) LANGUAGE sql STABLE ROWS 2
BEGIN ATOMIC
    WITH found AS MATERIALIZED (
        SELECT r.rule, at, at + length((r.rule).pattern) - 2 AS until
        FROM (SELECT ' ' || cap_internal.plain_words(left(event, 300)) || ' ' AS words OFFSET 0) e
        CROSS JOIN generate_series(2, length(words) - 1) AS at
        CROSS JOIN LATERAL (
            SELECT r AS rule FROM cap_internal.rule r
            WHERE r.subject = 'word' AND r.key = ANY (
                    ARRAY[substr(words, at, 1), substr(words, at, 2), substr(words, at, 3)])
              AND substr(words, at - 1, length(r.pattern)) LIKE replace(r.pattern, '%', '_')
              AND (r.languages IS NULL OR r.languages @> ARRAY[
                  substring(cap_internal.fold(coalesce(language, 'en')) FROM '^[a-z]*')])
            OFFSET 0) r
    )
    SELECT rule, at FROM found f WHERE NOT EXISTS (
        SELECT FROM found g
        WHERE g.at <= f.at AND g.until >= f.until AND g.until - g.at > f.until - f.at);
END;

-- What these rules come to. They are in the order in which they matched.
CREATE OR REPLACE FUNCTION cap_internal.decide(
    rules cap_internal.rule[], OUT hazards text[], OUT level text, OUT conventions text[])
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    r cap_internal.rule;
    hazard text;
    hazards_by cap_internal.rule;
    level_by cap_internal.rule;
    in_words text[];
    named text[];
BEGIN
    FOREACH r IN ARRAY coalesce(rules, '{}') LOOP
        IF r.hazards IS NOT NULL THEN
            IF hazards_by.rank IS NULL OR r.rank < hazards_by.rank THEN
                hazards_by := r;
                named := r.hazards;
            ELSIF r.rank = hazards_by.rank THEN
                named := named || r.hazards;
            END IF;
            IF r.subject = 'word' AND r.hazards <> '{other}' THEN
                in_words := in_words || r.hazards;
            END IF;
        END IF;
        IF r.level IS NOT NULL AND (level_by.rank IS NULL
            OR (r.rank, -array_position(ARRAY[{{levels}}], r.level))
                < (level_by.rank, -array_position(ARRAY[{{levels}}], level_by.level))) THEN
            level_by := r;
        END IF;
    END LOOP;
    -- An info often has one code where its event says "rain and wind". Wind at sea is both.
    IF hazards_by.convention IS NULL
        AND (in_words && named OR ('wind' = ANY (named) AND in_words <@ '{marine}')) THEN
        named := named || in_words;
    END IF;
    FOREACH hazard IN ARRAY coalesce(named, '{}') LOOP
        hazards := CASE WHEN hazard = ANY (hazards) THEN hazards ELSE hazards || hazard END;
    END LOOP;
    level := level_by.level;
    conventions := nullif(array_remove(ARRAY[
        hazards_by.convention, nullif(level_by.convention, hazards_by.convention)], NULL), '{}');
END $$;

-- The rules that match each info of these alerts, and what they come to.
-- Infos repeat each other, so each distinct code, parameter and event is matched only once.
CREATE OR REPLACE FUNCTION cap_internal.matched_rules(ids bigint[])
RETURNS TABLE (
    cap_alert_id bigint, info_id integer, severity text, rules cap_internal.rule[], hazards text[],
    level text, conventions text[])
LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH wording AS MATERIALIZED (
        SELECT row_number() OVER () AS wording_id, sender, language, event, severity, codes,
            parameters, array_agg(cap_alert_id) AS alerts, array_agg(info_id) AS infos
        FROM (
            SELECT a.cap_alert_id, i.info_id, a.sender_identifier AS sender, i.language, i.event,
                i.severity_code AS severity,
                ARRAY(
                    SELECT l.event_code_id FROM cap.alert_info_event_code l
                    WHERE (l.cap_alert_id, l.info_id) = (i.cap_alert_id, i.info_id)
                    ORDER BY l.position) AS codes,
                ARRAY(
                    SELECT ARRAY[p.label, p.value] FROM cap.alert_info_parameter p
                    WHERE (p.cap_alert_id, p.info_id) = (i.cap_alert_id, i.info_id)
                      AND (SELECT jsonb_object_agg(key, true) FROM cap_internal.rule
                           WHERE subject = 'parameter') ? cap_internal.fold(p.label)
                    ORDER BY p.parameter_id) AS parameters
            FROM cap.cap_alert a CROSS JOIN LATERAL (
                SELECT * FROM cap.alert_info i WHERE i.cap_alert_id = a.cap_alert_id OFFSET 0) i
            WHERE a.cap_alert_id = ANY (ids)
            OFFSET 0) AS info
        GROUP BY sender, language, event, severity, codes, parameters
    ), term AS MATERIALIZED (
        SELECT cap_internal.fold(sender) AS sender, t.subject, t.name, t.value,
            cap_internal.fold(t.value) AS folded,
            array_agg(wording_id) AS wordings, array_agg(t.position) AS positions
        FROM wording CROSS JOIN LATERAL (
            SELECT 'event-code', c.code_type, c.code_value, l.position
            FROM unnest(codes) WITH ORDINALITY AS l (id, position) CROSS JOIN LATERAL (
                SELECT * FROM cap.event_code WHERE event_code_id = l.id OFFSET 0) c
            UNION ALL
            SELECT 'parameter', parameters[n][1], parameters[n][2], cardinality(codes) + n
            FROM generate_subscripts(parameters, 1) AS n
            UNION ALL
            SELECT 'event', language, event, cardinality(codes) + cardinality(parameters) + 1
        ) AS t (subject, name, value, position)
        GROUP BY wording.sender, t.subject, t.name, t.value
    ), hit AS (
        SELECT w.wording_id, array_agg(
            m.rule ORDER BY w.position, m.position, (m.rule).hazards, (m.rule).pattern) AS rules
        FROM term t CROSS JOIN LATERAL (
            SELECT r AS rule, 0 AS position FROM cap_internal.rule r
            WHERE r.subject = t.subject AND r.key = ANY (CASE t.subject
                    WHEN 'event' THEN ARRAY['']
                    WHEN 'parameter' THEN ARRAY[cap_internal.fold(t.name)]
                    ELSE cap_internal.code_names(t.name) END)
              AND t.folded LIKE r.pattern AND t.sender LIKE r.sender
            UNION ALL
            SELECT * FROM cap_internal.word_rules(t.value, t.name) WHERE t.subject = 'event'
            OFFSET 0) m
        CROSS JOIN LATERAL unnest(t.wordings, t.positions) AS w (wording_id, position)
        GROUP BY w.wording_id
    )
    SELECT unnest(alerts), unnest(infos), severity, rules, d.hazards, d.level, d.conventions
    -- A full join is never a nested loop, whatever the planner guesses of these sizes.
    FROM wording FULL JOIN hit USING (wording_id) CROSS JOIN LATERAL cap_internal.decide(rules) d;
END;

-- What tells the infos of one alert apart, whatever their language. `places` is null if it has none.
CREATE OR REPLACE VIEW cap_internal.info_outline AS
SELECT i.cap_alert_id, i.info_id, cap_internal.fold(coalesce(i.language, 'en-US')) AS language,
    ROW(i.severity_code, i.urgency_code, i.certainty_code, i.onset, i.expires)::text AS terms,
    (SELECT md5(string_agg(DISTINCT place, ' ' ORDER BY place)) FROM (
        SELECT p.wgs84_coordinate_set FROM cap.polygon p
        WHERE (p.cap_alert_id, p.info_id) = (i.cap_alert_id, i.info_id)
        UNION ALL
        SELECT concat(c.wgs84_coordinate, ' ', c.radius) FROM cap.circle c
        WHERE (c.cap_alert_id, c.info_id) = (i.cap_alert_id, i.info_id)
        UNION ALL
        SELECT g.geo_code_id::text FROM cap.area_geo_code g
        WHERE (g.cap_alert_id, g.info_id) = (i.cap_alert_id, i.info_id)) AS own (place)) AS places
FROM cap.alert_info i;

-- The hazards and level of each info of these alerts, and the users' conventions that gave them.
-- The nth info of one language translates the nth of another, among those with the same terms,
-- unless their places, hazards or colours contradict that. Translations pool their rules.
CREATE OR REPLACE FUNCTION cap_internal.hazards(ids bigint[])
RETURNS TABLE (cap_alert_id bigint, info_id integer, hazards text[], level text, conventions text[])
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off SET enable_bitmapscan = off
SET plan_cache_mode = force_generic_plan SET enable_memoize = off AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH matched AS MATERIALIZED (
        SELECT m.*, min(answer) OVER alert = max(answer) OVER alert AS is_uniform
        FROM cap_internal.matched_rules(ids) m,
            concat(m.hazards, m.level, m.conventions) AS answer
        WINDOW alert AS (PARTITION BY cap_alert_id)
    ), numbered AS (
        SELECT m.cap_alert_id, m.info_id, m.severity, m.rules, o.terms, o.places, built_in.level,
            nullif(built_in.hazards, '{other}') AS hazards,
            row_number() OVER (alike ORDER BY m.info_id) AS nth, count(*) OVER alike AS among
        FROM matched m
        CROSS JOIN LATERAL (
            SELECT * FROM cap_internal.info_outline o
            WHERE (o.cap_alert_id, o.info_id) = (m.cap_alert_id, m.info_id) OFFSET 0) o
        CROSS JOIN LATERAL cap_internal.decide(
            ARRAY(SELECT r FROM unnest(m.rules) r WHERE r.convention IS NULL)) built_in
        WHERE NOT m.is_uniform
        WINDOW alike AS (PARTITION BY m.cap_alert_id, o.terms, o.language)
    ), compared AS (
        SELECT *, min(info_id) OVER peers AS first_id,
            (hazards && min(hazards) OVER peers AND level = min(level) OVER peers
                AND places = min(places) OVER peers) IS NOT FALSE AS agrees
        FROM numbered WINDOW peers AS (PARTITION BY cap_alert_id, terms, nth, among)
    ), pooled AS (
        SELECT c.cap_alert_id, array_agg(DISTINCT c.info_id) AS infos, c.severity,
            array_agg(c.rules[n] ORDER BY c.info_id, n) FILTER (WHERE n IS NOT NULL) AS rules
        FROM (
            SELECT *, CASE WHEN bool_and(agrees) OVER (PARTITION BY cap_alert_id, first_id)
                THEN first_id ELSE info_id END AS pool_id
            FROM compared) c
        LEFT JOIN LATERAL generate_subscripts(c.rules, 1) AS n ON true
        GROUP BY c.cap_alert_id, c.pool_id, c.severity
    )
    SELECT cap_alert_id, info_id, coalesce(hazards, '{unknown}'),
        coalesce(level, CASE severity {{levels_of_severities}} END, 'grey'), conventions
    FROM (
        SELECT cap_alert_id, info_id, severity, hazards, level, conventions
        FROM matched WHERE is_uniform
        UNION ALL
        SELECT cap_alert_id, unnest(infos), severity, d.hazards, d.level, d.conventions
        FROM pooled CROSS JOIN LATERAL cap_internal.decide(rules) d
    ) AS decided;
END $$;
