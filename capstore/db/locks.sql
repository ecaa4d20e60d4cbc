-- name: relations
-- capstore's tables and views, in the order in which a query of a layer takes them.
-- Whoever holds derived_lock goes on to the tables, and an upgrade doesn't need it.
SELECT c.oid::regclass::text, c.relkind = 'v'
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE n.nspname IN ('cap', 'cap_internal') AND c.relkind IN ('r', 'p', 'v')
  AND pg_has_role(c.relowner, 'USAGE') AND c.relname <> 'derived_lock'
ORDER BY c.relkind <> 'v', n.nspname, c.oid

-- name: deadlock_timeout
SELECT setting::int FROM pg_settings WHERE name = 'deadlock_timeout'

-- name: take
-- Lock all of `relations` within `milliseconds`, or fail and name the one that was busy.
-- LOCK on a view would also lock all that it reads. Giving it to its own owner locks it alone.
DECLARE
    deadline timestamptz := clock_timestamp() + {milliseconds} * interval '1 ms';
    relation regclass;
BEGIN
    FOREACH relation IN ARRAY {relations}::regclass[] LOOP
        PERFORM set_config('lock_timeout',
            greatest(1, 1000 * extract(epoch FROM deadline - clock_timestamp()))::int::text, true);
        EXECUTE (
            SELECT CASE relkind
                WHEN 'v' THEN format('ALTER VIEW %s OWNER TO %s', relation, relowner::regrole)
                ELSE format('LOCK %s IN %s MODE', relation, {mode}) END
            FROM pg_class WHERE oid = relation);
    END LOOP;
EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
    RAISE lock_not_available USING TABLE = relation::text;
END

-- name: holders
-- The sessions that have a lock on a relation, or hold one of the advisory locks of upgrades.
-- The transaction's age is null for another role's session.
SELECT DISTINCT l.pid, a.usename, coalesce(nullif(a.application_name, ''), a.backend_type), a.state,
    extract(epoch FROM clock_timestamp() - a.xact_start)::int
FROM pg_locks l LEFT JOIN pg_stat_activity a USING (pid)
WHERE l.granted AND l.pid IS DISTINCT FROM pg_backend_pid()
  AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
  AND (l.relation = to_regclass(%(relation)s)
    OR (l.locktype, l.classid, l.objid)
        = ('advisory', hashtext('capstore')::oid, hashtext(%(key)s)::oid))
ORDER BY 5 DESC NULLS LAST, 1
