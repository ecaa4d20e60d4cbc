CREATE TABLE cap.subscription (
    source_key text NOT NULL,
    source_name text NOT NULL,
    token text NOT NULL,
    topics text[] NOT NULL,
    session_lost_at timestamptz,
    CONSTRAINT pk_subscription PRIMARY KEY (source_key)
);
COMMENT ON TABLE cap.subscription IS 'Internal: each session with an MQTT broker.';
COMMENT ON COLUMN cap.subscription.source_key IS 'Hash of the broker''s address and user.';
COMMENT ON COLUMN cap.subscription.source_name IS 'The name of its source.';
COMMENT ON COLUMN cap.subscription.token IS 'The random part of the client id.';
COMMENT ON COLUMN cap.subscription.topics IS 'The topics that the broker last accepted.';
COMMENT ON COLUMN cap.subscription.session_lost_at IS 'When the broker last lacked the session.';

CREATE TABLE cap.notification_document (
    source_key text NOT NULL,
    sha256 bytea NOT NULL,
    version_key text NOT NULL,
    topic text NOT NULL,
    host text,
    content bytea NOT NULL,
    received_at timestamptz DEFAULT now() NOT NULL,
    not_before timestamptz DEFAULT now() NOT NULL,
    failures integer DEFAULT '0' NOT NULL,
    CONSTRAINT pk_notification_document PRIMARY KEY (source_key, sha256)
);
CREATE INDEX ix_notification_document_version_key ON cap.notification_document (version_key);
COMMENT ON TABLE cap.notification_document IS 'Internal: each copy of a WIS2 notification whose alert is not yet stored.';
COMMENT ON COLUMN cap.notification_document.source_key IS 'The subscription.';
COMMENT ON COLUMN cap.notification_document.sha256 IS 'Hash of the bytes.';
COMMENT ON COLUMN cap.notification_document.version_key IS 'Hash of what all copies of the notification share.';
COMMENT ON COLUMN cap.notification_document.topic IS 'The topic that it came on.';
COMMENT ON COLUMN cap.notification_document.host IS 'The server of its link. Null if it needs none.';
COMMENT ON COLUMN cap.notification_document.content IS 'The bytes as received.';
COMMENT ON COLUMN cap.notification_document.received_at IS 'When it arrived.';
COMMENT ON COLUMN cap.notification_document.not_before IS 'When it is next tried.';
COMMENT ON COLUMN cap.notification_document.failures IS 'How often it has failed.';

CREATE TABLE cap.notification (
    source_key text NOT NULL,
    version_key text NOT NULL,
    data_key text NOT NULL,
    pubtime timestamptz NOT NULL,
    is_deletion boolean NOT NULL,
    alert_ids bigint[] NOT NULL,
    done_at timestamptz DEFAULT now() NOT NULL,
    CONSTRAINT pk_notification PRIMARY KEY (source_key, version_key)
);
CREATE INDEX ix_notification_alert_ids ON cap.notification USING gin (alert_ids);
CREATE INDEX ix_notification_data_key ON cap.notification (data_key);
COMMENT ON TABLE cap.notification IS 'Internal: each recent WIS2 notification that has been dealt with.';
COMMENT ON COLUMN cap.notification.source_key IS 'The subscription.';
COMMENT ON COLUMN cap.notification.version_key IS 'Hash of what all its copies share.';
COMMENT ON COLUMN cap.notification.data_key IS 'Hash of its centre and data_id.';
COMMENT ON COLUMN cap.notification.pubtime IS 'When it was published.';
COMMENT ON COLUMN cap.notification.is_deletion IS 'Whether it says that the data was deleted.';
COMMENT ON COLUMN cap.notification.alert_ids IS 'The alerts that it gave.';
COMMENT ON COLUMN cap.notification.done_at IS 'When it was dealt with.';

CREATE TABLE cap.retraction (
    cap_alert_id bigint NOT NULL,
    source_name text NOT NULL,
    retracted_at timestamptz NOT NULL,
    CONSTRAINT pk_retraction PRIMARY KEY (cap_alert_id),
    CONSTRAINT fk_retraction_cap_alert FOREIGN KEY (cap_alert_id)
        REFERENCES cap.cap_alert (cap_alert_id) ON DELETE CASCADE
);
COMMENT ON TABLE cap.retraction IS 'Internal: each alert that its publisher has deleted from WIS2.';
COMMENT ON COLUMN cap.retraction.cap_alert_id IS 'The alert.';
COMMENT ON COLUMN cap.retraction.source_name IS 'The source that said so.';
COMMENT ON COLUMN cap.retraction.retracted_at IS 'When it was deleted.';

CREATE TABLE cap.shape_document (
    cap_alert_id bigint NOT NULL,
    link_key text NOT NULL,
    url text NOT NULL,
    geo_code_ids bigint[],
    area_key text,
    content bytea,
    noted_at timestamptz DEFAULT now() NOT NULL,
    not_before timestamptz DEFAULT now(),
    failures integer DEFAULT '0' NOT NULL,
    CONSTRAINT pk_shape_document PRIMARY KEY (cap_alert_id, link_key),
    CONSTRAINT fk_shape_document_cap_alert FOREIGN KEY (cap_alert_id)
        REFERENCES cap.cap_alert (cap_alert_id) ON DELETE CASCADE
);
CREATE INDEX ix_shape_document_not_before ON cap.shape_document (not_before) WHERE not_before IS NOT NULL;
COMMENT ON TABLE cap.shape_document IS 'Internal: each shape that an alert has behind a link.';
COMMENT ON COLUMN cap.shape_document.cap_alert_id IS 'The alert.';
COMMENT ON COLUMN cap.shape_document.link_key IS 'Hash of the link, or of the geocodes and part that it draws.';
COMMENT ON COLUMN cap.shape_document.url IS 'Where it is.';
COMMENT ON COLUMN cap.shape_document.geo_code_ids IS 'The geocodes of the area that it is a part of. Null if a parameter names it.';
COMMENT ON COLUMN cap.shape_document.area_key IS 'That area''s info_id.area_id, if it has no geocode.';
COMMENT ON COLUMN cap.shape_document.content IS 'The bytes. Null until it is fetched.';
COMMENT ON COLUMN cap.shape_document.noted_at IS 'When the link arrived.';
COMMENT ON COLUMN cap.shape_document.not_before IS 'When it is next tried. Null once it is fetched or given up.';
COMMENT ON COLUMN cap.shape_document.failures IS 'How often in a row it has failed.';

COMMENT ON COLUMN cap.feature.placed_by IS 'shapes, geocodes or link. Null if unplaced.';
