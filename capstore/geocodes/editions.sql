-- name: held
SELECT file, valid_from, published_as, replace(digest::text, '-', ''), codes, now() - checked_at,
    is_applied
FROM cap.boundary_file ORDER BY valid_from DESC, file

-- name: boxes
-- Of each code's latest boundary.
SELECT DISTINCT ON (code) code, ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
FROM cap.boundary, Box2D(geom) AS box WHERE scheme = %(scheme)s AND code = ANY (%(codes)s)
ORDER BY code, valid_from DESC

-- name: one_at_a_time
-- A runner and the command may fetch the same file. This lock lets readers through.
LOCK cap.boundary_file IN SHARE ROW EXCLUSIVE MODE

-- name: today
SELECT (now() AT TIME ZONE 'UTC')::date

-- name: drop_fetched
DELETE FROM cap.boundary
WHERE (scheme, valid_from) = (%(scheme)s, %(day)s) AND code = ANY (%(codes)s) AND file IS NOT NULL

-- name: remaining
SELECT code FROM cap.boundary
WHERE (scheme, valid_from) = (%(scheme)s, %(day)s) AND code = ANY (%(codes)s)

-- name: copy
COPY cap.boundary (scheme, valid_from, code, digest, geom, name, file) FROM STDIN (FORMAT binary)

-- name: name_scheme
-- Unless the user has given either name a meaning.
INSERT INTO cap.scheme_alias (alias, scheme) SELECT %(alias)s, %(scheme)s
WHERE NOT EXISTS (SELECT FROM cap.boundary WHERE scheme = %(alias)s)
  AND NOT EXISTS (SELECT FROM cap.scheme_alias WHERE alias IN (%(alias)s, %(scheme)s))

-- name: checked
UPDATE cap.boundary_file SET checked_at = now(), published_as = %(name)s
WHERE (file, valid_from) = (%(file)s, %(day)s)

-- name: record
INSERT INTO cap.boundary_file (file, valid_from, published_as, digest, codes, checked_at, is_applied)
VALUES (%(file)s, %(day)s, %(name)s, %(digest)s, %(codes)s, now(), false)
ON CONFLICT (file, valid_from) DO UPDATE
SET published_as = excluded.published_as, digest = excluded.digest, codes = excluded.codes,
    checked_at = now(), is_applied = false

-- name: coded_alerts
-- Those with an area that boundaries could place.
SELECT cap_alert_id FROM cap.feature
WHERE area_id IS NOT NULL AND (placed_by IS DISTINCT FROM 'shapes' OR place_conventions IS NOT NULL)
  AND (%(codes)s::text[] IS NULL OR cap_alert_id IN (
    SELECT cap_alert_id FROM cap.area_geo_code JOIN cap_internal.geo_code_key USING (geo_code_id)
    WHERE code = ANY (%(codes)s::text[])))
GROUP BY cap_alert_id ORDER BY max(ends_at) DESC, cap_alert_id

-- name: applied
UPDATE cap.boundary_file SET is_applied = true
WHERE (file, valid_from) = (%(file)s, %(valid_from)s) AND digest IS NOT DISTINCT FROM %(digest)s::uuid
