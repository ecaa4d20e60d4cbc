-- Matching rules to infos. cap_internal.rule holds both the built-in tables and users' conventions.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.

-- Text without letter case. lower() alone would leave all but ASCII as it is under LC_CTYPE=C.
-- translate() is slow, so only the start of a very long text counts.
CREATE OR REPLACE FUNCTION cap_internal.fold(t text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN octet_length(t) = length(t) THEN lower(t COLLATE "C") ELSE replace(translate(
    lower(normalize(left(t, 10000), NFKC) COLLATE "C"), {{unfolded}}, {{folded}}), 'ß', 'ss') END;

-- A pattern in which only * is special, for LIKE to match with folded text.
CREATE OR REPLACE FUNCTION cap_internal.like_pattern(pattern text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN replace(replace(replace(replace(
    cap_internal.fold(pattern), '\', '\\'), '%', '\%'), '_', '\_'), '*', '%');

-- The names that an event code answers to: its own, and that without a version at its end.
CREATE OR REPLACE FUNCTION cap_internal.code_names(code_type text)
RETURNS text[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ARRAY[cap_internal.fold(code_type),
    regexp_replace(cap_internal.fold(code_type), ':v?[0-9]+\.[0-9.]+r?$', '')];

-- Whether a rule's parameter, event code or event is in an info.
CREATE OR REPLACE FUNCTION cap_internal.match(
    i cap.alert_info, subject text, key text, pattern text)
RETURNS TABLE (is_found boolean) LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT CASE subject
        WHEN 'event' THEN cap_internal.fold(i.event) LIKE pattern
        WHEN 'parameter' THEN EXISTS (
            SELECT FROM cap.alert_info_parameter p
            WHERE (p.cap_alert_id, p.info_id) = (i.cap_alert_id, i.info_id)
              AND CASE WHEN cap_internal.fold(p.label) = key
                  THEN cap_internal.fold(p.value) LIKE pattern END
            OFFSET 0)
        ELSE EXISTS (
            SELECT FROM cap.alert_info_event_code l JOIN cap.event_code c USING (event_code_id)
            WHERE (l.cap_alert_id, l.info_id) = (i.cap_alert_id, i.info_id)
              AND key = ANY (cap_internal.code_names(c.code_type))
              AND cap_internal.fold(c.code_value) LIKE pattern
            OFFSET 0)
    END;
END;

-- The users' conventions that bear on the period of an info. `stated_end` is the time in `ends_at`.
CREATE OR REPLACE FUNCTION cap_internal.own_rules(a cap.cap_alert, i cap.alert_info)
RETURNS TABLE (convention text, rank integer, state text, ends_at text, stated_end timestamptz)
LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT r.convention, r.rank, r.state, r.ends_at, (
        SELECT max(cap_internal.read_time(p.value, a.sent_offset)) FROM cap.alert_info_parameter p
        WHERE r.ends_at IS NOT NULL AND (p.cap_alert_id, p.info_id) = (i.cap_alert_id, i.info_id)
          AND cap_internal.fold(p.label) = cap_internal.fold(r.ends_at))
    FROM cap_internal.rule r CROSS JOIN LATERAL cap_internal.match(i, r.subject, r.key, r.pattern) m
    WHERE EXISTS (SELECT FROM cap.convention WHERE num_nonnulls(state, ends_at) > 0)
      AND r.convention IS NOT NULL AND num_nonnulls(r.state, r.ends_at) > 0
      AND CASE WHEN cap_internal.fold(a.sender_identifier) LIKE r.sender THEN m.is_found END;
END;

-- The alerts that a convention matches, whether or not another outranks it.
CREATE OR REPLACE FUNCTION cap_internal.matched_by(c cap.convention)
RETURNS SETOF bigint LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET jit = off AS $$
DECLARE
    sender text := cap_internal.like_pattern(c.sender_pattern);
    key text := cap_internal.fold(c.value_name);
    pattern text := cap_internal.like_pattern(c.pattern);
BEGIN
    RETURN QUERY
    SELECT a.cap_alert_id FROM cap.cap_alert a
    WHERE CASE WHEN cap_internal.fold(a.sender_identifier) LIKE sender THEN EXISTS (
        SELECT FROM cap.alert_info i, cap_internal.match(i, c.subject, key, pattern) m
        WHERE i.cap_alert_id = a.cap_alert_id AND m.is_found
        OFFSET 0) END;
END $$;

-- Make rules of the users' conventions. Each has a rank of its own, below those of built-in rules.
CREATE OR REPLACE PROCEDURE cap_internal.compile_conventions() LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM cap_internal.rule WHERE convention IS NOT NULL;
    INSERT INTO cap_internal.rule
        (convention, rank, sender, subject, key, pattern, hazards, level, state, ends_at)
    SELECT name,
        -row_number() OVER (ORDER BY length(replace(sender_pattern, '*', '')),
            length(replace(pattern, '*', '')), name COLLATE "C" DESC),
        cap_internal.like_pattern(sender_pattern), subject,
        coalesce(cap_internal.fold(value_name), ''), cap_internal.like_pattern(pattern),
        hazards, level, state, ends_at
    FROM cap.convention;
END;

CREATE OR REPLACE FUNCTION cap_internal.compile() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    CALL cap_internal.compile_conventions();
    RETURN NULL;
END $$;

-- These are no CHECK constraints, as the lists of names grow without a migration.
CREATE OR REPLACE FUNCTION cap_internal.check_convention() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    fault text := CASE
        WHEN NEW.name !~ '^[a-z0-9][a-z0-9-]*$' THEN 'name takes a to z, digits and hyphens'
        WHEN NEW.name IN ({{convention_names}}) THEN 'a built-in convention has that name'
        WHEN NEW.subject NOT IN ('parameter', 'event-code', 'event')
            THEN 'subject is parameter, event-code or event'
        WHEN (NEW.subject = 'event') <> (NEW.value_name IS NULL)
            THEN 'a parameter or event-code needs a value_name, and an event has none'
        WHEN NEW.state NOT IN ('all_clear', 'notice') THEN 'state is all_clear or notice'
        WHEN NOT (NEW.hazards <@ ARRAY[{{hazards}}] AND coalesce(array_ndims(NEW.hazards), 0) = 1)
            AND NEW.hazards IS NOT NULL
            THEN 'hazards takes one or more of ' || array_to_string(ARRAY[{{hazards}}], ', ')
        WHEN NEW.level NOT IN ({{levels}})
            THEN 'level is one of ' || array_to_string(ARRAY[{{levels}}], ', ')
        WHEN num_nonnulls(NEW.state, NEW.hazards, NEW.level, NEW.ends_at) = 0
            THEN 'it needs a state, hazards, a level or ends_at'
    END;
BEGIN
    IF fault IS NOT NULL THEN
        RAISE check_violation USING MESSAGE = format('The convention %L: %s.', NEW.name, fault);
    END IF;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER check_convention BEFORE INSERT OR UPDATE ON cap.convention
FOR EACH ROW EXECUTE FUNCTION cap_internal.check_convention();

-- Triggers fire in the order of their names, so this one comes before `follow`.
CREATE OR REPLACE TRIGGER compile AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON cap.convention
FOR EACH STATEMENT EXECUTE FUNCTION cap_internal.compile();

CALL cap_internal.compile_conventions();
