-- Bringing derived rows up to date. The caller holds cap_internal.derived_lock.
-- Statistics lag behind a bulk load, so these forbid the plans that suit an empty table.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.

-- The alerts that have one of these keys, or whose batch has.
CREATE OR REPLACE FUNCTION cap_internal.named_by(keys uuid[])
RETURNS SETOF bigint LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT cap_alert_id FROM cap.cap_alert WHERE message_key = ANY (keys)
    UNION
    SELECT cap_alert_id FROM cap.cap_alert WHERE shared_key = ANY (keys)
    UNION
    SELECT cap_alert_id FROM cap.implied_reference WHERE message_key = ANY (keys) AND is_shared
    UNION
    SELECT cap_alert_id FROM cap.cap_alert
    WHERE cap_internal.batch_key(sender_identifier, identifier) = ANY (keys);
END;

-- Point at their targets the references of these alerts, and those that name them or `keys`.
-- Gives the alerts that those references bear on. EXECUTE plans for the table as it is now;
-- force_custom_plan would do that too, but also plan the foreign key checks again for each row.
CREATE OR REPLACE FUNCTION cap_internal.resolve(ids bigint[], keys uuid[])
RETURNS bigint[] LANGUAGE plpgsql
SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off AS $$
DECLARE
    affected bigint[];
BEGIN
    EXECUTE $statement$
    WITH touched AS (
        SELECT r.cap_alert_id, r.reference_id, r.message_key, r.sent, r.referred_at, r.is_exact,
            r.refer_to_cap_alert_id
        FROM cap.reference r WHERE r.cap_alert_id = ANY ($1)
        UNION
        SELECT r.* FROM (
            SELECT coalesce(shared_key, message_key) AS message_key
            FROM cap.cap_alert WHERE cap_alert_id = ANY ($1)
            UNION SELECT unnest($2)) AS named
        CROSS JOIN LATERAL (
            SELECT r.cap_alert_id, r.reference_id, r.message_key, r.sent, r.referred_at, r.is_exact,
                r.refer_to_cap_alert_id
            FROM cap.reference r
            WHERE r.message_key = named.message_key
              AND (NOT r.is_exact OR r.refer_to_cap_alert_id IS NULL)
            OFFSET 0) r
    ), found AS MATERIALIZED (
        SELECT t.*, (
                SELECT a.cap_alert_id FROM cap_internal.with_identity(t.message_key, t.sent) a
                ORDER BY a.variant LIMIT 1) AS exact_id,
            -- Such a reference stays exact, and does not widen to its target's namesakes.
            t.is_exact AND t.refer_to_cap_alert_id IS NULL AS was_pruned
        FROM touched t
    ), resolved AS MATERIALIZED (
        SELECT f.*, f.was_pruned OR f.exact_id IS NOT NULL AS now_exact,
            CASE WHEN f.was_pruned OR f.exact_id IS NOT NULL THEN f.exact_id ELSE (
                SELECT cap_alert_id FROM (
                    (SELECT cap_alert_id, sent, variant FROM cap.cap_alert
                     WHERE message_key = f.message_key AND sent < f.referred_at
                     ORDER BY sent DESC LIMIT 1)
                    UNION ALL
                    SELECT cap_alert_id, sent, variant FROM cap.cap_alert
                    WHERE shared_key = f.message_key AND sent < f.referred_at) AS earlier
                ORDER BY sent DESC, variant LIMIT 1) END AS target_id
        FROM found f
    ), changed AS (
        UPDATE cap.reference r SET refer_to_cap_alert_id = s.target_id, is_exact = s.now_exact
        FROM resolved s
        WHERE (r.cap_alert_id, r.reference_id) = (s.cap_alert_id, s.reference_id)
          AND (s.target_id, s.now_exact) IS DISTINCT FROM (s.refer_to_cap_alert_id, s.is_exact)
    )
    SELECT ARRAY(
        SELECT exact_id FROM resolved WHERE exact_id IS NOT NULL
        UNION
        SELECT a.cap_alert_id FROM resolved s CROSS JOIN LATERAL (
            SELECT cap_alert_id FROM cap.cap_alert
            WHERE (shared_key, sent) = (s.message_key, s.sent) OFFSET 0) a
        UNION
        -- One that has found its very target no longer names a batch.
        SELECT cap_alert_id FROM cap.cap_alert
        WHERE cap_internal.batch_key(sender_identifier, identifier) = ANY (ARRAY(
            SELECT message_key FROM resolved WHERE now_exact AND NOT is_exact))
        UNION
        -- A reference that is inexact, or just was, bears on every alert with that name.
        SELECT cap_internal.named_by(ARRAY(
            SELECT DISTINCT message_key FROM resolved
            WHERE NOT now_exact OR (NOT is_exact AND refer_to_cap_alert_id IS NOT NULL))))
    $statement$ INTO affected USING ids, keys;
    RETURN affected;
END $$;

-- Work out what conventions have these alerts name. Gives the alerts that they name, or did.
CREATE OR REPLACE FUNCTION cap_internal.imply(ids bigint[]) RETURNS bigint[] LANGUAGE plpgsql
SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    before uuid[];
    after uuid[];
