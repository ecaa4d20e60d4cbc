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

-- Shared identities are rare, and these two are not inlined, so that others pay no planning for them.
CREATE OR REPLACE FUNCTION cap_internal.lowest_variant(key uuid, sent_at timestamptz)
RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT cap_alert_id FROM cap_internal.with_identity(key, sent_at) ORDER BY variant LIMIT 1);

CREATE OR REPLACE FUNCTION cap_internal.has_key(id bigint, key uuid)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT coalesce(shared_key, message_key) = key FROM cap.cap_alert WHERE cap_alert_id = id);

-- The alert that an exact reference to this one points at: the lowest variant of its identity.
CREATE OR REPLACE FUNCTION cap_internal.referred_as(id bigint, shared_key uuid, sent_at timestamptz)
RETURNS bigint LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN shared_key IS NULL THEN id ELSE cap_internal.lowest_variant(shared_key, sent_at) END;
