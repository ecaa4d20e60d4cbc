-- name: sizes
SELECT cap_alert_id, octet_length(content) FROM cap.source_document
WHERE cap_alert_id = ANY (%(ids)s)

-- name: documents
SELECT d.cap_alert_id, d.source, d.content, d.sha256, d.assumed_zone,
    replace(coalesce(a.shared_key, a.message_key)::text, '-', ''), a.sent
FROM cap.source_document d JOIN cap.cap_alert a USING (cap_alert_id)
WHERE d.cap_alert_id = ANY (%(ids)s)

-- name: findings
SELECT cap_alert_id, code, path, line FROM cap.finding
WHERE cap_alert_id = ANY (%(ids)s) ORDER BY cap_alert_id, finding_id

-- name: drop_findings
DELETE FROM cap.finding WHERE cap_alert_id = ANY (%(ids)s)

-- name: add_finding
INSERT INTO cap.finding (cap_alert_id, finding_id, code, level, path, line, message)
VALUES (%s, %s, %s, %s, %s, %s, %s)

-- name: unlink
-- An alert that is now read under another identity is no longer what references named.
UPDATE cap.reference SET is_exact = false WHERE refer_to_cap_alert_id = ANY (%(ids)s)
