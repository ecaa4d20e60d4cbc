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
    {rank} AS rank, {of_feature} AS version
{source} WHERE {way}

-- name: chosen
-- The alerts to list and their versions, each with the number of all, and of all that are in force.
WITH alert AS MATERIALIZED (
    SELECT cap_alert_id, sent, message_key, bool_or(in_force) AS in_force, max(rank) AS rank,
        bit_xor(version) AS features
    FROM ({candidates}) AS candidate GROUP BY cap_alert_id, sent, message_key
)
SELECT cap_alert_id, {of_alert}, (SELECT count(*) FROM alert),
    (SELECT count(*) FROM alert WHERE in_force)
FROM (SELECT * FROM alert ORDER BY {order} sent DESC, message_key LIMIT %(most)s) AS f
ORDER BY sent DESC, message_key

-- name: matches
SELECT {match}, f.end_state
{source}
WHERE f.cap_alert_id = ANY (%(chosen)s::bigint[]) AND CASE WHEN {ways} THEN true END
ORDER BY a.sent DESC, a.message_key, f.info_id, f.area_id

-- name: histogram
-- An alert counts once in each bin that it was in force in, by its highest rank there.
-- Alerts with the same runs of bins are counted together, before those are spelt out.
WITH alike AS (
    SELECT row_number() OVER () AS kind, runs, count(*) AS alerts FROM (
        SELECT array_agg(DISTINCT ARRAY[
            {rank},
            greatest(0, floor(date_part('epoch', f.starts_at - %(since)s) / %(step)s))::int,
            least(%(bins)s, ceil(date_part('epoch', f.ends_at - %(since)s) / %(step)s))::int]) AS runs
        {source} WHERE {where} AND f.period && tstzrange(%(since)s, %(until)s)
        GROUP BY f.cap_alert_id
    ) AS alert GROUP BY runs
)
SELECT bin, rank, sum(alerts)::bigint FROM (
    SELECT bin, alerts, max(runs[run][1]) AS rank
    FROM alike, generate_subscripts(runs, 1) AS run,
        generate_series(runs[run][2], runs[run][3] - 1) AS bin
    GROUP BY bin, kind, alerts
) AS counted GROUP BY bin, rank

-- name: count_by
SELECT rank, count(*) FROM (
    SELECT max({rank}) AS rank
    {source} WHERE {where} GROUP BY f.cap_alert_id
) AS alert GROUP BY rank
