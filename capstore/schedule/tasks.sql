-- name: next_change
-- How long until an info is sent, comes into force, reaches its onset or ends, within a span.
SELECT min(least(
    CASE WHEN lower(pending) > %(from)s THEN lower(pending) END,
    CASE WHEN starts_at > %(from)s THEN least(starts_at, ends_at) ELSE ends_at END,
    CASE WHEN %(onsets)s THEN (
        SELECT m.onset FROM cap.alert_info i JOIN cap.cap_alert a USING (cap_alert_id),
            cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions) AS m (onset)
        WHERE (i.cap_alert_id, i.info_id) = (f.cap_alert_id, f.info_id) AND m.onset > %(from)s)
    END)) - now()
FROM cap.feature f
WHERE period && tstzrange(%(from)s, greatest(%(from)s, now()) + %(span)s)
   OR pending && tstzrange(%(from)s, greatest(%(from)s, now()) + %(span)s)

-- name: in_force
SELECT DISTINCT cap_alert_id FROM cap.feature WHERE period @> now()

-- name: ended
SELECT a.identifier, a.sender_identifier, (
    SELECT cap_internal.state(starts_at, ends_at, end_state, now()) AS state FROM cap.feature f
    WHERE f.cap_alert_id = a.cap_alert_id ORDER BY f.ends_at DESC LIMIT 1)
FROM cap.cap_alert a WHERE a.cap_alert_id = ANY (%s) ORDER BY a.sent, a.identifier
