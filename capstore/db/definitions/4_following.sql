-- Triggers that make derived rows follow a change made in plain SQL.
-- Row triggers note what was touched, and at the end of the statement it is all derived at once.
-- capstore's own writes set capstore.deriving, and derive for themselves.

CREATE OR REPLACE FUNCTION cap_internal.is_by_hand() RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('capstore.deriving', true) IS DISTINCT FROM 'on';

-- Taken before the statement locks any row, or it could deadlock with an ingest.
CREATE OR REPLACE FUNCTION cap_internal.take_turn() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    LOCK cap_internal.derived_lock IN EXCLUSIVE MODE;
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION cap_internal.key_alert() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    NEW.message_key := cap_internal.message_key(NEW.sender_identifier, NEW.identifier);
    IF NEW.message_key = OLD.shared_key THEN
        NEW.message_key := OLD.message_key;
    ELSE
        NEW.variant := 0;
        NEW.shared_key := NULL;
    END IF;
    RETURN NEW;
END $$;

-- A reference is held both as text and in parts. Whichever was given decides the other.
CREATE OR REPLACE FUNCTION cap_internal.key_reference() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    parts text[] := string_to_array(NEW.reference_text, ',');
    own cap.cap_alert := (SELECT a FROM cap.cap_alert a WHERE a.cap_alert_id = NEW.cap_alert_id);
BEGIN
    IF NEW.reference_text IS NOT DISTINCT FROM OLD.reference_text THEN
        IF (NEW.sender_identifier, NEW.identifier, NEW.sent)
            IS NOT DISTINCT FROM (OLD.sender_identifier, OLD.identifier, OLD.sent) THEN
            RETURN NEW;
        END IF;
        NEW.reference_text := CASE
            WHEN own.cap_version <= '1.0' THEN NEW.identifier || '/' || NEW.sender_identifier
            ELSE concat_ws(',', NEW.sender_identifier, NEW.identifier,
                cap_internal.cap_time(NEW.sent, own.sent_offset)) END;
    ELSIF (NEW.sender_identifier, NEW.identifier, NEW.sent)
        IS NOT DISTINCT FROM (OLD.sender_identifier, OLD.identifier, OLD.sent) THEN
        IF cardinality(parts) = 1 AND own.cap_version <= '1.0' AND parts[1] LIKE '%/%' THEN
            parts := ARRAY[substring(parts[1] FROM '/(.*)'), split_part(parts[1], '/', 1)];
        ELSIF cardinality(parts) = 1 THEN
            parts := own.sender_identifier || parts;
        END IF;
        NEW.sender_identifier := parts[1];
        NEW.identifier := parts[2];
        NEW.sent := cap_internal.read_time(parts[3], own.sent_offset);
    END IF;
    NEW.message_key := cap_internal.message_key(NEW.sender_identifier, NEW.identifier);
    NEW.referred_at := own.sent;
    NEW.from_parameter := coalesce(NEW.from_parameter, false);
    NEW.is_exact := false;
    RETURN NEW;
END $$;

