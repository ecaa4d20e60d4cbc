-- An alert that lacks its required scope, but says whom it is for, is not Public.
WITH settled AS (
    UPDATE cap.cap_alert a
    SET scope_code = CASE WHEN restriction <> '' THEN 'Restricted' ELSE 'Private' END
    WHERE scope_code IS NULL AND cap_version >= '1.1' AND (
        restriction <> '' OR EXISTS (SELECT FROM cap.cap_address WHERE cap_alert_id = a.cap_alert_id))
    RETURNING cap_alert_id
)
INSERT INTO cap_internal.stale (cap_alert_id, findings) SELECT cap_alert_id, true FROM settled
ON CONFLICT (cap_alert_id) DO UPDATE SET findings = true;
