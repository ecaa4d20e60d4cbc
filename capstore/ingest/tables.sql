-- name: new_ids
SELECT ARRAY(SELECT nextval(s) FROM generate_series(1, %(count)s))
FROM CAST(pg_get_serial_sequence('cap.cap_alert', 'cap_alert_id') AS regclass) AS s

-- name: named_keys
SELECT ARRAY(
    SELECT coalesce(shared_key, message_key) FROM cap.cap_alert WHERE cap_alert_id = ANY (%(ids)s)
    UNION SELECT message_key FROM cap.reference WHERE cap_alert_id = ANY (%(ids)s)
    UNION SELECT message_key FROM cap.implied_reference WHERE cap_alert_id = ANY (%(ids)s))

-- name: take_features
DELETE FROM cap.feature WHERE cap_alert_id = ANY (%(ids)s)
RETURNING concat_ws('.', cap_alert_id, info_id, area_id), feature_id

-- name: event_ids
SELECT cap_alert_id, info_id, parameter_id, event_location_id
FROM cap.event_location WHERE cap_alert_id = ANY (%(ids)s)

-- name: restore_event_id
UPDATE cap.event_location SET event_location_id = %(id)s
WHERE (cap_alert_id, info_id, parameter_id) = (%(alert)s, %(info)s, %(parameter)s)

-- name: pruned_targets
-- References that stay exact although their targets are gone.
SELECT cap_alert_id, message_key, sent FROM cap.reference
WHERE cap_alert_id = ANY (%(ids)s) AND is_exact AND refer_to_cap_alert_id IS NULL

-- name: restore_pruned_target
UPDATE cap.reference SET is_exact = true WHERE (cap_alert_id, message_key, sent) = (%s, %s, %s)
