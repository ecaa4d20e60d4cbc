-- name: begin
-- Triggers derive for changes made by hand. What follows in this transaction does it itself.
-- A merge join may go by the alert and info alone, and then compare each area with every other.
SELECT set_config('capstore.deriving', 'on', true), set_config('enable_mergejoin', 'off', true),
    set_config('idle_in_transaction_session_timeout', %(longest_pause)s, true)

-- name: lock
-- Wait for any other transaction that is changing derived rows.
LOCK cap_internal.derived_lock IN EXCLUSIVE MODE

-- name: link
-- Gives the other alerts whose periods these new ones may have changed.
SELECT ARRAY(
    SELECT unnest(cap_internal.resolve(%(ids)s::bigint[], NULL))
    UNION SELECT unnest(cap_internal.imply(%(ids)s::bigint[]))
    EXCEPT SELECT unnest(%(ids)s::bigint[]))

-- name: drawn_otherwise
-- The alerts whose senders have one of these conventions on.
SELECT a.cap_alert_id
FROM cap.cap_alert a CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
WHERE EXISTS (SELECT FROM cap.convention_setting WHERE name = ANY (%(names)s))
  AND a.cap_alert_id = ANY (%(ids)s) AND c.names && %(names)s::text[]

-- name: add
-- Give each new alert, info and area its period, place, hazards and level.
INSERT INTO cap.feature (
    feature_id, cap_alert_id, info_id, area_id, starts_at, ends_at, end_state, period_conventions,
    pending, footprint_id, placed_by, place_conventions, place_reason, redrawn, partly_placed,
    bbox, hazards, level, hazard_conventions)
SELECT coalesce(k.feature_id, nextval((
        SELECT pg_get_serial_sequence('cap.feature', 'feature_id')::regclass))),
    p.*, n.footprint_id, n.placed_by, string_to_array(n.conventions, ' '), n.reason,
    coalesce(n.redrawn, false), coalesce(n.partly, false),
    (SELECT o.bbox FROM cap.footprint o WHERE o.footprint_id = n.footprint_id),
    coalesce(h.hazards, '{{unknown}}'), coalesce(h.level, 'grey'), h.conventions
FROM cap_internal.periods(%(ids)s::bigint[]) p
LEFT JOIN cap_internal.hazards(%(ids)s::bigint[]) h USING (cap_alert_id, info_id)
LEFT JOIN {places} USING (cap_alert_id, info_id, area_id)
LEFT JOIN unnest(%(kept_ids)s::bigint[], %(kept_keys)s::text[]) AS k (feature_id, key)
    ON k.key = concat_ws('.', p.cap_alert_id, p.info_id, p.area_id)
ORDER BY p.cap_alert_id, p.info_id, p.area_id

-- name: places
unnest(
    %(alerts)s::bigint[], %(infos)s::int[], %(areas)s::int[], %(footprints)s::bigint[],
    %(placed_by)s::text[], %(conventions)s::text[], %(reasons)s::text[], %(redrawn)s::boolean[],
    %(partly)s::boolean[]
) AS n (cap_alert_id, info_id, area_id, footprint_id, placed_by, conventions, reason, redrawn, partly)

-- name: move
-- Give stored areas these places. Counts those that moved, gained a place and lost theirs.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.
WITH differing AS MATERIALIZED (
    SELECT f.feature_id, f.footprint_id AS was, n.*
    FROM {places}
    JOIN (SELECT * FROM cap.feature WHERE cap_alert_id = ANY (%(ids)s) OFFSET 0) f
        USING (cap_alert_id, info_id, area_id)
    WHERE (f.footprint_id, f.placed_by, f.place_conventions, f.place_reason, f.redrawn,
            f.partly_placed)
        IS DISTINCT FROM (n.footprint_id, n.placed_by, string_to_array(n.conventions, ' '),
            n.reason, n.redrawn, n.partly)
), moved AS (
    UPDATE cap.feature f
    SET footprint_id = d.footprint_id, placed_by = d.placed_by, place_reason = d.reason,
        place_conventions = string_to_array(d.conventions, ' '), redrawn = d.redrawn,
        partly_placed = d.partly,
        bbox = (SELECT o.bbox FROM cap.footprint o WHERE o.footprint_id = d.footprint_id)
    FROM differing d WHERE (f.cap_alert_id, f.feature_id) = (d.cap_alert_id, d.feature_id)
)
SELECT count(*), count(*) FILTER (WHERE was IS NULL), count(*) FILTER (WHERE footprint_id IS NULL)
FROM differing WHERE footprint_id IS DISTINCT FROM was

-- name: locate_events
-- Make these the event locations of these alerts. Those that stay keep their ids.
WITH wanted AS (
    SELECT * FROM unnest(
        %(alerts)s::bigint[], %(infos)s::int[], %(parameters)s::int[], %(kinds)s::text[],
        %(shapes)s::bytea[]) AS n (cap_alert_id, info_id, parameter_id, kind, geom)
), removed AS (
    DELETE FROM cap.event_location
    WHERE cap_alert_id = ANY (%(ids)s) AND (cap_alert_id, info_id, parameter_id)
        NOT IN (SELECT cap_alert_id, info_id, parameter_id FROM wanted)
)
INSERT INTO cap.event_location AS old (cap_alert_id, info_id, parameter_id, kind, geom)
SELECT cap_alert_id, info_id, parameter_id, kind, geom::geometry FROM wanted
ON CONFLICT (cap_alert_id, info_id, parameter_id)
DO UPDATE SET kind = excluded.kind, geom = excluded.geom
WHERE old.kind <> excluded.kind OR NOT ST_OrderingEquals(old.geom, excluded.geom)

-- name: rederive
CALL cap_internal.rederive(%(ids)s::bigint[], %(keys)s::uuid[])

-- name: rechain
CALL cap_internal.rechain(%(ids)s::bigint[], %(named)s::bigint[])

-- name: refresh_periods
CALL cap_internal.refresh_features(%(ids)s::bigint[], '{}')

-- name: add_code_uses
INSERT INTO cap_internal.code_use AS old
SELECT * FROM unnest(%(codes)s::bigint[], %(alerts)s::bigint[])
ON CONFLICT (geo_code_id) DO UPDATE SET alerts = old.alerts + excluded.alerts

-- name: remove_code_uses
-- Take these alerts off the tally of each geocode that they use.
INSERT INTO cap_internal.code_use AS old
SELECT geo_code_id, -count(*) FROM (
    SELECT DISTINCT geo_code_id, cap_alert_id FROM cap.area_geo_code
    WHERE cap_alert_id = ANY (%(ids)s)
) AS uses GROUP BY geo_code_id
ON CONFLICT (geo_code_id) DO UPDATE SET alerts = old.alerts + excluded.alerts
