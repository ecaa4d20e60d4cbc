-- Keeping each alert's chain. The caller holds cap_internal.derived_lock.
--
-- Alerts are linked to nodes: an identity, a message key or a VTEC event. A chain is a connected
-- component of that graph. A new link only merges chains, which is cheap; only a lost one makes a
-- chain be worked out again.
-- OFFSET 0 keeps a subquery apart, so that it runs through an index for each outer row.

-- The references that join messages into chains. Others are left out: a heartbeat lists alerts
-- that have nothing in common.
CREATE OR REPLACE VIEW cap_internal.link AS
SELECT r.cap_alert_id, r.refer_to_cap_alert_id, r.is_exact, r.message_key, r.sent
FROM cap.reference r
WHERE r.from_parameter
   OR (SELECT m.msg_type_code FROM cap.cap_alert m WHERE m.cap_alert_id = r.cap_alert_id)
        IN ('Update', 'Cancel');

CREATE OR REPLACE FUNCTION cap_internal.identity_node(message_key uuid, sent timestamptz)
RETURNS uuid LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN left(encode(sha256(uuid_send(message_key) || timestamptz_send(sent)), 'hex'), 32)::uuid;

-- Of two messages sent at one instant, an Alert is the earlier.
CREATE OR REPLACE FUNCTION cap_internal.tiebreak(msg_type text, message_key uuid)
RETURNS bytea LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN boolsend(msg_type <> 'Alert') || uuid_send(message_key);

-- What cap_internal.vtec_event should hold. The number 0000 marks a routine product.
CREATE OR REPLACE VIEW cap_internal.wanted_vtec_event AS
SELECT a.cap_alert_id, e.event_key, a.sent, e.is_new
FROM cap.cap_alert a CROSS JOIN LATERAL (
    SELECT cap_internal.message_key(a.sender_identifier, chr(10) || part[1] || part[3]) AS event_key,
        bool_or(part[2] = 'NEW') AS is_new
    FROM cap.alert_info_parameter p, regexp_matches(
        p.value, '/([OTEX])\.([A-Z]{3})\.([A-Z]{4}\.[A-Z]{2}\.[A-Z]\.(?!0000)[0-9]{4})\.', 'g') AS part
    WHERE p.cap_alert_id = a.cap_alert_id AND p.label IN ('VTEC', 'vtec', 'Vtec')
    GROUP BY 1) e
WHERE (SELECT 'vtec' = ANY (c.names) FROM cap_internal.conventions(a.sender_identifier) c
       WHERE e.event_key IS NOT NULL);

-- An event keeps the year of its NEW. So early in a year, one that has had no NEW yet and was
-- going on in December is the last year's.
CREATE OR REPLACE VIEW cap_internal.vtec_node AS
SELECT v.cap_alert_id, cap_internal.identity_node(v.event_key, CASE
    WHEN NOT v.is_new AND v.sent < y.starts + interval '2880 hours'
        AND EXISTS (
            SELECT FROM cap_internal.vtec_event o
            WHERE o.event_key = v.event_key
              AND o.sent >= y.starts - interval '744 hours' AND o.sent < y.starts
            OFFSET 0)
        AND NOT EXISTS (
            SELECT FROM cap_internal.vtec_event o
            WHERE o.event_key = v.event_key AND o.sent BETWEEN y.starts AND v.sent AND o.is_new
            OFFSET 0)
    THEN date_trunc('year', y.starts - interval '1 hour', 'UTC') ELSE y.starts END) AS node
FROM cap_internal.vtec_event v, date_trunc('year', v.sent, 'UTC') AS y (starts);

