-- From CAP 1.1 on, an alert with no scope but a restriction or addresses is not Public.
-- capstore/cap/from_xml.py sees to that when it reads one, and these do after an edit in SQL.

CREATE OR REPLACE FUNCTION cap_internal.settle_scope() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    NEW.scope_code := CASE
        WHEN NEW.restriction <> '' THEN 'Restricted'
        WHEN EXISTS (SELECT FROM cap.cap_address WHERE cap_alert_id = NEW.cap_alert_id) THEN 'Private'
    END;
    RETURN NEW;
END $$;

-- Setting the column to what it is fires settle_scope, and the triggers that follow a scope.
CREATE OR REPLACE FUNCTION cap_internal.revisit_scope() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE cap.cap_alert SET scope_code = NULL
    WHERE cap_alert_id = NEW.cap_alert_id AND scope_code IS NULL;
    RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER settle_scope BEFORE INSERT OR UPDATE ON cap.cap_alert FOR EACH ROW
WHEN (NEW.scope_code IS NULL AND NEW.cap_version >= '1.1' AND cap_internal.is_by_hand())
EXECUTE FUNCTION cap_internal.settle_scope();

CREATE OR REPLACE TRIGGER revisit_scope AFTER INSERT OR UPDATE ON cap.cap_address
FOR EACH ROW WHEN (cap_internal.is_by_hand()) EXECUTE FUNCTION cap_internal.revisit_scope();
