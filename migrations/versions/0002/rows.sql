-- These alerts' findings were worded wrongly, or are new. The upgrade reads their bytes again.
INSERT INTO cap_internal.stale (cap_alert_id, findings)
SELECT cap_alert_id, true FROM (
    SELECT cap_alert_id FROM cap.finding
    WHERE code IN ('time-order', 'reference-missing', 'reference-self', 'reference-other-sender')
    UNION
    SELECT cap_alert_id FROM cap.cap_alert JOIN cap.source_document USING (cap_alert_id)
    WHERE sent > received_at + interval '1 day'
    UNION
    SELECT cap_alert_id FROM cap.cap_alert JOIN cap.alert_info USING (cap_alert_id)
    WHERE expires = sent
) AS affected;
