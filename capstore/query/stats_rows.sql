-- name: rows
-- The period of each feature, and its keys. One that is not to count ends as it starts.
SELECT chain_id, cap_alert_id, sent, starts_at, ends_at, footprint_id{names} FROM (
    SELECT coalesce(member.{chain}, f.cap_alert_id) AS chain_id, f.cap_alert_id,
        floor(date_part('epoch', greatest('0002-01-01Z', least(a.sent, '9998-01-01Z'))))::bigint
            AS sent,
        date_part('epoch', so_far.starts_at)::bigint AS starts_at,
        date_part('epoch', CASE WHEN %(any_status)s OR a.status_code = 'Actual'
            THEN so_far.ends_at ELSE so_far.starts_at END)::bigint AS ends_at,
        {footprint} AS footprint_id, {is_wanted} AS is_wanted{keys}
    {source}
    LEFT JOIN cap_internal.chain_member member USING (cap_alert_id)
    CROSS JOIN LATERAL cap_internal.time_so_far(f.starts_at, f.ends_at) so_far
    WHERE {where}
) AS matched
WHERE is_wanted

-- name: geocodes
(SELECT string_agg(l.geo_code_id::text, ' ') FROM cap.area_geo_code l
 WHERE (l.cap_alert_id, l.info_id, l.area_id) = (f.cap_alert_id, f.info_id, f.area_id))

-- name: area_desc
CASE WHEN {in_one_language} THEN (
    SELECT r.area_desc FROM cap.area r
    WHERE (r.cap_alert_id, r.info_id, r.area_id) = (f.cap_alert_id, f.info_id, f.area_id)) END

-- name: in_one_language
-- The preferred one, or else the alert's first. Otherwise each translation would be an event.
lower(coalesce(i.language, 'en-US')) = first_value(lower(coalesce(i.language, 'en-US'))) OVER (
    PARTITION BY f.cap_alert_id ORDER BY {rank}, f.info_id)

-- name: codes
-- Each geocode with its scheme, its text, and the name that its boundary has.
SELECT geo_code_id::text, k.scheme, g.code_type || '=' || g.code_value, (
    SELECT b.name FROM cap.boundary b WHERE (b.scheme, b.code) = (k.scheme, k.code)
    ORDER BY b.name IS NULL, b.valid_from DESC LIMIT 1)
FROM cap.geo_code g JOIN cap_internal.geo_code_key k USING (geo_code_id)
WHERE geo_code_id = ANY (%s::bigint[])

-- name: lead_times
SELECT coalesce((
    SELECT date_part('epoch', lead_time) FROM cap_internal.opening
    WHERE cap_alert_id = id AND (%s OR status = 'Actual')), 'NaN')
FROM unnest(%s::bigint[]) WITH ORDINALITY AS chain (id, place) ORDER BY place

-- name: peaks
-- What each chain's selected warnings were about.
SELECT coalesce(member.{chain}, f.cap_alert_id),
    (array_agg(f.level ORDER BY f.end_state IN ('notice', 'all_clear'),
        cap_internal.level_rank(f.level) DESC))[1],
    array_agg(DISTINCT hazard)
{source}
LEFT JOIN cap_internal.chain_member member USING (cap_alert_id), unnest(f.hazards) AS hazard
WHERE {where} AND f.info_id IS NOT NULL GROUP BY 1 ORDER BY 1

-- name: unplaced
-- The areas of warnings that have no place, and that have only a part. Translations count once.
SELECT coalesce(sum(unplaced), 0)::bigint, coalesce(sum(partly), 0)::bigint FROM (
    SELECT max(unplaced) AS unplaced, max(partly) AS partly FROM (
        SELECT f.cap_alert_id, count(*) FILTER (WHERE {unplaced}) AS unplaced,
            count(*) FILTER (WHERE NOT {unplaced}) AS partly
        {source}
        WHERE {where} AND {uncertain} AND f.info_id IS NOT NULL
          AND f.end_state NOT IN ('notice', 'all_clear')
        GROUP BY f.cap_alert_id, lower(coalesce(i.language, 'en-US'))) AS by_language
    GROUP BY cap_alert_id) AS by_alert

-- name: stored
SELECT count(*) FROM cap.cap_alert
