-- The rules of time, stated once. docs/time-and-place.md gives them in words.
-- The gaps in double braces are filled from capstore/conventions/table.py.
-- OFFSET 0 keeps the planner from merging a subquery into its caller. So a lookup runs through an
-- index for each outer row, and a value is worked out once however often it is used.

-- The conventions that are on for a sender. Of the settings that fit, the most specific counts.
-- This and the other one-row tables below are merged into their callers, as a scalar could not be.
CREATE OR REPLACE FUNCTION cap_internal.conventions(sender text)
RETURNS TABLE (names text[]) LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT CASE WHEN NOT EXISTS (SELECT FROM cap.convention_setting) THEN {{default_names}}
    ELSE ARRAY(
        SELECT name FROM (
            SELECT DISTINCT ON (name) name, is_on FROM (
                SELECT s.name, s.is_on, s.sender_pattern FROM cap.convention_setting s
                WHERE cap_internal.fits(sender, s.sender_pattern)
                UNION ALL
                SELECT *, NULL FROM (VALUES {{defaults}}) AS by_default
            ) AS fitting
            ORDER BY name, length(replace(sender_pattern, '*', '')) DESC NULLS LAST,
                strpos(sender_pattern, '*') > 0, sender_pattern
        ) AS decided WHERE is_on)
    END
    OFFSET 0;
END;

CREATE OR REPLACE FUNCTION cap_internal.meant_in(
    t timestamptz, sent timestamptz, utc_offset interval, names text[])
RETURNS timestamptz LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE {{clocks}} ELSE t END;

-- The instant that a time in a message stands for, under the conventions named.
CREATE OR REPLACE FUNCTION cap_internal.meant(
    t timestamptz, sent timestamptz, sent_offset text, names text[])
RETURNS timestamptz LANGUAGE sql STABLE PARALLEL SAFE
RETURN cap_internal.meant_in(t, sent, sent_offset::interval, names);

-- How long a sender's infos last if they have no <expires>.
CREATE OR REPLACE FUNCTION cap_internal.lifetime(sender text)
RETURNS TABLE (span interval) LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT coalesce(
        (SELECT d.lifetime FROM cap.lifetime d WHERE d.sender_identifier IN (sender, '')
         ORDER BY d.sender_identifier = '' LIMIT 1),
        interval '7 days');
END;

-- What cap.implied_reference should hold.
CREATE OR REPLACE VIEW cap_internal.implication AS
SELECT a.cap_alert_id, named.convention, named.message_key, a.sent AS referred_at, named.is_shared
FROM cap.cap_alert a
CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
CROSS JOIN LATERAL ({{ends}}) AS named (convention, message_key, is_shared);

-- The references that end their targets.
CREATE OR REPLACE VIEW cap_internal.ending_reference AS
SELECT r.cap_alert_id, r.refer_to_cap_alert_id, r.is_exact, r.message_key, r.sent, r.referred_at,
    m.ended_at, CASE WHEN m.by_letter THEN m.msg_type_code ELSE 'Update' END AS msg_type_code,
    m.status_code, CASE WHEN NOT m.by_letter THEN m.convention END AS convention
FROM cap.reference r
CROSS JOIN LATERAL (
    SELECT a.msg_type_code, a.status_code,
        cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names) AS ended_at,
        a.msg_type_code IN ('Update', 'Cancel') AND NOT r.from_parameter AS by_letter,
        CASE {{reference_ends}} END AS convention
    FROM cap.cap_alert a CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
    WHERE a.cap_alert_id = r.cap_alert_id
      AND (a.sender_identifier = r.sender_identifier OR NOT EXISTS (
          SELECT FROM cap.source_document d
          WHERE d.cap_alert_id = a.cap_alert_id
            AND NOT cap_internal.may_speak(d.senders, r.sender_identifier)
          OFFSET 0))
    OFFSET 0) m
WHERE m.by_letter OR m.convention IS NOT NULL;

