-- name: report
-- At every check, so that a database that can be read but not written is noticed too.
INSERT INTO cap.monitor (config, ignore, findings, checked_at)
VALUES (%(config)s, %(ignore)s, %(findings)s, now())
ON CONFLICT (config) DO UPDATE
SET (ignore, findings, checked_at) = (excluded.ignore, excluded.findings, excluded.checked_at)

-- name: count_tried_jobs
-- Upkeep may take hours over its first turn, and has no say in what is in force.
SELECT count(*) FROM cap.job
WHERE config = %(config)s AND coalesce(last_success, last_error_at) IS NOT NULL
  AND kind NOT IN ('backup', 'prune')

-- name: load
SELECT state FROM cap.monitor_state WHERE monitor_key = %(key)s

-- name: save
INSERT INTO cap.monitor_state (monitor_key, state) VALUES (%(key)s, %(state)s)
ON CONFLICT (monitor_key) DO UPDATE SET state = excluded.state
