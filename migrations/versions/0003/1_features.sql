-- The upgrade derives the real values afterwards.
ALTER TABLE cap.feature
    ADD hazards text[] NOT NULL DEFAULT '{unknown}',
    ADD level text NOT NULL DEFAULT 'grey';
COMMENT ON COLUMN cap.feature.hazards IS 'Those of its info, the main one first, or else unknown.';
COMMENT ON COLUMN cap.feature.level IS 'The issuer''s colour, or else that of the severity.';
CREATE INDEX ix_feature_hazards ON cap.feature USING gin (hazards);
