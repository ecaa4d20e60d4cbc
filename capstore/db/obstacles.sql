-- name: existing
-- Those of these views and functions that are there.
SELECT string_agg(name, ' and ') FROM unnest(%(names)s::text[]) AS name
WHERE to_regclass(name) IS NOT NULL OR EXISTS (
    SELECT FROM pg_proc WHERE pronamespace::regnamespace::text || '.' || proname = name)

-- name: triggers
-- Users' triggers: the function that each calls, its name, and how to switch it off.
SELECT p.proname, format('trigger %I on %s', t.tgname, t.tgrelid::regclass),
    format('ALTER TABLE %s DISABLE TRIGGER %I;', t.tgrelid::regclass, t.tgname)
FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
WHERE NOT t.tgisinternal AND t.tgenabled <> 'D'
  AND p.pronamespace IS DISTINCT FROM to_regnamespace('cap_internal')
UNION ALL
SELECT p.proname, format('event trigger %I', t.evtname),
    format('ALTER EVENT TRIGGER %I DISABLE;', t.evtname)
FROM pg_event_trigger t JOIN pg_proc p ON p.oid = t.evtfoid WHERE t.evtenabled <> 'D'
ORDER BY 2

-- name: keepers
-- What can skip the deletion of an alert. 11 is the bits for a row trigger before DELETE.
SELECT string_agg(name, ' or ' ORDER BY name) FROM (
    SELECT format('your trigger %I', tgname) FROM pg_trigger
    WHERE tgrelid = 'cap.cap_alert'::regclass AND tgtype & 11 = 11 AND tgenabled <> 'D'
    UNION ALL
    SELECT format('your rule %I', rulename) FROM pg_rewrite WHERE ev_class = 'cap.cap_alert'::regclass
) AS found (name)

-- name: any_stored
SELECT EXISTS (SELECT FROM cap.cap_alert WHERE cap_alert_id = ANY (%(ids)s))