-- The message key of the batch that an alert would be in: that of its identifier less its last .N.
-- An index holds its results, so a change needs a migration that makes it again.
-- convert_to would give the same bytes, but keep the function from being inlined.
CREATE OR REPLACE FUNCTION cap_internal.batch_key(sender text, identifier text)
RETURNS uuid LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN identifier COLLATE "C" ~ '\.[0-9]+$' THEN left(encode(sha256(decode(
    replace(sender, '\', '\\') || '\000'
    || replace(left(rtrim(identifier, '0123456789'), -1), '\', '\\'),
    'escape')), 'hex'), 32)::uuid END;

-- The references that end the members of a batch, if there is one with their key and time.
CREATE OR REPLACE VIEW cap_internal.batch_ending AS
SELECT r.cap_alert_id, r.message_key, r.sent, r.ended_at, r.msg_type_code, r.status_code
FROM cap_internal.ending_reference r
WHERE NOT r.is_exact AND r.referred_at > r.sent AND (
    SELECT 'batch-reference' = ANY (c.names)
    FROM cap.cap_alert m CROSS JOIN LATERAL cap_internal.conventions(m.sender_identifier) c
    WHERE m.cap_alert_id = r.cap_alert_id);

CREATE OR REPLACE VIEW cap_internal.implied_ending AS
SELECT r.cap_alert_id, r.message_key, r.referred_at, m.ended_at, m.msg_type_code, m.status_code,
    r.convention
FROM cap.implied_reference r
CROSS JOIN LATERAL (
    SELECT CASE a.msg_type_code WHEN 'Cancel' THEN 'Cancel' ELSE 'Update' END AS msg_type_code,
        a.status_code, cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names) AS ended_at
    FROM cap.cap_alert a CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
    WHERE a.cap_alert_id = r.cap_alert_id
    OFFSET 0) m;

-- The first message that ends an alert which was sent at `sent_at`.
-- Of two at one instant, the Cancel counts. One that is not Actual never ends one that is.
CREATE OR REPLACE FUNCTION cap_internal.ending(a cap.cap_alert, sent_at timestamptz)
RETURNS TABLE (ended_at timestamptz, msg_type_code text, convention text, ended_by bigint)
LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT * FROM (
        SELECT r.ended_at, r.msg_type_code, r.convention, r.cap_alert_id
        FROM cap_internal.ending_reference r
        WHERE r.refer_to_cap_alert_id = cap_internal.referred_as(a.cap_alert_id, a.shared_key, a.sent)
          AND r.is_exact AND (r.status_code = 'Actual' OR a.status_code <> 'Actual')
          -- A message that names its own identity ends nothing.
          AND (r.referred_at <> a.sent OR NOT cap_internal.has_key(r.cap_alert_id, r.message_key))
        UNION ALL (
            SELECT r.ended_at, r.msg_type_code, r.convention, r.cap_alert_id
            FROM cap_internal.ending_reference r
            WHERE r.message_key = coalesce(a.shared_key, a.message_key) AND NOT r.is_exact
              AND r.referred_at > a.sent AND r.ended_at > sent_at
              AND (r.status_code = 'Actual' OR a.status_code <> 'Actual')
            ORDER BY r.referred_at FETCH FIRST ROW WITH TIES)
        UNION ALL
        SELECT found.* FROM (
            SELECT coalesce(a.shared_key, a.message_key)
            UNION ALL
            SELECT own.message_key FROM cap.implied_reference own
            WHERE own.cap_alert_id = a.cap_alert_id AND own.is_shared
        ) AS named (message_key) CROSS JOIN LATERAL (
            (SELECT r.ended_at, r.msg_type_code, r.convention, r.cap_alert_id
             FROM cap_internal.implied_ending r
             WHERE r.message_key = named.message_key
               AND r.referred_at > a.sent AND r.ended_at > sent_at
               AND (r.status_code = 'Actual' OR a.status_code <> 'Actual')
             ORDER BY r.referred_at FETCH FIRST ROW WITH TIES)
            UNION ALL
            SELECT p.referred_at, p.msg_type_code, NULL, NULL
            FROM cap.pruned_reference p
            WHERE p.message_key = named.message_key
              AND (p.sent = a.sent OR (NOT p.is_exact AND p.referred_at > sent_at))
              AND (p.status_code = 'Actual' OR a.status_code <> 'Actual')
        ) AS found
        UNION ALL
        SELECT found.* FROM (
            SELECT cap_internal.batch_key(a.sender_identifier, a.identifier) OFFSET 0
        ) AS batch (message_key) CROSS JOIN LATERAL (
            SELECT r.ended_at, r.msg_type_code, 'batch-reference', r.cap_alert_id
            FROM cap_internal.batch_ending r
            WHERE (r.message_key, r.sent) = (batch.message_key, a.sent)
              AND (r.status_code = 'Actual' OR a.status_code <> 'Actual')
            UNION ALL
            SELECT p.referred_at, p.msg_type_code, 'batch-reference', NULL
            FROM cap.pruned_reference p
            WHERE (p.message_key, p.sent) = (batch.message_key, a.sent) AND NOT p.is_exact
              AND (p.status_code = 'Actual' OR a.status_code <> 'Actual')
              AND (SELECT 'batch-reference' = ANY (c.names)
                   FROM cap_internal.conventions(a.sender_identifier) c)
            OFFSET 0) AS found
    ) AS candidate
    ORDER BY 1, 2, 3 NULLS FIRST, 4 LIMIT 1;
END;

-- The period of each row of cap.feature, with the reasons for it.
CREATE OR REPLACE VIEW cap_internal.period AS
SELECT a.cap_alert_id, i.info_id, r.area_id, s.starts_at,
    CASE WHEN n.never IS NULL THEN least(l.lapses_at, l.cut_at) ELSE s.starts_at END AS ends_at,
    CASE
        WHEN n.never IS NOT NULL THEN n.never[1]
        WHEN l.by_message THEN
            CASE e.msg_type_code WHEN 'Cancel' THEN 'cancelled' ELSE 'superseded' END
        WHEN w.withdrawn_at < l.lapses_at THEN 'withdrawn'
        ELSE 'expired'
    END AS end_state,
    nullif(array_remove(ARRAY[{{clocks_used}}] || CASE
        WHEN n.never IS NOT NULL THEN n.never[3:3]
        ELSE CASE WHEN l.by_message THEN ARRAY[e.convention] END
            || CASE WHEN l.cut_at <= least(l.lapses_at, x0.expires) THEN NULL ELSE x.used END
    END, NULL), '{}') AS conventions,
    l.lapses_at, n.never[2] AS never_because,
    CASE WHEN x.expires IS NOT NULL THEN x.reason END AS lapses_by,
    e.ended_by, e.convention AS ended_under, w.listed_at, w.withdrawn_from,
    CASE WHEN n.never IS NULL AND m.sent_at < least(s.starts_at, l.lapses_at, l.cut_at)
        THEN tstzrange(m.sent_at, least(s.starts_at, l.lapses_at, l.cut_at)) END AS pending
FROM cap.cap_alert a
CROSS JOIN LATERAL cap_internal.conventions(a.sender_identifier) c
CROSS JOIN LATERAL (
    SELECT cap_internal.meant(a.sent, a.sent, a.sent_offset, c.names) AS sent_at OFFSET 0) m
LEFT JOIN LATERAL cap_internal.ending(a, m.sent_at) e ON true
CROSS JOIN LATERAL cap_internal.listed(a, m.sent_at) w
LEFT JOIN LATERAL (
    SELECT * FROM cap.alert_info i WHERE i.cap_alert_id = a.cap_alert_id OFFSET 0) i ON true
CROSS JOIN LATERAL (
    SELECT {{parameter_columns}}
    FROM (
        SELECT lower(q.label COLLATE "C") AS name, q.value
        FROM cap.alert_info_parameter q
        WHERE (q.cap_alert_id, q.info_id) = (a.cap_alert_id, i.info_id)) AS given
    WHERE name = ANY ({{parameter_names}})) p
CROSS JOIN LATERAL (
    -- Placeholder dates are held to years that client libraries can represent.
    SELECT least('9999-01-01Z', greatest(
            m.sent_at, cap_internal.meant(i.effective, a.sent, a.sent_offset, c.names))) AS starts_at,
        EXISTS (
            SELECT FROM cap.alert_info_response_type t
            WHERE (t.cap_alert_id, t.info_id, t.response_type_code)
                = (a.cap_alert_id, i.info_id, 'AllClear')
            OFFSET 0) AS is_all_clear
    OFFSET 0) s
CROSS JOIN LATERAL (
    SELECT cap_internal.meant(i.expires, a.sent, a.sent_offset, c.names) AS expires,
        'expires' AS reason, NULL::text[] AS used) x0
{{expiries}}
LEFT JOIN LATERAL (
    SELECT * FROM cap_internal.own_rules(a, i) WHERE stated_end IS NOT NULL ORDER BY rank LIMIT 1
) own_end ON true
LEFT JOIN LATERAL (
    SELECT * FROM cap_internal.own_rules(a, i) WHERE state IS NOT NULL ORDER BY rank LIMIT 1
) own_state ON true
CROSS JOIN LATERAL (
    SELECT coalesce(
            cap_internal.meant(own_end.stated_end, a.sent, a.sent_offset, c.names), built_in.expires
        ) AS expires,
        coalesce(own_end.ends_at, built_in.reason) AS reason,
        CASE WHEN own_end.convention IS NULL THEN built_in.used ELSE ARRAY[own_end.convention] END
            AS used
    OFFSET 0) x
CROSS JOIN LATERAL (
    SELECT lapses_at, least(e.ended_at, w.withdrawn_at) AS cut_at,
        e.ended_at <= least(lapses_at, w.withdrawn_at) AS by_message
    FROM (
        SELECT least('9999-01-01Z', greatest('0002-01-01Z', CASE
            WHEN i.info_id IS NULL THEN s.starts_at
            -- In UTC, so that a day is 24 hours whatever the session's zone.
            ELSE coalesce(x.expires, (greatest(s.starts_at, w.listed_at) AT TIME ZONE 'UTC'
                + (SELECT span FROM cap_internal.lifetime(a.sender_identifier))) AT TIME ZONE 'UTC')
        END)) AS lapses_at
        OFFSET 0) AS lapse) l
LEFT JOIN LATERAL (
    SELECT r.cap_alert_id, r.info_id, r.area_id FROM cap.area r
    WHERE (r.cap_alert_id, r.info_id) = (a.cap_alert_id, i.info_id)
    OFFSET 0) r ON true
CROSS JOIN LATERAL (
    -- The state, the reason and the convention of what is never in force.
    SELECT CASE
        WHEN a.msg_type_code NOT IN ('Alert', 'Update')
            THEN ARRAY['notice', 'it belongs to a message of type ' || a.msg_type_code]
        WHEN s.is_all_clear THEN ARRAY['all_clear', 'its responseType is AllClear']
        WHEN own_state.state IS NOT NULL THEN ARRAY[
            own_state.state, 'your convention ' || own_state.convention || ' says so',
            own_state.convention]
        {{never}}
    END AS never
    OFFSET 0) n;
