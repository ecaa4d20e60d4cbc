CREATE TABLE cap.convention (
    name TEXT NOT NULL,
    sender_pattern TEXT DEFAULT '*' NOT NULL,
    subject TEXT DEFAULT 'event' NOT NULL,
    value_name TEXT,
    pattern TEXT DEFAULT '*' NOT NULL,
    state TEXT,
    hazards TEXT[],
    level TEXT,
    ends_at TEXT,
    run_file TEXT,
    CONSTRAINT pk_convention PRIMARY KEY (name)
);
COMMENT ON TABLE cap.convention IS 'Your own conventions. The stored alerts follow any change.';
COMMENT ON COLUMN cap.convention.name IS 'Lower-case letters, digits and hyphens.';
COMMENT ON COLUMN cap.convention.sender_pattern IS 'The senders, with * for any text.';
COMMENT ON COLUMN cap.convention.subject IS 'What it looks at: parameter, event-code or event.';
COMMENT ON COLUMN cap.convention.value_name IS 'The name of the parameter or event code.';
COMMENT ON COLUMN cap.convention.pattern IS 'The value that it looks for, with * for any text.';
COMMENT ON COLUMN cap.convention.state IS 'all_clear or notice, if such an info is never in force.';
COMMENT ON COLUMN cap.convention.hazards IS 'The hazards of such an info, the main one first.';
COMMENT ON COLUMN cap.convention.level IS 'The level of such an info.';
COMMENT ON COLUMN cap.convention.ends_at IS 'The parameter whose time stands for <expires>.';
COMMENT ON COLUMN cap.convention.run_file IS 'The file of `capstore run` that it came from, if any.';

ALTER TABLE cap.feature ADD hazard_conventions text[];
COMMENT ON COLUMN cap.feature.hazard_conventions IS
    'Your own that gave the hazards or the level, if any.';

-- The built-in tables and the rows of cap.convention, in the form in which they are matched.
CREATE TABLE cap_internal.rule (
    -- Null for a built-in rule.
    convention text,
    -- Of the rules that match, those with the lowest decide.
    rank integer NOT NULL,
    -- This and the pattern are for LIKE, and in folded case.
    sender text NOT NULL,
    -- parameter, event-code, event or word.
    subject text NOT NULL,
    -- The name of the parameter or code, the first three letters of a word, or else empty.
    key text COLLATE "C" NOT NULL,
    pattern text NOT NULL,
    -- For a word that means something else in other languages.
    languages text[],
    hazards text[],
    level text,
    state text,
    ends_at text
);
CREATE INDEX ix_rule_key ON cap_internal.rule (subject, key);
CREATE INDEX ix_rule_own ON cap_internal.rule (rank) WHERE convention IS NOT NULL;

CREATE FUNCTION cap_internal.batch_key(sender text, identifier text)
RETURNS uuid LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN identifier COLLATE "C" ~ '\.[0-9]+$' THEN left(encode(sha256(decode(
    replace(sender, '\', '\\') || '\000'
    || replace(left(rtrim(identifier, '0123456789'), -1), '\', '\\'),
    'escape')), 'hex'), 32)::uuid END;
CREATE INDEX ix_cap_alert_batch ON cap.cap_alert (cap_internal.batch_key(sender_identifier, identifier));
