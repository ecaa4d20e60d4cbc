-- name: of_scheme
SELECT region, name, ST_AsBinary(geom) FROM cap_internal.regions(%s) ORDER BY region COLLATE "C"

-- name: schemes
SELECT scheme FROM cap.boundary UNION SELECT alias_scheme FROM cap.code_alias ORDER BY 1

-- name: sizes
-- Of those footprints that lie near any region. This reads no geometry.
SELECT footprint_id, coalesce(pg_column_size(geom), 0) + coalesce(pg_column_size(points), 0)
FROM cap.footprint
WHERE footprint_id = ANY (%s::bigint[]) AND bbox && ST_MakeEnvelope(%s, %s, %s, %s, 4326)
ORDER BY 1

-- name: shapes
SELECT footprint_id, ST_AsBinary(geom), ST_AsBinary(points) FROM cap.footprint
WHERE footprint_id = ANY (%s::bigint[]) ORDER BY 1

-- name: overlapping
-- Those of some pairs that count. Each region comes once, with the list of its footprints.
SELECT o.footprint_id, r.number
FROM (
    SELECT number, ST_GeomFromWKB(wkb, 4326) AS outline, ids::bigint[]
    FROM unnest(%b::integer[], %b::bytea[], %b::text[]) AS given (number, wkb, ids) OFFSET 0) r
CROSS JOIN LATERAL (SELECT * FROM cap.footprint WHERE footprint_id = ANY (r.ids) OFFSET 0) o
WHERE cap_internal.overlap(o.geom, o.points, r.outline) >= %s
