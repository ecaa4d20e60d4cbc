-- What the current definitions can't replace in place. The upgrade drops it afterwards.
DROP TRIGGER follow_lifetime ON cap.lifetime;
DROP TRIGGER follow_times ON cap.alert_info;
ALTER VIEW cap_internal.period RENAME TO period_retired;
ALTER VIEW cap_internal.area_row RENAME TO area_row_retired;
ALTER VIEW cap_internal.event_row RENAME TO event_row_retired;
ALTER VIEW cap_internal.public_alert_area RENAME TO public_alert_area_retired;
ALTER VIEW cap_internal.public_alert_point RENAME TO public_alert_point_retired;
ALTER VIEW cap_internal.public_event_point RENAME TO public_event_point_retired;
ALTER VIEW cap_internal.public_event_line RENAME TO public_event_line_retired;
ALTER VIEW cap_internal.public_event_area RENAME TO public_event_area_retired;
ALTER FUNCTION cap_internal.ending RENAME TO ending_retired;
ALTER FUNCTION cap_internal.features_touching RENAME TO features_touching_retired;
ALTER FUNCTION cap_internal.follow_change RENAME TO follow_change_retired;
