-- name: areas
-- A drill's watch must see the Actual message that ends its drill.
SELECT {match},
    greatest('0002-01-01Z', least('9999-01-01Z',
        cap_internal.meant(a.sent, a.sent, a.sent_offset, f.period_conventions))) AS meant_sent,
    f.end_state, f.pending IS NOT NULL OR NOT isempty(f.period), coalesce({passes}, false),
    coalesce({uncertain}, false)
{source}
WHERE {among} AND {visible} AND ({status} OR a.status_code = 'Actual')
ORDER BY meant_sent, a.message_key, f.cap_alert_id, f.info_id, f.area_id

-- name: among
f.cap_alert_id = ANY (%(ids)s::bigint[] || ARRAY(
    SELECT m.cap_alert_id
    FROM unnest(%(chains)s::bigint[], %(times)s::timestamptz[]) AS given (chain_id, since)
    JOIN cap_internal.chain_member m
        ON m.{chain} = given.chain_id AND m.sent >= coalesce(given.since, '-infinity')))

-- name: natural_ends
-- An alert with no expires lasts for as long as it is listed. If it runs out all the same, and
-- was not withdrawn, its source has given no list since.
SELECT cap_alert_id, coalesce(info_id, 0), max(lapses_at),
    bool_or(end_state = 'expired' AND lapses_by IS NULL AND listed_at IS NOT NULL)
FROM cap_internal.period WHERE cap_alert_id = ANY (%(ids)s::bigint[]) GROUP BY 1, 2
