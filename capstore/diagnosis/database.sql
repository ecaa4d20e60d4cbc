-- name: server
SELECT current_setting('server_encoding'), current_setting('transaction_read_only')::boolean,
    EXISTS (SELECT FROM pg_available_extensions WHERE name = 'postgis'),
    (SELECT extversion FROM pg_extension WHERE extname = 'postgis')

-- name: may_write
SELECT has_table_privilege(c.oid, 'INSERT')
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE (n.nspname, c.relname) = ('cap', 'cap_alert')

-- name: readers
-- Each role that can log in and read the layers, with the search path that it starts with. A role's
-- setting outranks the database's, and that the server's. The server's can't be seen from a session
-- that has one of its own, so the built-in default stands in then.
SELECT r.rolname, r.rolname = session_user, n.nspname, has_schema_privilege(r.oid, n.oid, 'USAGE'),
    coalesce((
        SELECT substr(setting, length('search_path=') + 1)
        FROM pg_db_role_setting s, unnest(s.setconfig) AS setting
        WHERE s.setrole IN (r.oid, 0) AND starts_with(setting, 'search_path=')
          AND s.setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
        ORDER BY s.setrole DESC, s.setdatabase DESC LIMIT 1
    ), %(default)s)
FROM pg_roles r, pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace,
    pg_class v JOIN pg_namespace cap ON cap.oid = v.relnamespace
WHERE e.extname = 'postgis' AND (cap.nspname, v.relname) = ('cap', 'alert_area') AND r.rolcanlogin
  AND (r.rolname = session_user OR (NOT r.rolsuper AND has_table_privilege(r.oid, v.oid, 'SELECT')))
ORDER BY r.rolname

-- name: default_path
SELECT CASE WHEN source IN ('configuration file', 'command line') THEN setting ELSE boot_val END
FROM pg_settings WHERE name = 'search_path'

-- name: conventions
SELECT names FROM cap_internal.conventions(%s)
