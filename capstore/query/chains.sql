-- name: members
-- The messages linked to these that the audience may know of.
SELECT a.cap_alert_id, a.sender_identifier, a.identifier,
    greatest('0002-01-01Z', least(a.sent, '9999-01-01Z')), extract(epoch FROM a.sent)::float8,
    a.msg_type_code, a.status_code, a.message_key
FROM cap.cap_alert a
WHERE a.cap_alert_id IN (SELECT cap_internal.chain(%s::bigint[])) AND {visible}
ORDER BY a.sent, a.message_key

-- name: links
-- What each of these names: another of them, or else a key. So a hidden message counts as one
-- that never arrived.
WITH member AS (
    SELECT cap_alert_id, message_key FROM cap.cap_alert WHERE cap_alert_id = ANY (%(ids)s::bigint[])
)
SELECT l.cap_alert_id, m.cap_alert_id, l.message_key
FROM cap_internal.link l
LEFT JOIN member m ON l.is_exact AND m.cap_alert_id = l.refer_to_cap_alert_id
WHERE l.cap_alert_id = ANY (%(ids)s::bigint[])
UNION ALL
SELECT r.cap_alert_id, NULL, r.message_key FROM cap.implied_reference r
WHERE r.cap_alert_id = ANY (%(ids)s::bigint[])
  AND (r.is_shared OR r.message_key IN (SELECT message_key FROM member))