-- Note what a changed row bears on. A first argument of 'place' says that it can move an area.
CREATE OR REPLACE FUNCTION cap_internal.note_row() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    moves boolean := coalesce(TG_ARGV[0] = 'place', false);
BEGIN
    CASE TG_TABLE_NAME
    WHEN 'lifetime' THEN
        INSERT INTO cap_internal.touched (cap_alert_id)
        SELECT cap_alert_id FROM cap.cap_alert a
        WHERE ARRAY[OLD.sender_identifier, NEW.sender_identifier] && ARRAY[a.sender_identifier, '']
          AND (a.cap_alert_id IN (SELECT cap_alert_id FROM cap.alert_info WHERE expires IS NULL)
            OR a.cap_alert_id IN (
                SELECT cap_alert_id FROM cap.feature WHERE period_conventions IS NOT NULL));
    WHEN 'convention_setting' THEN
        INSERT INTO cap_internal.touched (cap_alert_id, moves)
        SELECT cap_alert_id, ARRAY[OLD.name, NEW.name] && ARRAY[{{place_names}}] FROM cap.cap_alert
        WHERE cap_internal.fits(sender_identifier, OLD.sender_pattern)
           OR cap_internal.fits(sender_identifier, NEW.sender_pattern);
    WHEN 'convention' THEN
        INSERT INTO cap_internal.touched (cap_alert_id)
        SELECT cap_internal.matched_by(OLD) WHERE TG_OP <> 'INSERT'
        UNION SELECT cap_internal.matched_by(NEW) WHERE TG_OP <> 'DELETE';
    WHEN 'event_code' THEN
        INSERT INTO cap_internal.touched (cap_alert_id)
        SELECT cap_alert_id FROM cap.alert_info_event_code WHERE event_code_id = OLD.event_code_id;
    WHEN 'geo_code' THEN
        INSERT INTO cap_internal.touched (cap_alert_id, moves)
        SELECT cap_alert_id, true FROM cap.area_geo_code WHERE geo_code_id = OLD.geo_code_id;
    WHEN 'area_geo_code' THEN
        INSERT INTO cap_internal.touched (cap_alert_id, geo_code_id, moves)
        VALUES (OLD.cap_alert_id, OLD.geo_code_id, true), (NEW.cap_alert_id, NEW.geo_code_id, true);
    WHEN 'listing' THEN
        INSERT INTO cap_internal.touched (cap_alert_id)
        SELECT cap_alert_id FROM cap.cap_alert WHERE identifier IN (OLD.identifier, NEW.identifier);
    WHEN 'pruned_reference' THEN
        INSERT INTO cap_internal.touched (message_key) VALUES (OLD.message_key), (NEW.message_key);
    WHEN 'cap_alert' THEN
        INSERT INTO cap_internal.touched (cap_alert_id, message_key, moves)
        VALUES (OLD.cap_alert_id, coalesce(OLD.shared_key, OLD.message_key), moves),
            (NEW.cap_alert_id, NULL, moves);
    WHEN 'reference', 'implied_reference' THEN
        INSERT INTO cap_internal.touched (cap_alert_id, message_key, moves)
        VALUES (OLD.cap_alert_id, OLD.message_key, moves), (NEW.cap_alert_id, NULL, moves);
    ELSE
        INSERT INTO cap_internal.touched (cap_alert_id, moves)
        VALUES (OLD.cap_alert_id, moves), (NEW.cap_alert_id, moves);
    END CASE;
    RETURN NULL;
END $$;

-- References to an alert that is deleted or renamed are read as if it had never been stored.
CREATE OR REPLACE FUNCTION cap_internal.unlink_alert() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    -- The same statement may have deleted the alert that refers, whose rows must then be left.
    UPDATE cap.reference r SET is_exact = false
    WHERE EXISTS (SELECT FROM cap.cap_alert a WHERE a.cap_alert_id = r.cap_alert_id)
      AND (refer_to_cap_alert_id = OLD.cap_alert_id
       OR (refer_to_cap_alert_id IS NULL
           AND (message_key, sent) = (coalesce(OLD.shared_key, OLD.message_key), OLD.sent)));
    UPDATE cap.reference SET referred_at = NEW.sent WHERE cap_alert_id = NEW.cap_alert_id;
    RETURN NULL;
END $$;

-- The expiredReferences parameter has rows in cap.reference too.
CREATE OR REPLACE FUNCTION cap_internal.relist_expired() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    alert_id bigint := coalesce(NEW.cap_alert_id, OLD.cap_alert_id);
BEGIN
    IF 'expiredReferences' IN (OLD.label, NEW.label)
        AND EXISTS (SELECT FROM cap.cap_alert WHERE cap_alert_id = alert_id) THEN
        DELETE FROM cap.reference WHERE cap_alert_id = alert_id AND from_parameter;
        INSERT INTO cap.reference (cap_alert_id, reference_id, reference_text, from_parameter)
        SELECT alert_id, row_number() OVER (ORDER BY word) + (
                SELECT coalesce(max(reference_id), 0) FROM cap.reference
                WHERE cap_alert_id = alert_id),
            word, true
        FROM cap.alert_info_parameter, regexp_split_to_table(value, '\s+') AS word
        WHERE cap_alert_id = alert_id AND label = 'expiredReferences' AND word <> ''
        GROUP BY word;
    END IF;
    RETURN NULL;
END $$;

