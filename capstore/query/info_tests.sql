-- name: passing
-- OFFSET 0 and MATERIALIZED keep the planner from working anything out again for each row.
f.feature_id IN (
    WITH passed AS MATERIALIZED (
        SELECT f.feature_id FROM (
            SELECT f.cap_alert_id, f.info_id, f.feature_ids, f.area_ids, {values}
            FROM (
                SELECT f.cap_alert_id, f.info_id, f.hazards,
                    array_agg(f.feature_id) AS feature_ids, array_agg(f.area_id) AS area_ids
                FROM cap.feature f JOIN cap.cap_alert a USING (cap_alert_id)
                LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
                WHERE {among} GROUP BY 1, 2, 3
            ) AS f LEFT JOIN cap.alert_info i USING (cap_alert_id, info_id)
            OFFSET 0
        ) AS info CROSS JOIN LATERAL (
            SELECT info.cap_alert_id, info.info_id, unnest(info.feature_ids) AS feature_id,
                unnest(info.area_ids) AS area_id
        ) AS f
        WHERE {tests})
    SELECT feature_id FROM passed)
