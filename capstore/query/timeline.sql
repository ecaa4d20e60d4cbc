-- name: search
-- OFFSET 0 has each alert's text read once, and not for each of its areas.
SELECT cap_alert_id FROM (
    SELECT DISTINCT f.cap_alert_id, a.identifier, a.sender_identifier, a.note
    {source} WHERE {where} OFFSET 0
) AS a
WHERE concat_ws(' ', a.identifier, a.sender_identifier, a.note,
    (SELECT string_agg(concat_ws(' ', x.event, x.headline, x.description, x.sender_name), ' ')
     FROM cap.alert_info x WHERE x.cap_alert_id = a.cap_alert_id),
    (SELECT string_agg(DISTINCT x.area_desc COLLATE "C", ' ') COLLATE "default"
     FROM cap.area x WHERE x.cap_alert_id = a.cap_alert_id)
) ~ ALL (%(patterns)s::text[])

-- name: found
-- The CASE leaves the choice of an index to the time and the place.
CASE WHEN f.cap_alert_id = ANY ({}::bigint[]) THEN true END

-- name: sent
WITH sent AS NOT MATERIALIZED (
    SELECT a.sent FROM cap.cap_alert a WHERE {visible} AND a.sent BETWEEN '1970-01-01Z' AND %(at)s
)
SELECT (SELECT sent FROM sent ORDER BY sent LIMIT 1),
    (SELECT sent FROM sent ORDER BY sent DESC LIMIT 1),
    (SELECT sent FROM sent ORDER BY sent DESC OFFSET %(quick)s LIMIT 1)

-- name: box
SELECT ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box) FROM (
    SELECT ST_Extent(f.bbox) AS box FROM cap.feature f WHERE f.cap_alert_id = ANY (ARRAY(
        SELECT a.cap_alert_id FROM cap.cap_alert a WHERE {visible}
        ORDER BY a.sent DESC, a.message_key LIMIT 300))
) AS extent

-- name: last
SELECT max(f.ends_at) {source}
WHERE {where} AND f.period && tstzrange(%(since)s, NULL)
  AND (f.starts_at <= %(at)s OR a.sent <= %(at)s)

-- name: in_force_in_span
{where} AND f.period && tstzrange(%(since)s, %(until)s)

-- name: never_in_force
-- The CASE keeps a place from the index, which would give all that was ever there.
CASE WHEN {where} THEN true END AND isempty(f.period) AND f.cap_alert_id = ANY (ARRAY(
    SELECT m.cap_alert_id FROM cap.cap_alert m WHERE m.sent >= %(since)s AND m.sent < %(until)s))

-- name: count
SELECT count(DISTINCT f.cap_alert_id) {source} WHERE {where}

-- name: candidates
SELECT f.cap_alert_id, a.sent, a.message_key, f.period @> %(at)s AS in_force,
    {rank} AS rank
{source} WHERE {way}

-- name: chosen
-- The alerts to list, each with the number of all, and of all that are in force.
SELECT cap_alert_id, count(*) OVER (), count(*) FILTER (WHERE in_force) OVER ()
FROM (
    SELECT cap_alert_id, sent, message_key, bool_or(in_force) AS in_force, max(rank) AS rank
    FROM ({candidates}) AS candidate GROUP BY cap_alert_id, sent, message_key
) AS alert
ORDER BY {order} sent DESC, message_key LIMIT %(most)s

-- name: matches
-- A row's xmin changes with the row, so a revised text shows without being read.
SELECT {match}, f.end_state, a.xmin::text, i.xmin::text
{source}
WHERE f.cap_alert_id = ANY (%(chosen)s::bigint[]) AND CASE WHEN {ways} THEN true END
ORDER BY a.sent DESC, a.message_key, f.info_id, f.area_id

-- name: histogram
-- An alert counts once in each bin that it was in force in, by its highest rank there.
SELECT bin, rank, count(*) FROM (
    SELECT bin, max(rank) AS rank FROM (
        SELECT DISTINCT f.cap_alert_id, {rank} AS rank,
            greatest(0, floor(date_part('epoch', f.starts_at - %(since)s) / %(step)s))::int AS first,
            least(%(bins)s, ceil(date_part('epoch', f.ends_at - %(since)s) / %(step)s))::int AS after
        {source} WHERE {where} AND f.period && tstzrange(%(since)s, %(until)s)
    ) AS run CROSS JOIN generate_series(first, after - 1) AS bin
    GROUP BY bin, cap_alert_id
) AS alert GROUP BY bin, rank

-- name: count_by
SELECT rank, count(*) FROM (
    SELECT max({rank}) AS rank
    {source} WHERE {where} GROUP BY f.cap_alert_id
) AS alert GROUP BY rank
