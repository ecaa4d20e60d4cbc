-- ANALYZE finds the words of each row that it samples from these two tables. At the usual 30,000
-- rows that took half of its time in all, again and again during a load. 20 means 6,000 rows.
DO $$
DECLARE
    c record;
BEGIN
    FOR c IN SELECT attrelid::regclass AS owner, attname FROM pg_attribute
        WHERE attrelid IN ('cap.alert_info'::regclass, 'cap.area'::regclass)
          AND attnum > 0 AND NOT attisdropped
    LOOP
        EXECUTE format('ALTER TABLE %s ALTER %I SET STATISTICS 20', c.owner, c.attname);
    END LOOP;
END $$;

ALTER INDEX cap.ix_alert_info_words ALTER 1 SET STATISTICS 20;
ALTER INDEX cap.ix_area_words ALTER 1 SET STATISTICS 20;
