-- name: note
-- The links that alerts name in a parameter.
INSERT INTO cap.shape_document (cap_alert_id, link_key, url)
SELECT cap_alert_id, encode(sha256(convert_to(url, 'UTF8')), 'hex'), url
FROM unnest(%(ids)s::bigint[], %(urls)s::text[]) AS link (cap_alert_id, url)
ON CONFLICT DO NOTHING

-- name: note_zone
-- It is kept under its area's geocodes, so that translations share it and a revision can't give it
-- to another area. The runner is woken, as the link soon dies.
WITH noted AS (
    INSERT INTO cap.shape_document AS old (cap_alert_id, link_key, url, geo_code_ids, area_key)
    SELECT cap_alert_id, encode(sha256(concat(codes, area_key, '#', %(part)s::int)::bytea), 'hex'),
        %(url)s, codes, area_key
    FROM cap.area r CROSS JOIN LATERAL (
        SELECT ARRAY(
            SELECT DISTINCT geo_code_id FROM cap.area_geo_code l
            WHERE (l.cap_alert_id, l.info_id, l.area_id) = (r.cap_alert_id, r.info_id, r.area_id)
            ORDER BY 1)::bigint[] AS codes) c
    CROSS JOIN LATERAL (
        SELECT CASE WHEN codes = '{}' THEN concat(info_id, '.', area_id) END AS area_key) k
    WHERE (cap_alert_id, info_id, area_id) = (%(id)s, %(info_id)s, %(area_id)s) AND NOT EXISTS (
        SELECT FROM cap.polygon p
        WHERE (p.cap_alert_id, p.info_id, p.area_id) = (r.cap_alert_id, r.info_id, r.area_id)
        UNION ALL
        SELECT FROM cap.circle p
        WHERE (p.cap_alert_id, p.info_id, p.area_id) = (r.cap_alert_id, r.info_id, r.area_id))
    ON CONFLICT (cap_alert_id, link_key) DO UPDATE
    SET url = excluded.url, noted_at = now(), not_before = now(), failures = 0
    WHERE %(again)s OR (old.content IS NULL AND old.failures > 0)
    RETURNING 1
)
SELECT pg_notify('capstore', 'present') FROM noted

-- name: among
SELECT ARRAY(
    SELECT DISTINCT cap_alert_id FROM cap.shape_document
    WHERE cap_alert_id = ANY (%(ids)s) AND content IS NOT NULL)

-- name: fetched
-- A parameter's link counts for the infos that name it now.
SELECT cap_alert_id, geo_code_ids, area_key, ARRAY(
    SELECT info_id FROM cap.alert_info_parameter p
    WHERE p.cap_alert_id = s.cap_alert_id AND s.geo_code_ids IS NULL
      AND btrim(p.value, E' \t\r\n') = s.url), content
FROM cap.shape_document s WHERE cap_alert_id = %(id)s AND content IS NOT NULL ORDER BY link_key
