CREATE TABLE cap.source (
    name text NOT NULL,
    target_key text,
    silent_after interval DEFAULT '01:00:00' NOT NULL,
    last_poll timestamptz,
    last_read timestamptz,
    retired_at timestamptz,
    no_list_since timestamptz,
    no_list_reason text,
    CONSTRAINT pk_source PRIMARY KEY (name)
);
COMMENT ON TABLE cap.source IS 'Internal: each named source that was polled or retired.';
COMMENT ON COLUMN cap.source.name IS 'Its name.';
COMMENT ON COLUMN cap.source.target_key IS 'Hash of its URL or path, if a TOML file lists it.';
COMMENT ON COLUMN cap.source.silent_after IS 'With no list for this long, it counts as silent.';
COMMENT ON COLUMN cap.source.last_poll IS 'When it was last asked.';
COMMENT ON COLUMN cap.source.last_read IS 'When it last gave a sound reply or list.';
COMMENT ON COLUMN cap.source.retired_at IS 'When it was last retired. A later read ends that.';
COMMENT ON COLUMN cap.source.no_list_since IS 'Since when its replies have been no list.';
COMMENT ON COLUMN cap.source.no_list_reason IS 'Why the latest was none, and the remedy.';

CREATE TABLE cap.duplicate_source (
    cap_alert_id bigint NOT NULL,
    source_name text NOT NULL,
    CONSTRAINT pk_duplicate_source PRIMARY KEY (cap_alert_id, source_name),
    CONSTRAINT fk_duplicate_source_cap_alert FOREIGN KEY (cap_alert_id)
        REFERENCES cap.cap_alert (cap_alert_id) ON DELETE CASCADE
);
COMMENT ON TABLE cap.duplicate_source IS 'Internal: the sources that brought a stored alert again.';
COMMENT ON COLUMN cap.duplicate_source.cap_alert_id IS 'The alert.';
COMMENT ON COLUMN cap.duplicate_source.source_name IS 'The name of the source.';
INSERT INTO cap.duplicate_source
SELECT DISTINCT cap_alert_id, r.source_name
FROM cap.replaced_document r JOIN cap.source_document d USING (cap_alert_id)
WHERE r.source_name <> coalesce(d.source_name, '');

ALTER TABLE cap.listing
    ADD variant integer DEFAULT 0 NOT NULL,
    ADD first_listed_at timestamptz,
    ADD held_until timestamptz,
    ADD held_because text,
    ADD kept_until timestamptz;
COMMENT ON COLUMN cap.listing.variant IS 'Which of the messages that share that identity.';
COMMENT ON COLUMN cap.listing.first_listed_at IS 'The first list with it, if that is known.';
COMMENT ON COLUMN cap.listing.held_until IS 'Its withdrawal waits for a list of this time.';
COMMENT ON COLUMN cap.listing.held_because IS 'Why it waits: mass-drop or unfetched.';
COMMENT ON COLUMN cap.listing.kept_until IS 'Until when its pruned alert could have lasted.';
CREATE INDEX ix_listing_held ON cap.listing (source_id) WHERE held_until IS NOT NULL;
CREATE INDEX ix_listing_early ON cap.listing (source_id, sent) WHERE sent > last_listed_at;

ALTER TABLE cap.poll
    ADD dated_at timestamptz,
    ADD is_date_frozen boolean DEFAULT false NOT NULL,
    ADD unfetched text[],
    ADD source_name text;
COMMENT ON COLUMN cap.poll.source_name IS 'The name under which those were last listed.';
COMMENT ON COLUMN cap.poll.unfetched IS 'The link_key of each listed entry that its poll left pending.';
COMMENT ON COLUMN cap.poll.dated_at IS 'The latest time that a list from it gave itself.';
COMMENT ON COLUMN cap.poll.is_date_frozen IS 'Whether that list held alerts from long after it.';

-- In two steps, so that the entries that are there already don't count as new.
ALTER TABLE cap.poll_entry ADD first_listed_at timestamptz;
ALTER TABLE cap.poll_entry ALTER first_listed_at SET DEFAULT now();
COMMENT ON COLUMN cap.poll_entry.first_listed_at IS 'When the feed first listed it, if known.';

ALTER TABLE cap.unstored_document ADD identifier text, ADD sent timestamptz, ADD live_until timestamptz;
COMMENT ON COLUMN cap.unstored_document.identifier IS 'The identifier that it seems to have.';
COMMENT ON COLUMN cap.unstored_document.sent IS 'When it seems to have been sent.';
COMMENT ON COLUMN cap.unstored_document.live_until IS 'Until when it may be a live alert.';

ALTER TABLE cap.cap_alert ADD variant integer DEFAULT 0 NOT NULL, ADD shared_key uuid;
COMMENT ON COLUMN cap.cap_alert.variant IS
    'Numbers different messages that share one identity. Above 0, it is hashed into message_key.';
COMMENT ON COLUMN cap.cap_alert.shared_key IS 'For a variant above 0: the key that references use.';
CREATE INDEX ix_cap_alert_shared_key ON cap.cap_alert (shared_key, sent) WHERE shared_key IS NOT NULL;
