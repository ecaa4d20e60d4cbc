-- Letting a runner or a server know that text which it has kept may be out of date.
-- capstore's own changes show in an alert's own row. An edit in plain SQL may be to any other.

-- Each transaction adds a row of its own, so that no edit waits for another.
CREATE OR REPLACE FUNCTION cap_internal.note_edit() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    INSERT INTO cap_internal.edit VALUES (pg_current_xact_id()) ON CONFLICT DO NOTHING;
    -- At a stricter level, a row that another edit has just deleted would be an error.
    IF FOUND AND current_setting('transaction_isolation') = 'read committed' THEN
        DELETE FROM cap_internal.edit WHERE transaction_id IN (
            SELECT transaction_id FROM cap_internal.edit
            WHERE transaction_id <> pg_current_xact_id() FOR UPDATE SKIP LOCKED);
    END IF;
    PERFORM pg_notify('capstore', 'present');
    RETURN NULL;
END $$;

DO $$
DECLARE
    t record;
BEGIN
    FOR t IN
        SELECT name, 'INSERT OR UPDATE OR DELETE OR TRUNCATE' AS events FROM unnest(ARRAY[
            'cap_alert_code', 'cap_address', 'incident', 'reference', 'alert_info',
            'alert_info_category', 'alert_info_response_type', 'alert_info_event_code',
            'alert_info_parameter', 'resource', 'area', 'polygon', 'circle', 'area_geo_code'
        ]) AS name
        -- Alerts share these rows, and one that is in use can only be updated.
        UNION ALL VALUES ('event_code', 'UPDATE'), ('geo_code', 'UPDATE'),
            ('footprint', 'UPDATE OF geom, points')
    LOOP
        EXECUTE format(
            'CREATE OR REPLACE TRIGGER note_edit AFTER %s ON cap.%I FOR EACH STATEMENT '
            'WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal.note_edit()',
            t.events, t.name);
        -- Also for a session that has turned the other triggers off.
        EXECUTE format('ALTER TABLE cap.%I ENABLE ALWAYS TRIGGER note_edit', t.name);
    END LOOP;
END $$;