-- What cap_internal.chain_link should hold. The role is n if the alert names the node, o if it is
-- the alert's own, and g for a guess, such as a word of a garbled reference.
CREATE OR REPLACE VIEW cap_internal.wanted_link AS
SELECT a.cap_alert_id, l.node, l.role::"char" AS role
FROM cap.cap_alert a CROSS JOIN LATERAL (SELECT coalesce(a.shared_key, a.message_key) AS key) own
CROSS JOIN LATERAL (
    SELECT named.node, 'n' FROM cap.reference r CROSS JOIN LATERAL (VALUES
        (cap_internal.identity_node(r.message_key, r.sent)),
        (CASE WHEN NOT r.is_exact THEN r.message_key END)) AS named (node)
    WHERE r.cap_alert_id = a.cap_alert_id AND named.node IS NOT NULL
      AND (r.from_parameter OR a.msg_type_code IN ('Update', 'Cancel'))
    UNION
    SELECT r.message_key, CASE WHEN r.is_shared THEN 'n' ELSE 'g' END FROM cap.implied_reference r
    WHERE r.cap_alert_id = a.cap_alert_id AND (r.is_shared OR EXISTS (
        SELECT FROM cap_internal.with_key(r.message_key) OFFSET 0))
    UNION
    SELECT v.node, 'n' FROM cap_internal.vtec_node v WHERE v.cap_alert_id = a.cap_alert_id
    UNION
    SELECT cap_internal.identity_node(own.key, a.sent), 'o' WHERE EXISTS (
        SELECT FROM cap_internal.link k WHERE k.is_exact
          AND k.refer_to_cap_alert_id = cap_internal.referred_as(a.cap_alert_id, a.shared_key, a.sent)
        OFFSET 0)
    UNION
    SELECT cap_internal.identity_node(batch.message_key, a.sent), 'o'
    FROM cap_internal.batch_key(a.sender_identifier, a.identifier) AS batch (message_key)
    WHERE EXISTS (
        SELECT FROM cap_internal.batch_ending r
        WHERE (r.message_key, r.sent) = (batch.message_key, a.sent) OFFSET 0)
    UNION
    SELECT own.key, 'o' WHERE EXISTS (
        SELECT FROM cap_internal.link k WHERE k.message_key = own.key AND NOT k.is_exact
        UNION ALL
        SELECT FROM cap.implied_reference r WHERE r.message_key = own.key)
) AS l (node, role);

-- Union-find. Items that share a node get the same root.
CREATE OR REPLACE FUNCTION cap_internal.components(items bigint[], nodes uuid[])
RETURNS TABLE (item bigint, root integer) LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    distinct_items bigint[] := ARRAY(SELECT DISTINCT unnest(items) ORDER BY 1);
    parent integer[] := ARRAY(SELECT generate_series(1, cardinality(distinct_items)));
    one integer;
    other integer;
BEGIN
    FOR one, other IN
        SELECT * FROM (
            SELECT place, min(place) OVER (PARTITION BY node) AS first FROM (
                SELECT dense_rank() OVER (ORDER BY given.item) AS place, given.node
                FROM unnest(items, nodes) AS given (item, node)) AS numbered
            WHERE node IS NOT NULL) AS pair
        WHERE place <> first
    LOOP
        WHILE parent[one] <> one LOOP
            parent[one] := parent[parent[one]];
            one := parent[one];
        END LOOP;
        WHILE parent[other] <> other LOOP
            parent[other] := parent[parent[other]];
            other := parent[other];
        END LOOP;
        parent[greatest(one, other)] := least(one, other);
    END LOOP;
    -- A parent always has the lower place, so one pass leads each to its root.
    FOR place IN 1 .. cardinality(parent) LOOP
        parent[place] := parent[parent[place]];
    END LOOP;
    RETURN QUERY SELECT * FROM unnest(distinct_items, parent);
END $$;

-- Bring the VTEC events of these alerts up to date. Gives the other alerts whose year may change.
CREATE OR REPLACE FUNCTION cap_internal.refresh_vtec_events(ids bigint[]) RETURNS bigint[]
LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off
SET plan_cache_mode = force_generic_plan SET join_collapse_limit = 1 AS $$
DECLARE
    changed cap_internal.vtec_event[];
BEGIN
    WITH gone AS (DELETE FROM cap_internal.vtec_event v WHERE cap_alert_id = ANY (ids) RETURNING v)
    SELECT ARRAY(TABLE gone) INTO changed;
    WITH made AS (
        INSERT INTO cap_internal.vtec_event AS v
        SELECT * FROM cap_internal.wanted_vtec_event WHERE cap_alert_id = ANY (ids) RETURNING v)
    SELECT changed || ARRAY(TABLE made) INTO changed;
    RETURN ARRAY(
        SELECT later.cap_alert_id FROM (
            SELECT event_key, sent FROM unnest(changed) WHERE is_new
            UNION
            SELECT event_key, date_trunc('year', sent + interval '744 hours', 'UTC')
            FROM unnest(changed) WHERE extract(month FROM sent AT TIME ZONE 'UTC') = 12
        ) AS since CROSS JOIN LATERAL (
            SELECT v.cap_alert_id FROM cap_internal.vtec_event v
            WHERE v.event_key = since.event_key AND v.sent >= since.sent
              AND v.sent < date_trunc('year', since.sent, 'UTC') + interval '2880 hours'
            OFFSET 0) AS later);
END $$;

-- Make the links of these alerts what they should be. Gives those that were added, and for each
-- node that gained one, a link that it had before: all those are in one chain, so one will do.
-- `cut` has the alerts whose chains may have fallen apart.
CREATE OR REPLACE FUNCTION cap_internal.refresh_links(
    ids bigint[], OUT joining cap_internal.chain_link[], OUT cut bigint[])
LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off
SET plan_cache_mode = force_generic_plan SET join_collapse_limit = 1 SET enable_memoize = off AS $$
DECLARE
    added cap_internal.chain_link[];
    lost cap_internal.chain_link[];
BEGIN
    SELECT array_agg(link) FILTER (WHERE is_wanted), array_agg(link) FILTER (WHERE NOT is_wanted)
    INTO added, lost FROM (
        SELECT (cap_alert_id, node, role)::cap_internal.chain_link AS link,
            bool_or(is_wanted) AS is_wanted
        FROM (
            SELECT *, true AS is_wanted FROM cap_internal.wanted_link WHERE cap_alert_id = ANY (ids)
            UNION ALL
            SELECT *, false FROM cap_internal.chain_link WHERE cap_alert_id = ANY (ids)) AS either
        GROUP BY cap_alert_id, node, role HAVING count(*) = 1) AS differing;
    DELETE FROM cap_internal.chain_link l USING unnest(lost) x
    WHERE (l.cap_alert_id, l.node, l.role) = (x.cap_alert_id, x.node, x.role);
    joining := added || ARRAY(
        SELECT old.l FROM (SELECT DISTINCT node FROM unnest(added)) AS gaining CROSS JOIN LATERAL (
            SELECT l FROM cap_internal.chain_link l WHERE l.node = gaining.node LIMIT 1) AS old);
    INSERT INTO cap_internal.chain_link SELECT * FROM unnest(added);
    -- A lost link cuts nothing if all who shared its node still share another. That is so whenever
    -- a message arrives after one that names it.
    cut := ARRAY(
        SELECT unnest(sharing.ids) FROM (
            SELECT node, array_agg(cap_alert_id) AS ids FROM unnest(lost) GROUP BY node) AS losing
        CROSS JOIN LATERAL (
            SELECT ARRAY(
                SELECT unnest(losing.ids)
                UNION SELECT cap_alert_id FROM cap_internal.chain_link WHERE node = losing.node) AS ids
            OFFSET 0) AS sharing
        WHERE cardinality(sharing.ids) > 1 AND NOT EXISTS (
            SELECT FROM cap_internal.chain_link l WHERE l.cap_alert_id = ANY (sharing.ids)
            GROUP BY l.node HAVING count(DISTINCT l.cap_alert_id) = cardinality(sharing.ids)));
    -- Its scope may see the loss, so the chain is looked at even if it holds together.
    joining := joining || ARRAY(
        SELECT (cap_alert_id, NULL, NULL)::cap_internal.chain_link FROM unnest(lost));
END $$;

-- Work out scope_chain_id in those of these chains that have several scopes.
CREATE OR REPLACE PROCEDURE cap_internal.split_by_scope(chain_ids bigint[]) LANGUAGE plpgsql
SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off AS $$
DECLARE
    mixed bigint[] := ARRAY(
        SELECT id FROM unnest(chain_ids) AS id
        WHERE (SELECT min(scope) <> max(scope) FROM cap_internal.chain_member WHERE chain_id = id));
    items bigint[];
    nodes uuid[];
BEGIN
    IF cardinality(mixed) = 0 THEN
        RETURN;
    END IF;
    -- A node joins only what the messages of one scope would join by themselves.
    SELECT array_agg(cap_alert_id), array_agg(CASE WHEN 'n' = ANY (roles) OR roles @> '{g,o}'
        THEN cap_internal.message_key(scope, node::text) END)
    INTO items, nodes FROM (
        SELECT m.cap_alert_id, m.scope, l.node,
            array_agg(l.role) OVER (PARTITION BY m.scope, coalesce(
                l.node::text, m.cap_alert_id::text)) AS roles
        FROM cap_internal.chain_member m LEFT JOIN cap_internal.chain_link l USING (cap_alert_id)
        WHERE m.chain_id = ANY (mixed)) AS linked;
    UPDATE cap_internal.chain_member m SET scope_chain_id = part.head FROM (
        SELECT c.item, first_value(c.item) OVER (
            PARTITION BY c.root ORDER BY k.sent, k.tiebreak, c.item) AS head
        FROM cap_internal.components(items, nodes) c
        JOIN cap_internal.chain_member k ON k.cap_alert_id = c.item) AS part
    WHERE m.cap_alert_id = part.item AND m.scope_chain_id <> part.head;
END $$;

