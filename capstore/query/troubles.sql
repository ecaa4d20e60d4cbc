-- name: jobs
SELECT kind, name, failures, overdue_at < now(), last_success, last_error, sees_hidden,
    -- A trouble of its source that began by this time has been met at two polls.
    greatest(last_success, last_error_at) - turn / 2
FROM cap.job ORDER BY kind DESC, name, failures DESC, overdue_at

-- name: unplaced
-- Current alerts by the schemes of their unplaced and partly placed areas, with one of the codes.
-- The scheme is null for an alert that has no place at all, and no geocode that could give it one.
WITH current AS (
    SELECT f.cap_alert_id, info_id, area_id, footprint_id IS NULL AND NOT redrawn AS is_unplaced,
        partly_placed, coalesce(scope_code, 'Public') = 'Public' AS is_public
    FROM cap.feature f JOIN cap.cap_alert USING (cap_alert_id)
    WHERE (period @> now() OR pending @> now()) AND status_code = 'Actual'
), coded AS (
    SELECT cap_alert_id, is_public, k.scheme, min(k.code) AS code, bool_or(partly_placed) AS partly
    FROM current JOIN cap.area_geo_code USING (cap_alert_id, info_id, area_id)
    JOIN cap_internal.geo_code_key k USING (geo_code_id)
    WHERE (is_unplaced OR partly_placed) AND k.code <> '' AND k.scheme <> ALL (%(not_places)s)
    GROUP BY cap_alert_id, is_public, k.scheme
), bare AS (
    SELECT cap_alert_id, is_public, NULL::text, NULL::text, false FROM current
    WHERE cap_alert_id NOT IN (SELECT cap_alert_id FROM coded)
    GROUP BY cap_alert_id, is_public HAVING bool_and(is_unplaced)
)
SELECT scheme, min(code), count(*), bool_or(partly), bool_or(is_public)
FROM (TABLE coded UNION ALL TABLE bare) AS found GROUP BY scheme ORDER BY scheme

-- name: monitors
-- A file whose jobs are gone, and whose monitor has stopped, no longer has a say.
SELECT ignore, findings FROM cap.monitor m
WHERE checked_at > now() - interval '10 minutes'
   OR EXISTS (SELECT FROM cap.job j WHERE j.config = m.config)
ORDER BY config