BEGIN
    WITH gone AS (DELETE FROM cap.implied_reference WHERE cap_alert_id = ANY (ids) RETURNING *)
    SELECT array_agg(DISTINCT message_key) INTO before FROM gone;
    WITH made AS (
        INSERT INTO cap.implied_reference
            (cap_alert_id, convention, message_key, referred_at, is_shared)
        SELECT * FROM cap_internal.implication WHERE cap_alert_id = ANY (ids)
        RETURNING *)
    SELECT array_agg(DISTINCT message_key) INTO after FROM made;
    RETURN ARRAY(SELECT cap_internal.named_by(before || after));
END $$;

-- The view of periods takes longer to plan than to run for a hundred alerts, so its plan is kept.
CREATE OR REPLACE FUNCTION cap_internal.periods(ids bigint[])
RETURNS TABLE (
    cap_alert_id bigint, info_id integer, area_id integer, starts_at timestamptz,
    ends_at timestamptz, end_state text, conventions text[], pending tstzrange)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off
SET plan_cache_mode = force_generic_plan SET join_collapse_limit = 1 SET enable_memoize = off AS $$
BEGIN
    RETURN QUERY
    SELECT p.cap_alert_id, p.info_id, p.area_id, p.starts_at, p.ends_at, p.end_state, p.conventions,
        p.pending
    FROM cap_internal.period p WHERE p.cap_alert_id = ANY (ids);
END $$;

-- Give each info and area of these alerts its row in cap.feature, with its period. Ids are kept.
-- Those of `reworded` get their hazards and levels too, in the same write: a second one would
-- update every index again.
CREATE OR REPLACE PROCEDURE cap_internal.refresh_features(ids bigint[], reworded bigint[])
LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off
SET enable_mergejoin = off AS $$
BEGIN
    IF cardinality(ids) = 0 THEN
        RETURN;
    END IF;
    EXECUTE $statement$
    WITH stored AS (
        SELECT * FROM cap.feature WHERE cap_alert_id = ANY ($1)
    ), wanted AS (
        SELECT p.*, h.hazards, h.level, h.conventions AS hazard_conventions
        FROM cap_internal.periods($1) p
        LEFT JOIN (SELECT * FROM cap_internal.hazards($2) WHERE $2 <> '{}') h
            USING (cap_alert_id, info_id)
    ), differing AS MATERIALIZED (
        SELECT f.cap_alert_id AS stored_alert_id, f.feature_id, p.*
        FROM wanted p FULL JOIN stored f
            ON (f.cap_alert_id, coalesce(f.info_id, 0), coalesce(f.area_id, 0))
                = (p.cap_alert_id, coalesce(p.info_id, 0), coalesce(p.area_id, 0))
        WHERE (f.starts_at, f.ends_at, f.end_state, f.period_conventions, f.pending)
                IS DISTINCT FROM (p.starts_at, p.ends_at, p.end_state, p.conventions, p.pending)
           OR (p.level IS NOT NULL AND (f.hazards, f.level, f.hazard_conventions)
                IS DISTINCT FROM (p.hazards, p.level, p.hazard_conventions))
    ), removed AS (
        DELETE FROM cap.feature f USING differing d
        WHERE (f.cap_alert_id, f.feature_id) = (d.stored_alert_id, d.feature_id)
          AND d.cap_alert_id IS NULL
    ), changed AS (
        UPDATE cap.feature f
        SET starts_at = d.starts_at, ends_at = d.ends_at, end_state = d.end_state,
            period_conventions = d.conventions, pending = d.pending,
            hazards = coalesce(d.hazards, f.hazards), level = coalesce(d.level, f.level),
            hazard_conventions =
                CASE WHEN d.level IS NULL THEN f.hazard_conventions ELSE d.hazard_conventions END
        FROM differing d WHERE (f.cap_alert_id, f.feature_id) = (d.cap_alert_id, d.feature_id)
    )
    INSERT INTO cap.feature (
        cap_alert_id, info_id, area_id, starts_at, ends_at, end_state, period_conventions, pending,
        hazards, level, hazard_conventions)
    SELECT cap_alert_id, info_id, area_id, starts_at, ends_at, end_state, conventions, pending,
        coalesce(hazards, '{unknown}'), coalesce(level, 'grey'), hazard_conventions
    FROM differing WHERE feature_id IS NULL ORDER BY 1, 2, 3
    $statement$ USING ids, reworded;
END $$;

-- All that SQL can derive, after a change to these alerts or to whatever has these keys.
CREATE OR REPLACE PROCEDURE cap_internal.rederive(ids bigint[], keys uuid[]) LANGUAGE plpgsql AS $$
DECLARE
    others bigint[] := cap_internal.resolve(ids, keys);
BEGIN
    others := others || cap_internal.imply(ids);
    others := others || ARRAY(SELECT cap_internal.named_by(keys));
    others := ARRAY(SELECT DISTINCT unnest(ids || others));
    CALL cap_internal.refresh_features(others, ids);
    CALL cap_internal.rechain(ids, others);
END $$;

-- Count afresh the alerts that use each of these geocodes.
CREATE OR REPLACE PROCEDURE cap_internal.recount_codes(code_ids bigint[]) LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO cap_internal.code_use
    SELECT id, (SELECT count(DISTINCT cap_alert_id) FROM cap.area_geo_code WHERE geo_code_id = id)
    FROM unnest(code_ids) AS id
    ON CONFLICT (geo_code_id) DO UPDATE SET alerts = excluded.alerts;
END;
