-- These have no foreign keys: a deleted alert's rows are needed to mend its chain.

-- The chain of each alert. Those who may not see every scope are given scope_chain_id, the chain
-- among the messages of its own scope. sent and tiebreak say which message is the earliest.
CREATE TABLE cap_internal.chain_member (
    cap_alert_id bigint PRIMARY KEY,
    chain_id bigint NOT NULL,
    scope_chain_id bigint NOT NULL,
    sent timestamptz NOT NULL,
    tiebreak bytea NOT NULL,
    scope text NOT NULL
);
CREATE INDEX ix_chain_member_chain_id ON cap_internal.chain_member (chain_id, scope);
CREATE INDEX ix_chain_member_scope_chain_id ON cap_internal.chain_member (scope_chain_id);

-- Alerts that share a node are in one chain. See cap_internal.wanted_link.
CREATE TABLE cap_internal.chain_link (
    cap_alert_id bigint,
    node uuid,
    role "char",
    PRIMARY KEY (cap_alert_id, node, role)
);
CREATE INDEX ix_chain_link_node ON cap_internal.chain_link (node);

-- The VTEC events of each alert. The key lacks the year, though the numbers start again each year.
CREATE TABLE cap_internal.vtec_event (
    cap_alert_id bigint,
    event_key uuid,
    sent timestamptz NOT NULL,
    is_new boolean NOT NULL,
    PRIMARY KEY (cap_alert_id, event_key)
);
CREATE INDEX ix_vtec_event_event_key ON cap_internal.vtec_event (event_key, sent);

ALTER TYPE cap.alert_summary
    ADD ATTRIBUTE chain_id bigint, ADD ATTRIBUTE hazards text, ADD ATTRIBUTE level text;

ALTER VIEW IF EXISTS cap_internal.loose_link RENAME TO loose_link_retired;
