-- name: counts
SELECT hazard, count(DISTINCT cap_alert_id), count(DISTINCT cap_alert_id) FILTER (WHERE place = 1)
FROM (
    SELECT DISTINCT f.cap_alert_id, f.hazards {source} WHERE {where} AND f.info_id IS NOT NULL
) AS selected, unnest(hazards) WITH ORDINALITY AS h (hazard, place)
GROUP BY hazard ORDER BY 2 DESC, 1

-- name: unknown
-- The most frequent first.
SELECT sender, event, codes, count(DISTINCT cap_alert_id), max(sent)
FROM (
    SELECT DISTINCT f.cap_alert_id, f.info_id, a.sender_identifier AS sender, a.sent, i.event
    {source} WHERE {where} AND f.info_id IS NOT NULL AND f.hazards @> ARRAY['unknown']
) AS selected
CROSS JOIN LATERAL (
    SELECT ARRAY(
        SELECT ARRAY[c.code_type, c.code_value]
        FROM cap.alert_info_event_code l JOIN cap.event_code c USING (event_code_id)
        WHERE (l.cap_alert_id, l.info_id) = (selected.cap_alert_id, selected.info_id)
        ORDER BY l.position) AS codes) AS coded
GROUP BY sender, event, codes ORDER BY 4 DESC, 1, 2, 3
