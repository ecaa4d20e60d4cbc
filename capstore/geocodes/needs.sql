-- name: codes_like
SELECT k.geo_code_id FROM cap_internal.geo_code_key k
JOIN unnest(%s::text[], %s::text[]) AS wanted (scheme, form) USING (scheme) WHERE k.code ~ form

-- name: any_unplaced
SELECT 1 FROM cap.feature JOIN cap.area_geo_code USING (cap_alert_id, info_id, area_id)
WHERE geo_code_id = ANY (%(ids)s::bigint[])
  AND (footprint_id IS NULL AND NOT redrawn OR partly_placed)
LIMIT 1

-- name: alerts_to_look_at
-- The current ones that go by geocodes, and the last that were stored with no whole place.
SELECT cap_alert_id FROM cap.feature
WHERE (period @> now() OR pending @> now()) AND area_id IS NOT NULL
  AND placed_by IS DISTINCT FROM 'shapes'
UNION (
    SELECT cap_alert_id FROM cap.feature
    WHERE area_id IS NOT NULL AND (footprint_id IS NULL OR partly_placed)
    ORDER BY cap_alert_id DESC LIMIT 1000)
ORDER BY 1

-- name: fetched_sets
SELECT DISTINCT split_part(file, '/', 1) FROM cap.boundary_file
