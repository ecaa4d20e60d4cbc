-- name: mark_senders
INSERT INTO cap_internal.stale (cap_alert_id)
SELECT cap_alert_id FROM cap.cap_alert WHERE cap_internal.fits(sender_identifier, %(pattern)s)
ON CONFLICT DO NOTHING

-- name: mark_places
INSERT INTO cap_internal.stale (cap_alert_id, place)
SELECT cap_alert_id, true FROM cap.cap_alert
WHERE cap_internal.fits(sender_identifier, %(pattern)s) AND cap_alert_id IN (
    SELECT cap_alert_id FROM cap.cap_alert WHERE %(all)s
    UNION ALL
    SELECT cap_alert_id FROM cap.area_geo_code JOIN cap.geo_code USING (geo_code_id)
    WHERE left(upper(code_type), 100) = ANY (%(geocodes)s::text[])
    UNION ALL
    SELECT cap_alert_id FROM cap.feature
    WHERE %(by_codes)s AND placed_by IS DISTINCT FROM 'shapes' AND area_id IS NOT NULL
      AND EXISTS (SELECT FROM cap.boundary))
ON CONFLICT (cap_alert_id) DO UPDATE SET place = true

-- name: mark_all_places
INSERT INTO cap_internal.stale (cap_alert_id, place) SELECT cap_alert_id, true FROM cap.cap_alert
ON CONFLICT (cap_alert_id) DO UPDATE SET place = true
