-- name: endings
-- Messages that end a selected alert without being in force themselves. Each is listed for two
-- days, and for as long as the alert would have lasted, up to a month.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.
WITH ender AS (
    SELECT a.cap_alert_id, m.sent
    FROM cap.cap_alert a CROSS JOIN LATERAL (
        SELECT cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names) AS sent
        FROM cap_internal.conventions(a.sender_identifier) c) m
    WHERE a.sent > %(at)s - interval '31 days' AND {admitted}
      AND m.sent <= %(at)s AND m.sent > %(at)s - interval '31 days'
      AND (a.msg_type_code = 'Cancel' OR ((a.msg_type_code = 'Update' OR EXISTS (
          SELECT FROM cap_internal.ending_reference r WHERE r.cap_alert_id = a.cap_alert_id
          UNION ALL
          SELECT FROM cap.implied_reference r WHERE r.cap_alert_id = a.cap_alert_id
      )) AND NOT EXISTS (
          SELECT FROM cap.feature f
          WHERE f.cap_alert_id = a.cap_alert_id AND (
              (f.starts_at <= %(at)s AND NOT isempty(f.period)) OR {shown}
              OR (f.end_state IN ('cancelled', 'superseded') AND f.ends_at <= %(at)s)))))
)
SELECT e.cap_alert_id FROM ender e
WHERE EXISTS (
    SELECT {source}
    WHERE {where}
      AND (e.sent > %(at)s - interval '48 hours' OR (f.cap_alert_id <> e.cap_alert_id
           AND {lapses_at} > %(at)s))
    OFFSET 0)

-- name: among_endings
f.cap_alert_id = ANY (e.cap_alert_id || ARRAY(
    SELECT r.refer_to_cap_alert_id FROM cap.reference r WHERE r.cap_alert_id = e.cap_alert_id
    UNION ALL
    SELECT cap_internal.named_by(ARRAY(
        SELECT message_key FROM cap.implied_reference WHERE cap_alert_id = e.cap_alert_id))))

-- name: among_withdrawals
(f.period && tstzrange(%(at)s - interval '31 days', %(at)s, '[]')
 OR ({shown} AND f.pending && tstzrange(%(at)s - interval '31 days', %(at)s, '[]')))
AND f.end_state = 'withdrawn' AND f.ends_at <= %(at)s

-- name: withdrawals
-- Alerts that were dropped from a complete list while in force, listed for as long as endings are.
SELECT f.cap_alert_id, a.identifier, a.sender_identifier,
    cap_internal.cap_time(a.sent, a.sent_offset), max(f.ends_at), a.variant
{source}
WHERE {where} AND (f.ends_at > %(at)s - interval '48 hours' OR {lapses_at} > %(at)s)
GROUP BY f.cap_alert_id, a.cap_alert_id
ORDER BY max(f.ends_at) DESC, a.message_key, a.sent

-- name: lapses_at
-- When the feature f would have ended by itself.
(SELECT max(p.lapses_at) FROM cap_internal.period p
 WHERE (p.cap_alert_id, p.info_id) = (f.cap_alert_id, f.info_id))
