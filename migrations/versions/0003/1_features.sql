-- The upgrade derives the real values afterwards.
ALTER TABLE cap.feature
    ADD hazards text[] NOT NULL DEFAULT '{unknown}',
    ADD level text NOT NULL DEFAULT 'grey',
    ADD pending tstzrange;
COMMENT ON COLUMN cap.feature.hazards IS 'Those of its info, the main one first, or else unknown.';
COMMENT ON COLUMN cap.feature.level IS 'The issuer''s colour, or else that of the severity.';
CREATE INDEX ix_feature_hazards ON cap.feature USING gin (hazards);
COMMENT ON COLUMN cap.feature.pending IS 'When it is sent but not yet in force. Null if it never is.';
CREATE INDEX ix_feature_pending ON cap.feature USING gist (pending) WHERE pending IS NOT NULL;

-- It gains columns, so it can't be replaced in place. The upgrade drops this one afterwards.
DO $$ BEGIN
    ALTER FUNCTION cap_internal.periods RENAME TO periods_retired;
EXCEPTION WHEN undefined_function THEN
END $$;

-- cap_internal.refresh_features takes its place.
DO $$ BEGIN
    ALTER ROUTINE cap_internal.refresh_periods RENAME TO refresh_periods_retired;
EXCEPTION WHEN undefined_function THEN
END $$;
