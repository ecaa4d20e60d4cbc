-- What complete lists say of an alert. docs/lists.md gives the rules in words.

-- Whether a row of cap.listing holds an alert.
CREATE OR REPLACE FUNCTION cap_internal.holds(
    identifier text, sender text, sent timestamptz, variant integer, a cap.cap_alert)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN a.identifier = identifier AND (sender IS NULL OR a.sender_identifier = sender)
    AND (sent IS NULL OR (a.sent = sent AND a.variant = variant));

-- A later read ends a retirement.
CREATE OR REPLACE VIEW cap_internal.retired_source AS
SELECT name FROM cap.source r LEFT JOIN cap.complete_source s USING (name)
WHERE r.retired_at >= coalesce(greatest(r.last_read, s.latest_list), '-infinity');

-- When a complete source last listed an alert, and when it was withdrawn, if it was. That takes a
-- source that has dropped it, and none that holds it against that one. An alert that no list has
-- held is withdrawn when its publisher deletes it from WIS2.
CREATE OR REPLACE FUNCTION cap_internal.listed(a cap.cap_alert, sent_at timestamptz)
RETURNS TABLE (listed_at timestamptz, withdrawn_at timestamptz, withdrawn_from text)
LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT date_trunc('second', max(listed_at)),
        CASE WHEN count(*) = 0
        THEN (SELECT r.retracted_at FROM cap.retraction r WHERE r.cap_alert_id = a.cap_alert_id)
        WHEN bool_or(has_dropped) AND bool_and(has_dropped OR coalesce(
            -- It is silent: the other source has gone on giving lists for long after it stopped.
            dropper_listed > quiet_since + silent_after
            -- It is retired, and the other was live then.
            OR (retired_at >= listed_at AND dropper_retired > retired_at
                AND dropper_live_until >= listed_at), false))
        THEN date_trunc('second', max(CASE WHEN has_dropped THEN since ELSE listed_at END)) END,
        coalesce((array_agg(name ORDER BY has_dropped DESC, since DESC, name))[1],
            (SELECT r.source_name FROM cap.retraction r WHERE r.cap_alert_id = a.cap_alert_id))
    FROM (
        SELECT held.*, lacking.since, has_dropped,
            CASE WHEN lacking.since > held.listed_at + silent_after THEN held.listed_at
                ELSE latest_list END AS quiet_since,
            max(latest_list) FILTER (WHERE has_dropped) OVER () AS dropper_listed,
            max(latest_list + silent_after) FILTER (WHERE has_dropped) OVER () AS dropper_live_until,
            max(greatest(latest_list, coalesce(retired_at, 'infinity')))
                FILTER (WHERE has_dropped) OVER () AS dropper_retired
        FROM (
            SELECT s.source_id, s.name, s.latest_list, min(r.retired_at) AS retired_at,
                coalesce(min(r.silent_after), '1 hour') AS silent_after,
                max(coalesce(l.last_listed_at, s.latest_list)) AS listed_at,
                bool_or(l.sent IS NOT NULL) AS is_exact,
                bool_or(l.held_until IS NOT NULL) AS is_held_off
            FROM cap.listing l JOIN cap.complete_source s USING (source_id)
            LEFT JOIN cap.source r USING (name)
            WHERE cap_internal.holds(l.identifier, l.sender_identifier, l.sent, l.variant, a)
              AND (s.senders IS NULL OR cap_internal.may_speak(s.senders, a.sender_identifier))
            GROUP BY s.source_id
        ) AS held CROSS JOIN LATERAL (
            -- Feeds flicker, so it takes two lists in a row. None counts from before it was sent.
            SELECT count(*) = 2 AND NOT is_held_off AS has_dropped, min(later.listed_at) AS since
            FROM (
                SELECT t.listed_at FROM cap.source_list t
                WHERE t.source_id = held.source_id AND t.listed_at > held.listed_at
                  AND t.listed_at >= CASE WHEN is_exact THEN sent_at ELSE held.listed_at END
                ORDER BY t.listed_at LIMIT 2) AS later
        ) AS lacking
        -- An identifier that left the list before this alert was sent belonged to an earlier one.
        WHERE held.is_exact OR lacking.since IS NULL OR lacking.since > sent_at
    ) AS each_source
    WHERE EXISTS (SELECT FROM cap.complete_source);
END;
