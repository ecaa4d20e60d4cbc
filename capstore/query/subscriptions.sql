-- name: unfetched
SELECT source_name, min(received_at), count(DISTINCT version_key)
FROM cap.notification_document JOIN cap.subscription USING (source_key)
WHERE failures > 0 AND received_at < now() - %(grace)s
  AND source_name NOT IN (TABLE cap_internal.retired_source)
GROUP BY source_name ORDER BY source_name

-- name: lost_sessions
SELECT source_name, max(session_lost_at) FROM cap.subscription
WHERE session_lost_at > now() - %(span)s GROUP BY source_name ORDER BY source_name
