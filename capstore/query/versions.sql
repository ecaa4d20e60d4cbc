-- name: store
-- It changes with each edit in plain SQL. Another database could have the same ids and xmins.
SELECT hashtextextended(concat_ws(' ', pg_postmaster_start_time(),
    (SELECT oid FROM pg_database WHERE datname = current_database()), 'cap.feature'::regclass::oid,
    (SELECT string_agg(transaction_id::text, ' ' ORDER BY transaction_id) FROM cap_internal.edit)
), 0)

-- name: of_feature
hash_record_extended(ROW(f.xmin, a.xmin, {state}), hashint8extended(f.feature_id, 0))

-- name: of_alert
-- The 0 brings the seed in where the others are null.
f.features # hash_record_extended(ROW(0, {chain_id}, (
    SELECT bit_xor(hash_record_extended(ROW(e.xmin), e.event_location_id))
    FROM cap.event_location e WHERE e.cap_alert_id = f.cap_alert_id)), %(seed)s::bigint)

-- name: versions
SELECT cap_alert_id, {of_alert}, ranks FROM (
    SELECT f.cap_alert_id, a.sent, a.message_key, bit_xor({of_feature}) AS features,
        bit_or(1 << {rank}) AS ranks, {first} AS first
    {source} WHERE {where} GROUP BY 1, 2, 3
    ORDER BY first, a.sent {direction}, a.message_key LIMIT %(most)s
) AS f
ORDER BY first, sent {direction}, message_key

-- name: severity_of_lead
-- Lowest for the most severe. The match that speaks for an alert is first by state, then by severity.
mod(min(8 * cap_internal.state_rank({state}) + 4 - cap_internal.severity_rank(i.severity_code)), 8)
