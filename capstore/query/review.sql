-- name: boxes
-- Where the selected areas lie: at most one box for each two degrees that its corners lie in.
SELECT min(ST_XMin(part)), min(ST_YMin(part)), max(ST_XMax(part)), max(ST_YMax(part))
FROM (
    SELECT box2d((ST_Dump(unnest(ARRAY[geom, points]::geometry[]))).geom) AS part FROM cap.footprint
    WHERE footprint_id IN (
        SELECT f.footprint_id {source} WHERE {where} AND f.end_state NOT IN ('notice', 'all_clear'))
) AS parts
GROUP BY floor(ST_XMin(part) / 2), floor(ST_XMax(part) / 2),
    floor(ST_YMin(part) / 2), floor(ST_YMax(part) / 2)

-- name: area_names
-- For each shape, by its place in the array, the name of the area that was warned most there.
WITH named AS MATERIALIZED (
    SELECT f.footprint_id, f.level, r.area_desc, {rank} AS rank, count(*) AS times,
        min(f.info_id) AS info_id
    {source} JOIN cap.area r USING (cap_alert_id, info_id, area_id)
    WHERE {where} AND f.footprint_id IS NOT NULL GROUP BY 1, 2, 3, 4
), touching AS MATERIALIZED (
    SELECT place, wanted, footprint_id
    FROM unnest(%(shapes)s::bytea[], %(levels)s::text[]) WITH ORDINALITY AS given (wkb, wanted, place),
        ST_GeomFromWKB(wkb, 4326) AS shape
    JOIN cap.footprint o ON ST_Intersects(o.geom, shape) OR ST_Intersects(o.points, shape)
    WHERE o.footprint_id IN (SELECT footprint_id FROM named)
)
SELECT DISTINCT ON (place) place - 1, area_desc FROM touching JOIN named USING (footprint_id)
WHERE level = coalesce(wanted, level)
GROUP BY place, area_desc
ORDER BY place, min(rank), sum(times) DESC, min(info_id), area_desc COLLATE "C"

-- name: overview
-- The messages that are not Actual, and whether any warning has yet to end.
SELECT count(DISTINCT f.cap_alert_id) FILTER (WHERE a.status_code <> 'Actual'),
    coalesce(bool_or(f.ends_at > now() AND NOT isempty(f.period)), false), now()
{source} WHERE {where}

-- name: largest
-- The first chains by level, and then the first of the others by their number of messages.
WITH sized AS MATERIALIZED (
    SELECT m.{chain} AS chain_id, min(a.sent) AS sent, min(a.identifier COLLATE "C") AS identifier,
        max(cap_internal.level_rank(f.level)) AS level_rank
    {source} JOIN cap_internal.chain_member m USING (cap_alert_id)
    WHERE {where} AND NOT isempty(f.period) AND (%(any_status)s OR a.status_code = 'Actual')
    GROUP BY 1
), counted AS MATERIALIZED (
    SELECT * FROM sized JOIN (
        SELECT {chain} AS chain_id, count(*) AS messages FROM cap_internal.chain_member
        WHERE {chain} IN (SELECT chain_id FROM sized) GROUP BY 1) AS whole USING (chain_id)
), highest AS (
    SELECT chain_id, row_number() OVER (ORDER BY level_rank DESC, messages DESC, sent, identifier)
    FROM counted ORDER BY 2 LIMIT %(most)s
), longest AS (
    SELECT chain_id, row_number() OVER (ORDER BY messages DESC, level_rank DESC, sent, identifier)
    FROM counted WHERE chain_id NOT IN (SELECT chain_id FROM highest) ORDER BY 2 LIMIT %(most)s
)
SELECT chain_id, is_by_level FROM (
    SELECT *, true AS is_by_level FROM highest UNION ALL SELECT *, false FROM longest) AS either
ORDER BY is_by_level DESC, row_number

-- name: chain
-- Its status, and then the first fields of LargeChain. The words are those of its peak.
SELECT c.status, c.identifier, c.sender, words.event, words.areas, c.level, c.messages,
    greatest('0002-01-01Z', least(c.issued_at, '9998-01-01Z')),
    CASE WHEN a.msg_type_code = 'Alert' THEN c.lead_time END,
    least(c.ends_at, '9998-01-01Z'),
    cap_internal.chain_state(c.issued_at, c.in_force, c.pending, c.end_state, now())
FROM cap_internal.chain_row c JOIN cap.cap_alert a ON a.cap_alert_id = c.chain_id
CROSS JOIN LATERAL (
    SELECT i.event, array_remove(array_agg(r.area_desc ORDER BY r.area_id), NULL) AS areas
    FROM cap.feature f JOIN cap.alert_info i USING (cap_alert_id, info_id)
    LEFT JOIN cap.area r USING (cap_alert_id, info_id, area_id)
    WHERE f.cap_alert_id = c.peak_alert_id AND f.level = c.level
    GROUP BY i.cap_alert_id, i.info_id ORDER BY {rank}, i.info_id LIMIT 1) AS words
WHERE c.chain_id = %(chain_id)s AND c.is_whole = %(sees_all)s

-- name: spells
-- For each level of one chain, the lowest first: when it was announced, and when under way.
SELECT level, is_under_way, greatest('0002-01-01Z', least(lower(spell), '9998-01-01Z')),
    least(upper(spell), '9998-01-01Z')
FROM (
    SELECT f.level, part.is_under_way, unnest(range_agg(part.period)) AS spell
    {source} JOIN cap_internal.chain_member m USING (cap_alert_id)
    CROSS JOIN LATERAL (VALUES
        (false, f.pending), (false, f.period), (true, f.period * tstzrange({onset}, NULL))
    ) AS part (is_under_way, period)
    WHERE m.{chain} = %(chain_id)s AND a.status_code = %(status)s AND NOT isempty(part.period)
    GROUP BY 1, 2) AS spells
ORDER BY is_under_way, cap_internal.level_rank(level), 3

-- name: messages
SELECT DISTINCT greatest('0002-01-01Z', least('9998-01-01Z',
    cap_internal.meant(a.sent, a.sent, a.sent_offset, f.period_conventions)))
{source} JOIN cap_internal.chain_member m USING (cap_alert_id)
WHERE m.{chain} = %(chain_id)s ORDER BY 1
