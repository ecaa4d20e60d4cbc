-- name: rows
-- The peak's message and the surface, then the fields of ChainRow. Surfaces are made after the
-- sort, which OFFSET 0 sees to. Placeholder dates are held to years that Python can represent.
SELECT peak_alert_id, ST_AsBinary({surface}), chain_id, sender, identifier, status, messages,
    greatest('0002-01-01Z', least(issued_at, '9999-01-01Z')),
    CASE WHEN onset BETWEEN '0002-01-01Z' AND '9999-01-01Z' THEN onset END, starts_at, ends_at,
    cap_internal.chain_state(issued_at, in_force, pending, end_state, %(at)s),
    array_to_string(hazards, ' | '), level, severity,
    round(extract(epoch FROM lead_time) / 3600, 4)::float8
FROM (
    SELECT * FROM cap_internal.chain_row
    WHERE is_whole = %(sees_all)s AND chain_id = ANY (ARRAY(
        SELECT DISTINCT m.{chain} {source} JOIN cap_internal.chain_member m USING (cap_alert_id)
        WHERE {where}))
    ORDER BY {rank} {direction}, issued_at {direction},
        sender COLLATE "C", identifier COLLATE "C"
    OFFSET 0) AS sorted
