-- name: shown
-- A single zone is fetched because an alert named it, and that alert may be a hidden one.
-- Of the editions, each code's latest that has begun, or else its first.
SELECT DISTINCT ON (scheme, code) scheme, code, valid_from, digest::text, name,
    ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
FROM cap.boundary, Box2D(geom) AS box
WHERE (file IS NULL OR valid_from > '0001-01-01') AND box IS NOT NULL
ORDER BY scheme, code, valid_from > current_date, abs(valid_from - current_date)

-- name: version
-- It changes with any outline or name, and reads no outline.
SELECT current_date, count(*), sum(hashtext(concat(scheme, code, valid_from, digest, name, file)))
FROM cap.boundary

-- name: lines
SELECT ST_AsBinary(ST_Boundary(ST_Simplify(geom, %(tolerance)s)))
FROM unnest(%(schemes)s::text[], %(codes)s::text[], %(days)s::date[]) AS k (scheme, code, valid_from)
JOIN cap.boundary USING (scheme, code, valid_from) ORDER BY scheme, code
