-- name: statuses
WITH current AS (
    SELECT DISTINCT cap_alert_id FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id)
    WHERE (period @> now() OR pending @> now()) AND status_code = 'Actual'
), brought AS (
    SELECT source_name AS name, count(*) AS alerts, count(c.cap_alert_id) AS current FROM (
        SELECT cap_alert_id, source_name FROM cap.source_document WHERE source_name IS NOT NULL
        UNION SELECT cap_alert_id, source_name FROM cap.duplicate_source
    ) AS d LEFT JOIN current c USING (cap_alert_id) GROUP BY source_name
), unstored AS (
    SELECT source_name AS name, count(*) FILTER (WHERE outcome = 'rejected') AS rejected,
        count(*) FILTER (WHERE outcome = 'conflict') AS conflicts
    FROM cap.unstored_document WHERE source_name IS NOT NULL GROUP BY source_name
), job AS (
    SELECT name, max(greatest(last_success, last_error_at)) AS last_poll,
        max(last_error) FILTER (WHERE failures > 0) AS failure
    FROM cap.job WHERE kind = 'source' GROUP BY name
)
SELECT name, name IN (TABLE cap_internal.retired_source),
    CASE WHEN s.last_poll IS NULL THEN job.last_poll ELSE greatest(s.last_poll, c.latest_list) END,
    c.latest_list, coalesce(alerts, 0), coalesce(brought.current, 0),
    (SELECT count(DISTINCT a.cap_alert_id) FROM cap.listing l JOIN cap.cap_alert a
        ON cap_internal.holds(l.identifier, l.sender_identifier, l.sent, l.variant, a)
     WHERE l.source_id = c.source_id AND l.last_listed_at IS NULL),
    coalesce(rejected, 0), coalesce(conflicts, 0), job.failure
FROM cap.source s FULL JOIN cap.complete_source c USING (name) FULL JOIN brought USING (name)
FULL JOIN unstored USING (name) FULL JOIN job USING (name)
ORDER BY name

-- name: in_use
-- A source that was tried once by hand must not be in trouble for ever.
SELECT name FROM cap.source
WHERE last_poll > now() - silent_after OR name IN (SELECT name FROM cap.job WHERE kind = 'source')
EXCEPT TABLE cap_internal.retired_source

-- name: no_list
SELECT name, no_list_since, no_list_reason FROM cap.source WHERE no_list_since IS NOT NULL

-- name: held_off
-- Only of alerts that nothing else has ended meanwhile.
SELECT s.name, min((
        SELECT min(listed_at) FROM cap.source_list t
        WHERE t.source_id = s.source_id AND t.listed_at > l.last_listed_at)),
    count(DISTINCT a.cap_alert_id), min(l.held_because), max(l.held_until),
    bool_or(coalesce(a.scope_code, 'Public') = 'Public')
FROM cap.listing l JOIN cap.complete_source s USING (source_id)
JOIN cap.cap_alert a ON cap_internal.holds(l.identifier, l.sender_identifier, l.sent, l.variant, a)
WHERE l.held_until IS NOT NULL AND EXISTS (
    SELECT FROM cap.feature f WHERE f.cap_alert_id = a.cap_alert_id AND f.ends_at > now())
GROUP BY s.name

-- name: unfetched
-- Some feeds keep dead links for months. After a day, such an entry is unlikely to be a live alert.
SELECT p.source_name, min(e.since), count(*)
FROM cap.poll p CROSS JOIN LATERAL (
    SELECT min(first_listed_at) AS since FROM cap.poll_entry
    WHERE source_key = p.source_key AND link_key = ANY (p.unfetched) AND links IS NOT NULL
    GROUP BY link_key) AS e
WHERE p.unfetched <> '{}' AND e.since > now() - interval '1 day' GROUP BY p.source_name

-- name: unstored
-- A rejected alert is settled once it is stored after all. A conflict is once the stored alert has
-- been revised or ended.
SELECT s.name, u.outcome, min(u.received_at), count(DISTINCT (u.identifier, u.sent)),
    max(u.unstored_document_id),
    -- A rejected alert counts as Public only if its XML or JSON plainly says so.
    bool_or(CASE u.outcome
        WHEN 'rejected' THEN
            position('scope>Public<' IN u.content) + position('"Public"' IN u.content) > 0
        ELSE EXISTS (
            SELECT FROM cap.cap_alert a
            WHERE a.cap_alert_id = u.cap_alert_id AND coalesce(a.scope_code, 'Public') = 'Public')
        END)
FROM cap.unstored_document u JOIN cap.source s ON s.name = u.source_name
WHERE u.live_until > now() AND CASE u.outcome
    WHEN 'rejected' THEN NOT EXISTS (
        SELECT FROM cap.cap_alert a JOIN cap.source_document d USING (cap_alert_id)
        WHERE a.identifier = u.identifier AND coalesce(a.sent = u.sent, d.received_at >= u.received_at))
    ELSE EXISTS (
        SELECT FROM cap.source_document d JOIN cap.feature f USING (cap_alert_id)
        WHERE d.cap_alert_id = u.cap_alert_id AND d.received_at <= u.received_at
          AND (f.ends_at > now() OR f.end_state NOT IN ('cancelled', 'superseded', 'withdrawn')))
    END
GROUP BY s.name, u.outcome ORDER BY u.outcome DESC
