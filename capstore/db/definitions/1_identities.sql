-- Different messages may share one identity. All but the first then have a message_key of their
-- own, so that it still tells alerts apart, and keep the key that references use in shared_key.

-- The alerts that a reference with this key may mean.
CREATE OR REPLACE FUNCTION cap_internal.with_key(key uuid)
RETURNS TABLE (cap_alert_id bigint, sent timestamptz, variant integer) LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT a.cap_alert_id, a.sent, a.variant FROM cap.cap_alert a WHERE a.message_key = key
    UNION ALL
    SELECT a.cap_alert_id, a.sent, a.variant FROM cap.cap_alert a WHERE a.shared_key = key;
END;

-- The alerts that have this identity.
CREATE OR REPLACE FUNCTION cap_internal.with_identity(key uuid, sent_at timestamptz)
RETURNS TABLE (cap_alert_id bigint, variant integer) LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT a.cap_alert_id, a.variant FROM cap_internal.with_key(key) a WHERE a.sent = sent_at;
END;
