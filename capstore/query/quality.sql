-- name: messages
-- Each sender's selected messages that have no finding.
SELECT sender_identifier, count(*) FROM cap.cap_alert m
WHERE cap_alert_id IN (SELECT f.cap_alert_id {source} WHERE {where})
  AND NOT EXISTS (SELECT FROM cap.finding n WHERE n.cap_alert_id = m.cap_alert_id)
GROUP BY 1

-- name: findings
-- Those of the selected messages, with each message's together.
SELECT cap_alert_id, m.sender_identifier, m.identifier, n.code, n.level, n.path, n.line, n.message
FROM cap.finding n JOIN cap.cap_alert m USING (cap_alert_id)
WHERE cap_alert_id IN (SELECT f.cap_alert_id {source} WHERE {where})
ORDER BY cap_alert_id, n.finding_id

-- name: reference_to_nothing
-- This and the next two give a sender, a count, a total, and an example with its detail.
-- A message that the audience may not see counts as missing, or the count would give it away.
SELECT m.sender_identifier, count(lost.reference_text), count(*),
    min(ARRAY[m.identifier, lost.reference_text] COLLATE "C")
        FILTER (WHERE lost.reference_text IS NOT NULL)
FROM cap.cap_alert m LEFT JOIN (
    SELECT cap_alert_id, min(reference_text COLLATE "C") AS reference_text FROM (
        SELECT cap_alert_id, reference_text FROM cap_internal.missing_reference
        UNION ALL
        SELECT r.cap_alert_id, r.reference_text FROM cap.reference r
        JOIN cap.cap_alert target ON target.cap_alert_id = r.refer_to_cap_alert_id
        JOIN cap.cap_alert own ON own.cap_alert_id = r.cap_alert_id
        WHERE ({target_is_visible}) IS NOT TRUE AND NOT r.from_parameter
          AND own.msg_type_code IN ('Update', 'Cancel')
    ) AS either GROUP BY 1
) AS lost USING (cap_alert_id)
WHERE cap_alert_id IN (SELECT f.cap_alert_id {source} WHERE {where})
GROUP BY 1

-- name: area_without_place
-- Translations repeat their areas, so each message counts by the language that has the most.
SELECT sender_identifier, sum(unplaced)::bigint, sum(areas)::bigint,
    min(ARRAY[identifier, description] COLLATE "C") FILTER (WHERE unplaced > 0)
FROM (
    SELECT sender_identifier, identifier, max(unplaced) AS unplaced, max(areas) AS areas,
        min(description) AS description
    FROM (
        SELECT f.cap_alert_id, a.sender_identifier, a.identifier, count(*) AS areas,
            count(*) FILTER (WHERE {unplaced}) AS unplaced,
            min((SELECT r.area_desc COLLATE "C" FROM cap.area r
                 WHERE (r.cap_alert_id, r.info_id, r.area_id) = (f.cap_alert_id, f.info_id, f.area_id))
            ) FILTER (WHERE {unplaced}) AS description
        {source} WHERE {where} AND f.info_id IS NOT NULL
          AND f.end_state NOT IN ('notice', 'all_clear')
        GROUP BY 1, 2, 3, lower(coalesce(i.language, 'en-US'))
    ) AS by_language GROUP BY cap_alert_id, 1, 2
) AS by_message GROUP BY 1

-- name: ends_by_vanishing
-- Chains in which a message left its source's list while it was still in force.
SELECT a.sender_identifier,
    count(DISTINCT m.{chain}) FILTER (WHERE f.end_state = 'withdrawn'), count(DISTINCT m.{chain}),
    min(ARRAY[a.identifier, to_char(f.ends_at AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI "UTC"')]
        COLLATE "C") FILTER (WHERE f.end_state = 'withdrawn')
{source} JOIN cap_internal.chain_member m USING (cap_alert_id) WHERE {where}
GROUP BY 1

-- name: delays
-- A source's first poll brings a backlog, so only what was sent after its first arrival is timed.
-- A revised message arrived when its first version did.
WITH arrival AS (
    SELECT cap_alert_id, source_name, received_at FROM cap.source_document
    UNION ALL
    SELECT cap_alert_id, source_name, received_at FROM cap.replaced_document
), polled AS MATERIALIZED (
    SELECT source_name, min(received_at) AS first_arrival
    FROM arrival JOIN cap.cap_alert a USING (cap_alert_id)
    WHERE source_name IN (SELECT name FROM cap.source WHERE last_poll IS NOT NULL) AND {is_visible}
    GROUP BY 1
), timed AS (
    SELECT DISTINCT ON (f.cap_alert_id) a.sender_identifier, arrival.source_name, received_at,
        cap_internal.meant(a.sent, a.sent, a.sent_offset, f.period_conventions) AS sent
    {source} JOIN arrival USING (cap_alert_id)
    WHERE {where} AND EXISTS (TABLE polled)
    ORDER BY f.cap_alert_id, received_at
)
SELECT sender_identifier, count(*),
    percentile_cont(0.5) WITHIN GROUP (ORDER BY received_at - sent),
    percentile_disc(0.9) WITHIN GROUP (ORDER BY received_at - sent)
FROM timed JOIN polled USING (source_name) WHERE sent >= first_arrival
GROUP BY 1
