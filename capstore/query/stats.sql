-- name: rows
-- Each distinct key and period of each alert, chain by chain. With no end, it counts no hours.
SELECT DISTINCT chain_id, cap_alert_id, key, sent, starts_at, ends_at FROM (
    SELECT f.cap_alert_id, ARRAY[{keys}]::text[] AS key, {is_wanted} AS is_wanted,
        greatest('0002-01-01Z', least(a.sent, '9998-01-01Z')) AS sent,
        greatest('0002-01-01Z', f.starts_at) AS starts_at,
        CASE WHEN %(any_status)s OR a.status_code = 'Actual'
            THEN least(f.ends_at, date_trunc('second', now())) END AS ends_at
    {source} {joins} WHERE {where}
) AS matched
JOIN unnest(%(ids)s::bigint[], %(chains)s::bigint[]) AS c (cap_alert_id, chain_id)
    USING (cap_alert_id)
WHERE is_wanted ORDER BY chain_id

-- name: geocodes
LEFT JOIN cap.area_geo_code USING (cap_alert_id, info_id, area_id)
LEFT JOIN cap.geo_code g USING (geo_code_id)

-- name: in_one_language
-- The preferred one, or else the alert's first. Otherwise each translation would be an event.
lower(coalesce(i.language, 'en-US')) = first_value(lower(coalesce(i.language, 'en-US'))) OVER (
    PARTITION BY f.cap_alert_id ORDER BY {rank}, f.info_id)
