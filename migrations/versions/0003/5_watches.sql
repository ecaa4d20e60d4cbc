ALTER TABLE cap.watch
    ADD told_at timestamptz,
    ADD unplaced integer NOT NULL DEFAULT 0,
    ADD partly_placed integer NOT NULL DEFAULT 0,
    ADD place_problems text[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN cap.watch.told_at IS 'The time of the last look that changed what it has told.';
COMMENT ON COLUMN cap.watch.unplaced IS 'Current alerts that it can''t test for its places.';
COMMENT ON COLUMN cap.watch.partly_placed IS 'Those of which it can test only a part.';
COMMENT ON COLUMN cap.watch.place_problems IS 'What is wrong with its file of places.';

CREATE TABLE cap.watched_place (
    name text NOT NULL,
    place text NOT NULL,
    outline bytea NOT NULL,
    CONSTRAINT pk_watched_place PRIMARY KEY (name, place),
    CONSTRAINT fk_watched_place_watch FOREIGN KEY (name)
        REFERENCES cap.watch (name) ON UPDATE CASCADE ON DELETE CASCADE
);
COMMENT ON TABLE cap.watched_place IS 'Internal: the last good shape of each place of a watch.';
COMMENT ON COLUMN cap.watched_place.name IS 'The watch.';
COMMENT ON COLUMN cap.watched_place.place IS 'Its name.';
COMMENT ON COLUMN cap.watched_place.outline IS 'As WKB, with all that is within the distance.';

CREATE TABLE cap.watched_chain (
    name text NOT NULL,
    told_id uuid NOT NULL,
    chain_id bigint NOT NULL,
    places text[] NOT NULL,
    standing jsonb NOT NULL,
    CONSTRAINT pk_watched_chain PRIMARY KEY (name, told_id),
    CONSTRAINT fk_watched_chain_watch FOREIGN KEY (name)
        REFERENCES cap.watch (name) ON UPDATE CASCADE ON DELETE CASCADE
);
COMMENT ON TABLE cap.watched_chain IS 'Internal: what some places were last told of a chain.';
COMMENT ON COLUMN cap.watched_chain.name IS 'The watch.';
COMMENT ON COLUMN cap.watched_chain.told_id IS 'The row.';
COMMENT ON COLUMN cap.watched_chain.chain_id IS 'As it was then. It counts if the alert is gone.';
COMMENT ON COLUMN cap.watched_chain.places IS 'Their names. An empty one stands for no name.';
COMMENT ON COLUMN cap.watched_chain.standing IS 'The warning as it was told.';

-- What was told stays told. Of what has ended, only the time matters.
INSERT INTO cap.watched_chain
SELECT name, gen_random_uuid(), alert_id,
    coalesce(nullif(ARRAY(SELECT jsonb_array_elements_text(told -> 'places')), '{}'), ARRAY['']),
    jsonb_build_object(
        'news', jsonb_build_object(
            'chain_id', alert_id, 'alert', told, 'description', NULL, 'instruction', NULL,
            'web', NULL),
        'lead_id', alert_id,
        'identifiers', jsonb_build_object(alert_id::text, told -> 'identifier'))
FROM cap.watched_alert WHERE standing = 'current';
UPDATE cap.watch w SET told_at = (SELECT max(changed_at) FROM cap.watched_alert WHERE name = w.name);
DROP TABLE cap.watched_alert;
