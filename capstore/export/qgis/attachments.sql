-- name: may_read_boundaries
SELECT has_table_privilege('cap.boundary', 'SELECT')

-- name: boundaries
-- The latest edition of each, thinned to about 200 metres.
SELECT scheme, coalesce(name, ''), code, ST_AsBinary(ST_Simplify(geom, 0.002, true)) FROM (
    SELECT DISTINCT ON (scheme, code) * FROM cap.boundary ORDER BY scheme, code, valid_from DESC
) AS latest WHERE NOT ST_IsEmpty(geom) ORDER BY scheme, code

-- name: geopackage
-- For SQLite: the least that the GeoPackage standard asks for.
PRAGMA application_id = 1196444487;
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
INSERT INTO gpkg_spatial_ref_sys VALUES
    ('Undefined', -1, 'NONE', -1, 'undefined', NULL), ('Undefined', 0, 'NONE', 0, 'undefined', NULL);
CREATE TABLE gpkg_contents (
    table_name TEXT PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT '1970-01-01T00:00:00.000Z',
    min_x DOUBLE DEFAULT -180, min_y DOUBLE DEFAULT -90, max_x DOUBLE DEFAULT 180,
    max_y DOUBLE DEFAULT 90, srs_id INTEGER DEFAULT 4326);
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT PRIMARY KEY, column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
    srs_id INTEGER NOT NULL, z TINYINT NOT NULL, m TINYINT NOT NULL);
