-- Telling `capstore run` of each commit that may change a layer, whoever makes it.
-- The payload is "past" if nothing that is or will be in force has changed.

CREATE OR REPLACE FUNCTION cap_internal.announce() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('capstore', TG_ARGV[0]);
    RETURN NULL;
END $$;

-- Feeds list for two days the messages that end alerts.
CREATE OR REPLACE FUNCTION cap_internal.tense(ends_at timestamptz) RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN ends_at > now() - interval '48 hours' THEN 'present' ELSE 'past' END;

CREATE OR REPLACE FUNCTION cap_internal.announce_feature() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    IF TG_LEVEL = 'ROW' THEN
        PERFORM pg_notify('capstore', cap_internal.tense(greatest(OLD.ends_at, NEW.ends_at)));
    ELSE
        PERFORM pg_notify('capstore', cap_internal.tense(max(ends_at))) FROM added HAVING count(*) > 0;
    END IF;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER announce AFTER UPDATE OR DELETE ON cap.feature
FOR EACH ROW EXECUTE FUNCTION cap_internal.announce_feature();

-- Once for each statement, as ingest adds features by the thousand.
CREATE OR REPLACE TRIGGER announce_added AFTER INSERT ON cap.feature REFERENCING NEW TABLE AS added
FOR EACH STATEMENT EXECUTE FUNCTION cap_internal.announce_feature();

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
