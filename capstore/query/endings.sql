-- name: endings
-- Messages that end a selected alert without being in force themselves. Each is listed for two
-- days, and for as long as the alert would have lasted, up to a month.
WITH ender AS (
    SELECT a.cap_alert_id, a.sent FROM cap.cap_alert a
    WHERE a.sent <= %(at)s AND a.sent > %(at)s - interval '31 days' AND {admitted}
      AND (a.msg_type_code = 'Cancel' OR (a.msg_type_code = 'Update' AND NOT EXISTS (
          SELECT FROM cap.feature f
          WHERE f.cap_alert_id = a.cap_alert_id AND (
              (f.starts_at <= %(at)s AND NOT isempty(f.period))
              OR (f.end_state IN ('cancelled', 'superseded') AND f.ends_at <= %(at)s)))))
)
SELECT e.cap_alert_id FROM ender e
WHERE EXISTS (
    SELECT {source}
    WHERE {where} AND f.cap_alert_id = ANY (e.cap_alert_id || ARRAY(
            SELECT r.refer_to_cap_alert_id FROM cap.reference r
            WHERE r.cap_alert_id = e.cap_alert_id))
      AND (e.sent > %(at)s - interval '48 hours' OR (f.cap_alert_id <> e.cap_alert_id
           AND coalesce(i.expires, f.starts_at + interval '168 hours') > %(at)s))
    OFFSET 0)
