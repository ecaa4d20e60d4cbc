-- name: edition
SELECT code, replace(digest::text, '-', '') FROM cap.boundary
WHERE (scheme, valid_from) = (%(scheme)s, %(day)s)

-- name: drop_codes
DELETE FROM cap.boundary WHERE (scheme, valid_from) = (%(scheme)s, %(day)s) AND code = ANY (%(codes)s)

-- name: remove
-- A whole scheme goes with the aliases of its codes.
WITH outlines AS (
    DELETE FROM cap.boundary WHERE scheme = %(scheme)s AND valid_from = coalesce(%(day)s, valid_from)
    RETURNING code, file
), aliases AS (
    DELETE FROM cap.code_alias WHERE alias_scheme = %(scheme)s AND %(day)s::date IS NULL
    RETURNING alias_code, file
)
TABLE outlines UNION ALL TABLE aliases

-- name: mark_files
UPDATE cap.boundary_file SET digest = NULL WHERE file = ANY (%(files)s)

-- name: forget_files
-- The editions of which nothing is left.
DELETE FROM cap.boundary_file f WHERE file = ANY (%(files)s)
  AND NOT EXISTS (SELECT FROM cap.boundary b WHERE (b.file, b.valid_from) = (f.file, f.valid_from))
  AND NOT EXISTS (SELECT FROM cap.code_alias a WHERE a.file = f.file)

-- name: rename
-- Also of the outlines that stay as they were. They are the user's from now on.
UPDATE cap.boundary b SET name = n.name, file = NULL
FROM unnest(%(codes)s::text[], %(names)s::text[]) AS n (code, name)
WHERE (b.scheme, b.valid_from, b.code) = (%(scheme)s, %(day)s, n.code)
  AND (b.name IS DISTINCT FROM n.name OR b.file IS NOT NULL)

-- name: rename_code_aliases
-- They name schemes by their own names, and one of those has just become an alias.
WITH old AS (
    DELETE FROM cap.code_alias WHERE %(alias)s IN (alias_scheme, scheme) RETURNING *
)
INSERT INTO cap.code_alias (alias_scheme, alias_code, scheme, code, file)
SELECT coalesce(nullif(alias_scheme, %(alias)s), %(scheme)s), alias_code,
    coalesce(nullif(scheme, %(alias)s), %(scheme)s), code, file
FROM old ON CONFLICT DO NOTHING

-- name: fetched_files
-- Single zones are the undated ones.
SELECT split_part(file, '/', 1), published_as FROM cap.boundary_file
WHERE valid_from > '0001-01-01' GROUP BY file, published_as ORDER BY file, min(valid_from)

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
    array_remove(array_agg(DISTINCT valid_from), '0001-01-01'), count(DISTINCT alias_code)
FROM (
    SELECT scheme, code, valid_from, NULL AS alias_code FROM cap.boundary
    UNION ALL SELECT alias_scheme, NULL, '0001-01-01', alias_code FROM cap.code_alias
) AS b GROUP BY b.scheme ORDER BY b.scheme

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
        count(DISTINCT cap_alert_id) FILTER (WHERE partly_placed) AS partly,
        array_agg(DISTINCT written) FILTER (WHERE place_conventions IS NOT NULL) AS names
    FROM cap.feature JOIN cap.area_geo_code USING (cap_alert_id, info_id, area_id)
    JOIN missing USING (geo_code_id)
    WHERE footprint_id IS NULL OR place_conventions IS NOT NULL OR partly_placed GROUP BY first_id
)
SELECT m.scheme, m.code, alerts, coalesce(unplaced, 0), coalesce(partly, 0), names
FROM used LEFT JOIN needed USING (first_id) JOIN missing m ON m.geo_code_id = used.first_id
ORDER BY 4 DESC, 5 DESC, 3 DESC, 1, 2
