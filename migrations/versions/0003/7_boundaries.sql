ALTER TABLE cap.boundary ADD COLUMN name TEXT, ADD COLUMN file TEXT;
COMMENT ON TABLE cap.boundary IS 'The outline of a geocode, fetched or loaded by hand.';
COMMENT ON COLUMN cap.boundary.name IS 'What its file calls the place, if anything.';
COMMENT ON COLUMN cap.boundary.file IS 'As in cap.boundary_file. Null if it was loaded by hand.';

CREATE TABLE cap.code_alias (
    alias_scheme TEXT NOT NULL,
    alias_code TEXT NOT NULL,
    scheme TEXT NOT NULL,
    code TEXT NOT NULL,
    file TEXT,
    CONSTRAINT pk_code_alias PRIMARY KEY (alias_scheme, alias_code, scheme, code)
);
COMMENT ON TABLE cap.code_alias IS 'The codes that a geocode with no boundary stands for.';
COMMENT ON COLUMN cap.code_alias.alias_scheme IS 'The name in alerts, in upper case.';
COMMENT ON COLUMN cap.code_alias.alias_code IS 'The value in alerts, in upper case.';
COMMENT ON COLUMN cap.code_alias.scheme IS 'The scheme of the boundary.';
COMMENT ON COLUMN cap.code_alias.code IS 'The code of the boundary.';
COMMENT ON COLUMN cap.code_alias.file IS 'As in cap.boundary_file. Null if it was loaded by hand.';

CREATE TABLE cap.boundary_file (
    file TEXT NOT NULL,
    valid_from DATE NOT NULL,
    published_as TEXT NOT NULL,
    digest UUID,
    codes INTEGER NOT NULL,
    checked_at TIMESTAMP WITH TIME ZONE NOT NULL,
    is_applied BOOLEAN NOT NULL,
    CONSTRAINT pk_boundary_file PRIMARY KEY (file, valid_from)
);
COMMENT ON TABLE cap.boundary_file IS 'Each edition of a file of boundaries that was fetched.';
COMMENT ON COLUMN cap.boundary_file.file IS 'Its set and part, such as us/counties.';
COMMENT ON COLUMN cap.boundary_file.valid_from IS 'The date in its name, or else the day it came.';
COMMENT ON COLUMN cap.boundary_file.published_as IS 'The name of the file.';
COMMENT ON COLUMN cap.boundary_file.digest IS 'Hash of what it gave. Null once some is removed.';
COMMENT ON COLUMN cap.boundary_file.codes IS 'How many codes it gave.';
COMMENT ON COLUMN cap.boundary_file.checked_at IS 'When it was last downloaded whole.';
COMMENT ON COLUMN cap.boundary_file.is_applied IS 'Whether the stored alerts have been placed by it.';

ALTER TABLE cap.feature ADD COLUMN partly_placed BOOLEAN DEFAULT false NOT NULL;
COMMENT ON COLUMN cap.feature.partly_placed IS 'Whether some of its geocodes lack a boundary, and no other scheme makes up for that.';
CREATE INDEX ix_feature_partly_placed ON cap.feature (cap_alert_id) WHERE partly_placed;