-- Derive what was touched. Footprints are made in Python, so they wait in cap_internal.stale.
CREATE OR REPLACE FUNCTION cap_internal.follow() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    ids bigint[];
    keys uuid[];
    code_ids bigint[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        INSERT INTO cap_internal.touched (cap_alert_id, moves)
        SELECT cap_alert_id, TG_TABLE_NAME NOT IN ('lifetime', 'convention') FROM cap.cap_alert
        UNION SELECT cap_alert_id, false FROM cap_internal.chain_member;
        DELETE FROM cap_internal.code_use WHERE TG_TABLE_NAME = 'area_geo_code';
    END IF;
    WITH taken AS (
        DELETE FROM cap_internal.touched RETURNING *
    ), queued AS (
        INSERT INTO cap_internal.stale (cap_alert_id, place)
        SELECT DISTINCT cap_alert_id, true FROM taken JOIN cap.cap_alert USING (cap_alert_id)
        WHERE moves
        ON CONFLICT (cap_alert_id) DO UPDATE SET place = true
    )
    SELECT array_remove(array_agg(DISTINCT cap_alert_id), NULL),
        array_remove(array_agg(DISTINCT message_key), NULL),
        array_remove(array_agg(DISTINCT geo_code_id), NULL)
    INTO ids, keys, code_ids FROM taken;
    IF ids IS NOT NULL THEN
        CALL cap_internal.recount_codes(code_ids);
        PERFORM set_config('capstore.deriving', 'on', true);
        CALL cap_internal.rederive(ids, keys);
        PERFORM set_config('capstore.deriving', '', true);
    END IF;
    RETURN NULL;
END $$;

DO $$
DECLARE
    t record;
    by_hand text := 'WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal';
BEGIN
    FOR t IN SELECT name, argument, coalesce(events, 'INSERT OR DELETE OR UPDATE') AS events FROM (
        VALUES
        ('cap_alert', 'place', 'INSERT OR DELETE OR UPDATE OF identifier, sender_identifier, sent, '
            'sent_offset, status_code, msg_type_code, scope_code, restriction, cap_version'),
        ('reference', '', 'INSERT OR DELETE OR UPDATE OF cap_alert_id, reference_text, '
            'sender_identifier, identifier, sent, from_parameter'),
        ('implied_reference', '', 'DELETE'),
        ('pruned_reference', '', NULL),
        ('incident', '', NULL),
        ('alert_info', '', NULL),
        ('alert_info_response_type', '', NULL),
        ('alert_info_event_code', '', NULL),
        ('event_code', '', 'UPDATE OF code_type, code_value'),
        ('alert_info_parameter', 'place', NULL),
        ('area', 'place', 'INSERT OR DELETE'),
        ('polygon', 'place', NULL),
        ('circle', 'place', NULL),
        ('area_geo_code', 'place', NULL),
        ('geo_code', '', 'UPDATE OF code_type, code_value'),
        ('listing', '', NULL),
        ('lifetime', '', NULL),
        ('convention', '', NULL),
        ('convention_setting', '', NULL)
    ) AS followed (name, argument, events) LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER take_turn BEFORE TRUNCATE OR %s ON cap.%I '
            'FOR EACH STATEMENT %s.take_turn()', t.events, t.name, by_hand);
        EXECUTE format('CREATE OR REPLACE TRIGGER note_row AFTER %s ON cap.%I '
            'FOR EACH ROW %s.note_row(%L)', t.events, t.name, by_hand, t.argument);
        EXECUTE format('CREATE OR REPLACE TRIGGER follow AFTER TRUNCATE OR %s ON cap.%I '
            'FOR EACH STATEMENT %s.follow()', t.events, t.name, by_hand);
    END LOOP;
END $$;

CREATE OR REPLACE TRIGGER key_alert
BEFORE INSERT OR UPDATE OF identifier, sender_identifier ON cap.cap_alert
FOR EACH ROW WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal.key_alert();

CREATE OR REPLACE TRIGGER unlink_alert
AFTER DELETE OR UPDATE OF identifier, sender_identifier, sent ON cap.cap_alert
FOR EACH ROW WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal.unlink_alert();

CREATE OR REPLACE TRIGGER key_reference
BEFORE INSERT OR UPDATE OF reference_text, sender_identifier, identifier, sent ON cap.reference
FOR EACH ROW WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal.key_reference();

CREATE OR REPLACE TRIGGER relist_expired
AFTER INSERT OR DELETE OR UPDATE ON cap.alert_info_parameter
FOR EACH ROW WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal.relist_expired();
