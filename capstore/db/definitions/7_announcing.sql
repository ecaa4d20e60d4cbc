-- Telling `capstore run` of each commit that may change a layer, whoever makes it.
-- The payload is "past" if nothing that is or will be in force has changed.

CREATE OR REPLACE FUNCTION cap_internal.announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('capstore', TG_ARGV[0]);
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION cap_internal.announce_feature() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    -- Feeds list for two days the messages that end alerts.
    PERFORM pg_notify('capstore', CASE
        WHEN greatest(OLD.ends_at, NEW.ends_at) > now() - interval '48 hours' THEN 'present'
        ELSE 'past' END);
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON cap.feature
FOR EACH ROW EXECUTE FUNCTION cap_internal.announce_feature();

CREATE OR REPLACE TRIGGER announce AFTER UPDATE ON cap.signature
FOR EACH ROW EXECUTE FUNCTION cap_internal.announce('present');

-- An edit by hand may change what a layer says without changing any period or place.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY[
        'cap_alert', 'cap_alert_code', 'cap_address', 'incident', 'reference', 'alert_info',
        'alert_info_category', 'alert_info_response_type', 'alert_info_event_code',
        'alert_info_parameter', 'resource', 'area', 'area_geo_code', 'event_location']
    LOOP
        EXECUTE format(
            'CREATE OR REPLACE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE '
            'ON cap.%I FOR EACH STATEMENT WHEN (cap_internal.is_by_hand()) '
            'EXECUTE FUNCTION cap_internal.announce(%L)', name, 'present');
    END LOOP;
END $$;
