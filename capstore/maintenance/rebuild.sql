-- name: some_ids
-- Newest first, so that the warnings in force are put right soonest.
SELECT cap_alert_id FROM cap.cap_alert WHERE cap_alert_id < %(before)s
ORDER BY cap_alert_id DESC LIMIT %(limit)s

-- name: take_stale
DELETE FROM cap_internal.stale WHERE cap_alert_id = ANY (ARRAY(
    SELECT cap_alert_id FROM cap_internal.stale ORDER BY cap_alert_id DESC LIMIT %(limit)s))
RETURNING cap_alert_id, place, findings, signature
