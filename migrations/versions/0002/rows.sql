-- Any stored alert may be signed, and some have findings that were worded wrongly or are new.
INSERT INTO cap_internal.stale (cap_alert_id, signature, findings)
SELECT cap_alert_id, true, affected.cap_alert_id IS NOT NULL
FROM cap.cap_alert LEFT JOIN (
    SELECT cap_alert_id FROM cap.finding
    WHERE code IN (
        'time-order', 'reference-missing', 'reference-self', 'reference-other-sender',
        'coordinate-range')
    UNION
    SELECT cap_alert_id FROM cap.cap_alert JOIN cap.source_document USING (cap_alert_id)
    WHERE sent > received_at + interval '1 day'
    UNION
    SELECT cap_alert_id FROM cap.cap_alert JOIN cap.alert_info USING (cap_alert_id)
    WHERE expires = sent
) AS affected USING (cap_alert_id);

INSERT INTO cap_internal.code_use
SELECT geo_code_id, count(DISTINCT cap_alert_id) FROM cap.area_geo_code GROUP BY geo_code_id;
