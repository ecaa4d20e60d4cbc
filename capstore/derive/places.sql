-- name: known
SELECT replace(digest::text, '-', ''), footprint_id FROM cap.footprint
WHERE digest = ANY (%(digests)s::uuid[])

-- name: unite
-- The footprint of some boundaries. It may be made ahead, without the lock on derived rows: then
-- another session may have made it too, and a boundary may have changed, which gives no row.
INSERT INTO cap.footprint (digest, geom)
SELECT %(digest)s,
    ST_Multi(ST_CollectionExtract(ST_MakeValid(ST_Union(b.geom ORDER BY b.digest)), 3))
FROM unnest(%(schemes)s::text[], %(codes)s::text[], %(days)s::date[], %(members)s::bytea[])
    AS member (scheme, code, valid_from, digest)
JOIN cap.boundary b USING (scheme, code, valid_from)
HAVING count(*) FILTER (WHERE uuid_send(b.digest) = member.digest) = cardinality(%(codes)s::text[])
ON CONFLICT (digest) DO UPDATE SET digest = excluded.digest
RETURNING footprint_id

-- name: cut_digest
-- Names the part of one footprint that lies within others. Null if those have no surface.
SELECT left(encode(sha256(
    (SELECT uuid_send(digest) FROM cap.footprint WHERE footprint_id = %(id)s)
    || 'cut' || string_agg(uuid_send(digest), '' ORDER BY digest)), 'hex'), 32)
FROM cap.footprint WHERE footprint_id = ANY (%(within)s) AND geom IS NOT NULL

-- name: cut
-- The part of one footprint that lies within others, unless there is none.
INSERT INTO cap.footprint (digest, geom, points)
SELECT %(digest)s, CASE WHEN NOT ST_IsEmpty(surface) THEN surface END,
    CASE WHEN NOT ST_IsEmpty(points) THEN points END
FROM (
    SELECT ST_Multi(ST_CollectionExtract(ST_MakeValid(ST_Intersection(o.geom, w.geom)), 3)),
        ST_Multi(ST_CollectionExtract(ST_Intersection(o.points, w.geom), 1))
    FROM cap.footprint o, (
        SELECT ST_Union(geom ORDER BY digest) AS geom FROM cap.footprint
        WHERE footprint_id = ANY (%(within)s)) w
    WHERE o.footprint_id = %(id)s
) AS part (surface, points)
WHERE NOT ST_IsEmpty(surface) OR NOT ST_IsEmpty(points)
RETURNING footprint_id
