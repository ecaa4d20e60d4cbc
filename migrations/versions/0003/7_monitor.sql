ALTER TABLE cap.job
    ADD failures integer NOT NULL DEFAULT 0,
    ADD turn interval,
    ADD sees_hidden boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN cap.job.failures IS 'Failures noted since its last success.';
COMMENT ON COLUMN cap.job.turn IS 'The time between its turns.';
COMMENT ON COLUMN cap.job.sees_hidden IS 'Whether it watches alerts that are not Public.';

CREATE TABLE cap.monitor (
    config text NOT NULL,
    ignore text[] NOT NULL,
    findings jsonb NOT NULL,
    checked_at timestamptz NOT NULL,
    CONSTRAINT pk_monitor PRIMARY KEY (config)
);
COMMENT ON TABLE cap.monitor IS 'Internal: each [monitor] of `capstore run`.';
COMMENT ON COLUMN cap.monitor.config IS 'The file that defines it.';
COMMENT ON COLUMN cap.monitor.ignore IS 'Patterns of the subjects that the operator accepts.';
COMMENT ON COLUMN cap.monitor.findings IS 'Kind, subject and text of what only its runner can see.';
COMMENT ON COLUMN cap.monitor.checked_at IS 'When it last checked.';

CREATE TABLE cap.monitor_state (
    monitor_key text NOT NULL,
    state jsonb NOT NULL,
    CONSTRAINT pk_monitor_state PRIMARY KEY (monitor_key)
);
COMMENT ON TABLE cap.monitor_state IS 'Internal: what a monitor has told, and has yet to.';
COMMENT ON COLUMN cap.monitor_state.monitor_key IS 'Hash of its receivers, which may be secret.';
COMMENT ON COLUMN cap.monitor_state.state IS 'Its open troubles and its undelivered messages.';
