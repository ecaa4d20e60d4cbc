-- name: anchors
SELECT trust_id, sender_pattern, fingerprint, subject, der FROM cap.trust ORDER BY trust_id

-- name: add_signer
INSERT INTO cap.signer (signer_digest, keys, intermediates) VALUES (%s, %b, %b) ON CONFLICT DO NOTHING

-- name: forget
DELETE FROM cap.signature WHERE cap_alert_id = ANY (%(ids)s)

-- name: add
INSERT INTO cap.signature (cap_alert_id, verdict, detail, signer_digest) VALUES (%s, %s, %s, %s)

-- name: mark_unchecked
-- A quick look, for alerts from before signatures were checked. A wide encoding hides the name.
INSERT INTO cap.signature (cap_alert_id, verdict, detail)
SELECT cap_alert_id, 'unchecked', 'it has not been checked yet. Run: capstore rebuild'
FROM cap.source_document
WHERE cap_alert_id = ANY (%(ids)s) AND (
    position('xmldsig#' IN content) > 0
    OR position('\x00' IN substring(content FOR 4)) > 0
        AND position('\x78006d006c006400730069006700' IN content) > 0)
ON CONFLICT DO NOTHING

-- name: unchecked
SELECT cap_alert_id FROM cap.signature WHERE cap_alert_id = ANY (%(ids)s) AND verdict = 'unchecked'

-- name: document
SELECT sender_identifier, content FROM cap.source_document JOIN cap.cap_alert USING (cap_alert_id)
WHERE cap_alert_id = %s

-- name: trust
INSERT INTO cap.trust (sender_pattern, fingerprint, subject, der) VALUES (%s, %s, %s, %b)
ON CONFLICT DO NOTHING

-- name: distrust
DELETE FROM cap.trust WHERE trust_id = ANY (%s) RETURNING trust_id

-- name: signers
SELECT used.*, keys, intermediates FROM (
    SELECT DISTINCT sender_identifier, signer_digest
    FROM cap.signature JOIN cap.cap_alert USING (cap_alert_id)
) AS used JOIN cap.signer USING (signer_digest)

-- name: set_verdicts
UPDATE cap.signature s SET verdict = given.verdict
FROM cap.cap_alert a, unnest(%s::text[], %s::uuid[], %s::text[]) AS given (sender, digest, verdict)
WHERE a.cap_alert_id = s.cap_alert_id AND s.verdict <> given.verdict
  AND (a.sender_identifier, s.signer_digest) = (given.sender, given.digest)
