-- Small functions that the rest is built from.
--
-- In these files, OFFSET 0 keeps the planner from merging a subquery into the query around it. So
-- the subquery runs once for each outer row, through an index, and its values are worked out once.

-- The words that text search sees. A tsvector ends at 1 MB, so very long text is cut.
-- Two indexes hold its results, so a change needs a migration that makes them again.
CREATE OR REPLACE FUNCTION cap_internal.words(a text, b text = NULL, c text = NULL, d text = NULL)
RETURNS tsvector LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN to_tsvector('english', left(
    coalesce(a, '') || ' ' || coalesce(b, '') || ' ' || coalesce(c, '') || ' ' || coalesce(d, ''),
    100000));

-- A time as CAP 1.2 spells it.
CREATE OR REPLACE FUNCTION cap_internal.cap_time(instant timestamptz, utc_offset text)
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN to_char(
        instant AT TIME ZONE coalesce(utc_offset, '+00:00')::interval, 'YYYY-MM-DD"T"HH24:MI:SS')
    || coalesce(utc_offset, '+00:00');

-- A time in a parameter's text, or null. A bare cast would fail the whole batch on a bad one.
CREATE OR REPLACE FUNCTION cap_internal.read_time(written text, utc_offset text)
RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF written ~ '^[0-9]{4}-..-..[T ]..:.*(?:Z|[+-][0-9][0-9]:?[0-9]*)$' THEN
        RETURN date_trunc('second', written::timestamptz);
    ELSIF written ~ '^[0-9]{4}-..-..[T ]..:[0-9:.]*$' THEN
        RETURN date_trunc('second', (written || utc_offset)::timestamptz);
    END IF;
    RETURN NULL;
EXCEPTION WHEN data_exception THEN
    RETURN NULL;
END $$;

-- The same hash as pair_digest in capstore/derive/shared_rows.py.
CREATE OR REPLACE FUNCTION cap_internal.message_key(sender text, identifier text)
RETURNS uuid LANGUAGE sql STABLE PARALLEL SAFE
RETURN left(encode(sha256(
    convert_to(sender, 'UTF8') || '\x00'::bytea || convert_to(identifier, 'UTF8')), 'hex'), 32)::uuid;

-- Whether a sender fits a pattern in which * stands for any text. Letter case plays no part.
CREATE OR REPLACE FUNCTION cap_internal.fits(sender text, pattern text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN lower(sender) LIKE replace(
    replace(replace(replace(lower(pattern), '\', '\\'), '%', '\%'), '_', '\_'), '*', '%');

-- Whether a source with these patterns, or with null for no limit, may speak for a sender.
CREATE OR REPLACE FUNCTION cap_internal.may_speak(patterns text[], sender text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN patterns IS NULL
    OR EXISTS (SELECT FROM unnest(patterns) AS pattern WHERE cap_internal.fits(sender, pattern));

-- An alert with no scope is Public.
CREATE OR REPLACE FUNCTION cap_internal.scope(scope_code text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(scope_code, 'Public');

-- Whoever may read the tables may see all in the views too; others see Public alerts only.
-- It asks about the session's role, as current_user is the owner in a SECURITY DEFINER function.
CREATE OR REPLACE FUNCTION cap_internal.sees_all() RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN has_table_privilege(
    coalesce(nullif(current_setting('role'), 'none'), session_user),
    'cap.cap_alert'::regclass, 'SELECT');

CREATE OR REPLACE FUNCTION cap_internal.severity_rank(severity text)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE severity
    WHEN 'Extreme' THEN 4 WHEN 'Severe' THEN 3 WHEN 'Moderate' THEN 2 WHEN 'Minor' THEN 1 ELSE 0
END;

-- From 0 for green, as in capstore/common/levels.py.
CREATE OR REPLACE FUNCTION cap_internal.level_rank(level text)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE level
    WHEN 'violet' THEN 6 WHEN 'red' THEN 5 WHEN 'orange' THEN 4 WHEN 'yellow' THEN 3
    WHEN 'blue' THEN 2 WHEN 'grey' THEN 1 ELSE 0
END;

CREATE OR REPLACE FUNCTION cap_internal.state(
    starts_at timestamptz, ends_at timestamptz, end_state text, "at" timestamptz)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN "at" >= ends_at OR end_state IN ('notice', 'all_clear') THEN end_state
    WHEN "at" < starts_at THEN 'pending'
    ELSE 'active'
END;

-- An alert as a whole has the state of its infos that ranks first.
CREATE OR REPLACE FUNCTION cap_internal.state_rank(state text)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN array_position(ARRAY[{{states}}], state);

-- Each geocode under the name and code that a boundary for it would have.
CREATE OR REPLACE VIEW cap_internal.geo_code_key AS
SELECT g.geo_code_id, coalesce(s.scheme, upper(g.code_type)) AS scheme, upper(g.code_value) AS code
FROM cap.geo_code g LEFT JOIN cap.scheme_alias s ON s.alias = upper(g.code_type);
