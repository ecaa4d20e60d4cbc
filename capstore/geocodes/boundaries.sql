-- name: edition
SELECT code, replace(digest::text, '-', '') FROM cap.boundary
WHERE (scheme, valid_from) = (%(scheme)s, %(day)s)

-- name: drop_codes
DELETE FROM cap.boundary WHERE (scheme, valid_from) = (%(scheme)s, %(day)s) AND code = ANY (%(codes)s)

-- name: remove
DELETE FROM cap.boundary WHERE scheme = %(scheme)s AND valid_from = coalesce(%(day)s, valid_from)
RETURNING code

-- name: later_edition
SELECT max(valid_from) FROM cap.boundary WHERE scheme = %(scheme)s AND valid_from > %(day)s

-- name: used_codes
SELECT code FROM cap_internal.geo_code_key
WHERE scheme = %(scheme)s AND code <> ''
  AND EXISTS (SELECT FROM cap.area_geo_code l WHERE l.geo_code_id = geo_code_key.geo_code_id)
ORDER BY code LIMIT 10000

-- name: shapeless
-- A convention may look a code up in another scheme, so any area without shapes could move.
SELECT DISTINCT cap_alert_id FROM cap.feature
WHERE area_id IS NOT NULL AND (placed_by IS DISTINCT FROM 'shapes' OR place_conventions IS NOT NULL)
ORDER BY 1

-- name: schemes
SELECT b.scheme, count(DISTINCT code),
    ARRAY(SELECT alias FROM cap.scheme_alias s WHERE s.scheme = b.scheme ORDER BY alias),
    array_remove(array_agg(DISTINCT valid_from), '0001-01-01')
FROM cap.boundary b GROUP BY b.scheme ORDER BY b.scheme

-- name: unmatched
-- An archive has millions of uses of codes, so they are read only for a code with several spellings,
-- where one alert may have used two.
WITH missing AS (
    SELECT k.*, upper(g.code_type) AS written, u.alerts AS tally,
        min(geo_code_id) OVER same AS first_id, count(*) OVER same AS spellings
    FROM cap_internal.geo_code_key k JOIN cap.geo_code g USING (geo_code_id)
    JOIN cap_internal.code_use u USING (geo_code_id)
    WHERE k.scheme <> ALL (%(not_places)s) AND k.code <> '' AND u.alerts > 0
      AND NOT EXISTS (SELECT FROM cap.boundary b WHERE (b.scheme, b.code) = (k.scheme, k.code))
    WINDOW same AS (PARTITION BY k.scheme, k.code)
), used AS (
    SELECT first_id, tally AS alerts FROM missing WHERE spellings = 1
    UNION ALL
    SELECT first_id, (
        SELECT count(DISTINCT cap_alert_id) FROM cap.area_geo_code WHERE geo_code_id = ANY (ids))
    FROM (
        SELECT first_id, array_agg(geo_code_id) AS ids FROM missing WHERE spellings > 1 GROUP BY 1
    ) AS spelt
), needed AS (
    SELECT first_id,
        count(DISTINCT cap_alert_id) FILTER (WHERE footprint_id IS NULL AND NOT redrawn) AS unplaced,
        array_agg(DISTINCT written) FILTER (WHERE place_conventions IS NOT NULL) AS names
    FROM cap.feature JOIN cap.area_geo_code USING (cap_alert_id, info_id, area_id)
    JOIN missing USING (geo_code_id)
    WHERE footprint_id IS NULL OR place_conventions IS NOT NULL GROUP BY first_id
)
SELECT m.scheme, m.code, alerts, coalesce(unplaced, 0), names
FROM used LEFT JOIN needed USING (first_id) JOIN missing m ON m.geo_code_id = used.first_id
ORDER BY 4 DESC, 3 DESC, 1, 2