-- Have the chains follow a change to these alerts, which may have been deleted. `others` are the
-- alerts that they name or named.
CREATE OR REPLACE PROCEDURE cap_internal.rechain(ids bigint[], others bigint[])
LANGUAGE plpgsql SET search_path FROM CURRENT SET jit = off SET enable_seqscan = off
SET plan_cache_mode = force_generic_plan SET join_collapse_limit = 1 SET enable_memoize = off AS $$
DECLARE
    altered bigint[];
    links record;
    items bigint[];
    nodes uuid[];
    heads bigint[];
    moved bigint[];
BEGIN
    -- Those that are gone, or have another identity, type or scope.
    altered := ARRAY(
        SELECT m.cap_alert_id FROM cap_internal.chain_member m
        WHERE m.cap_alert_id = ANY (ids) AND NOT EXISTS (
            SELECT FROM cap.cap_alert a
            WHERE (a.cap_alert_id, a.sent) = (m.cap_alert_id, m.sent)
              AND cap_internal.tiebreak(a.msg_type_code, a.message_key) = m.tiebreak
              AND cap_internal.scope(a.scope_code) = m.scope
            OFFSET 0));
    others := others || cap_internal.refresh_vtec_events(ids);
    ids := ARRAY(
        SELECT unnest(ids || others)
        UNION SELECT cap_alert_id FROM cap.reference WHERE refer_to_cap_alert_id = ANY (ids)
        UNION SELECT cap_alert_id FROM cap.implied_reference
        WHERE NOT is_shared AND message_key = ANY (ARRAY(
            SELECT coalesce(shared_key, message_key) FROM cap.cap_alert WHERE cap_alert_id = ANY (ids)))
        UNION SELECT cap_alert_id FROM cap_internal.chain_link WHERE node = ANY (ARRAY(
            SELECT node FROM cap_internal.chain_link WHERE cap_alert_id = ANY (altered))));
    links := cap_internal.refresh_links(ids);

    -- A chain that may have fallen apart is put together again from its single messages.
    WITH gone AS (
        DELETE FROM cap_internal.chain_member WHERE chain_id = ANY (ARRAY(
            SELECT chain_id FROM cap_internal.chain_member
            WHERE cap_alert_id = ANY (altered || links.cut)))
        RETURNING cap_alert_id)
    SELECT ARRAY(TABLE gone) INTO moved;

    -- Each item is a whole chain, by its id, or an alert that is in none.
    SELECT array_agg(coalesce(m.chain_id, l.cap_alert_id)), array_agg(l.node) INTO items, nodes
    FROM (
        SELECT cap_alert_id, node FROM unnest(links.joining)
        UNION ALL
        SELECT cap_alert_id, node FROM cap_internal.chain_link WHERE cap_alert_id = ANY (moved)
        UNION ALL
        SELECT unnest(ids || moved), NULL
    ) AS l LEFT JOIN LATERAL (
        SELECT chain_id FROM cap_internal.chain_member m WHERE m.cap_alert_id = l.cap_alert_id
        OFFSET 0) m ON true;

    WITH headed AS MATERIALIZED (
        SELECT c.item, a.*,
            first_value(c.item) OVER (PARTITION BY c.root ORDER BY a.sent, a.tiebreak, c.item) AS head
        FROM cap_internal.components(items, nodes) c CROSS JOIN LATERAL (
            SELECT sent, cap_internal.tiebreak(msg_type_code, message_key) AS tiebreak,
                cap_internal.scope(scope_code) AS scope
            FROM cap.cap_alert WHERE cap_alert_id = c.item OFFSET 0) a
    ), merged AS (
        UPDATE cap_internal.chain_member m SET chain_id = h.head, scope_chain_id = h.head
        FROM headed h WHERE m.chain_id = h.item AND h.item <> h.head RETURNING m.cap_alert_id
    ), joined AS (
        INSERT INTO cap_internal.chain_member
        SELECT item, head, head, sent, tiebreak, scope FROM headed ON CONFLICT DO NOTHING
    )
    SELECT ARRAY(SELECT DISTINCT head FROM headed), moved || ARRAY(TABLE merged) INTO heads, moved;
    CALL cap_internal.split_by_scope(heads);

    -- Layers show the chain's id, so an old message can change those of the present.
    PERFORM pg_notify('capstore', cap_internal.tense(max(ends_at)))
    FROM cap.feature WHERE cap_alert_id = ANY (moved) HAVING count(*) > 0;
END $$;

-- For prune. References to these alerts stay as they are, so only the chains have to follow.
CREATE OR REPLACE PROCEDURE cap_internal.prune_alerts(ids bigint[]) LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM cap.cap_alert WHERE cap_alert_id = ANY (ids);
    CALL cap_internal.rechain(ids, '{}');
END $$;
