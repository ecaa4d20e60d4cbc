ALTER TABLE cap.watch
    ADD config text, ADD given_path text, ADD filters_key text, ADD definition text,
    ADD removed_at timestamptz;
COMMENT ON COLUMN cap.watch.config IS 'The file that defines it.';
COMMENT ON COLUMN cap.watch.given_path IS 'That file as it was named, with links unresolved.';
COMMENT ON COLUMN cap.watch.filters_key IS 'Hash of its filters, to know it under another name.';
COMMENT ON COLUMN cap.watch.definition IS 'Hash of its filters and its receivers.';
COMMENT ON COLUMN cap.watch.removed_at IS 'When it was found to have left its file.';
UPDATE cap.watch w SET config = (
    SELECT config FROM cap.job j WHERE (j.kind, j.name) = ('watch', w.name)
    ORDER BY last_success DESC NULLS LAST LIMIT 1);

CREATE TABLE cap.receiver (
    name text NOT NULL,
    receiver_key text NOT NULL,
    kind text NOT NULL,
    label text NOT NULL,
    position integer NOT NULL,
    is_paused boolean NOT NULL DEFAULT false,
    error text,
    last_delivered_at timestamptz,
    removed_at timestamptz,
    CONSTRAINT pk_receiver PRIMARY KEY (name, receiver_key),
    CONSTRAINT fk_receiver_watch FOREIGN KEY (name)
        REFERENCES cap.watch (name) ON UPDATE CASCADE ON DELETE CASCADE
);
COMMENT ON TABLE cap.receiver IS 'Internal: each webhook, command or apprise URL of a watch.';
COMMENT ON COLUMN cap.receiver.name IS 'The watch.';
COMMENT ON COLUMN cap.receiver.receiver_key IS 'Hash of its URL or command, which may be secret.';
COMMENT ON COLUMN cap.receiver.kind IS 'The TOML key that makes it.';
COMMENT ON COLUMN cap.receiver.label IS 'What people see it as.';
COMMENT ON COLUMN cap.receiver.position IS 'Its position in the watch, from 1.';
COMMENT ON COLUMN cap.receiver.is_paused IS 'Set by a failure. Clearing it asks for a try at once.';
COMMENT ON COLUMN cap.receiver.error IS 'Why its last try failed, if it did.';
COMMENT ON COLUMN cap.receiver.last_delivered_at IS 'When it last took a message.';
COMMENT ON COLUMN cap.receiver.removed_at IS 'When it was found to have left the watch.';

-- Only the TOML file knows the receivers. So what waits goes to a stand-in with an empty key,
-- and the watch's next run gives it to each of them.
INSERT INTO cap.receiver (name, receiver_key, kind, label, position)
SELECT name, '', '', 'receiver', 1 FROM cap.watch;

ALTER TABLE cap.outbox
    ADD receiver_key text NOT NULL DEFAULT '',
    ADD chain_id bigint,
    ADD queued_at timestamptz NOT NULL DEFAULT now(),
    ADD standing text NOT NULL DEFAULT 'waiting',
    ADD refusals integer NOT NULL DEFAULT 0,
    ADD refusal text,
    DROP CONSTRAINT fk_outbox_watch,
    ADD CONSTRAINT fk_outbox_receiver FOREIGN KEY (name, receiver_key)
        REFERENCES cap.receiver (name, receiver_key) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE cap.outbox ALTER receiver_key DROP DEFAULT;
DROP INDEX cap.ix_outbox_name;
CREATE INDEX ix_outbox_name ON cap.outbox (name, receiver_key, standing, outbox_id);
COMMENT ON TABLE cap.outbox IS 'Internal: each message that a receiver has not yet taken.';
COMMENT ON COLUMN cap.outbox.receiver_key IS 'The receiver.';
COMMENT ON COLUMN cap.outbox.chain_id IS 'The chain that it tells of, if any.';
COMMENT ON COLUMN cap.outbox.queued_at IS 'When it was made.';
COMMENT ON COLUMN cap.outbox.standing IS 'waiting, set_aside, or overtaken by later news since.';
COMMENT ON COLUMN cap.outbox.refusals IS 'How often it was refused.';
COMMENT ON COLUMN cap.outbox.refusal IS 'How it was last refused.';
