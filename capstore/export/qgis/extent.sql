-- name: boxes
-- The box of each geometry, as two where it is cut at the antimeridian.
SELECT ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box) FROM (
    SELECT ST_Extent(part.geom) AS box
    FROM (SELECT row_number() OVER () AS n, geom FROM ({rows}) AS given) AS shown,
        ST_Dump(shown.geom) AS part
    GROUP BY n, ST_XMin(part.geom) < 0
) AS boxes
