-- name: members
-- While an upgrade is still deriving the chains, an alert may be in none.
SELECT coalesce(m.{chain}, a.cap_alert_id), a.cap_alert_id, a.sender_identifier, a.identifier,
    greatest('0002-01-01Z', least(a.sent, '9999-01-01Z')), extract(epoch FROM a.sent)::float8,
    a.msg_type_code, a.status_code, a.variant
FROM cap.cap_alert a LEFT JOIN cap_internal.chain_member m USING (cap_alert_id)
WHERE a.cap_alert_id = ANY (%(ids)s::bigint[] || ARRAY(
    SELECT cap_alert_id FROM cap_internal.chain_member WHERE {chain} = ANY (ARRAY(
        SELECT {chain} FROM cap_internal.chain_member
        WHERE cap_alert_id = ANY (%(ids)s::bigint[])))))
ORDER BY a.sent, m.tiebreak
