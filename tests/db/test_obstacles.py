"""A user's own object that stops an upgrade or a prune is named, with the remedy."""

import pytest

import capstore
from capstore.db import definitions, migrate
from capstore.db.connection import Database
from tests.support.alerts import alert, info
from tests.support.checks import derived, one, sql

OLD = alert("old", info(expires="2001-01-02T00:00:00+00:00"), sent="2001-01-01T00:00:00+00:00")
NOTES = (
    "CREATE TABLE notes (alert bigint {}); INSERT INTO notes SELECT cap_alert_id FROM cap.cap_alert"
)
KEY = "CONSTRAINT my_key REFERENCES cap.cap_alert"
TRIGGER = """CREATE FUNCTION my_check() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {}; END $$;
CREATE TRIGGER my_trigger BEFORE {} FOR EACH {} EXECUTE FUNCTION my_check()"""
DROP_NOTES = "DROP TABLE notes"


@pytest.mark.parametrize(
    ("mine", "words", "remedy"),
    [
        (NOTES.format(KEY), "my_key of public.notes.*ON DELETE CASCADE", DROP_NOTES),
        (NOTES.format(f"{KEY} INITIALLY DEFERRED"), "my_key of public.notes", DROP_NOTES),
        (NOTES.format(f"NOT NULL {KEY} ON DELETE SET NULL"), "Your table public.notes", DROP_NOTES),
        (
            TRIGGER.format("RAISE 'kept by law'", "DELETE ON cap.alert_info", "ROW"),
            "trigger my_trigger on cap.alert_info failed: kept by law",
            None,
        ),
        (
            TRIGGER.format("RETURN NULL", "DELETE ON cap.cap_alert", "ROW"),
            "kept by your trigger my_trigger",
            "DROP TRIGGER my_trigger ON cap.cap_alert",
        ),
    ],
    ids=["key", "deferred key", "not null", "failing trigger", "skipping trigger"],
)
def test_prune_and_delete(store, mine, words, remedy):
    store.ingest(OLD)
    sql(store, mine)
    before = derived(store)
    with pytest.raises(capstore.DatabaseError, match=f"(?s)deleting 0 alerts.*{words}") as raised:
        store.prune("2002-01-01")
    with pytest.raises(capstore.DatabaseError, match=f"(?s){words}"):
        store.delete(capstore.Filters(identifier="old"))
    assert derived(store) == before
    sql(store, remedy or str(raised.value).partition("try again after: ")[2])
    assert store.prune("2002-01-01").alerts == 1


@pytest.mark.parametrize(
    ("mine", "step", "words"),
    [
        (
            "CREATE VIEW my_notes AS SELECT note FROM cap.cap_alert",
            "ALTER TABLE cap.cap_alert ALTER note TYPE varchar",
            'view my_notes depends on column "note".*drop it',
        ),
        (
            "CREATE VIEW my_notes AS SELECT note FROM cap.cap_alert",
            "ALTER TABLE cap.cap_alert DROP note",
            "view my_notes depends on column note.*drop it",
        ),
        (
            "CREATE TABLE my_copies (alert cap.cap_alert)",
            "ALTER TABLE cap.cap_alert ADD new int DEFAULT 1",
            "my_copies.alert.*drop it",
        ),
        (
            "ALTER TABLE cap.feature ADD new int",
            "ALTER TABLE cap.feature ADD new text",
            '"new" of relation "feature".*rename it',
        ),
        (
            TRIGGER.format("PERFORM 1 / 0", "INSERT ON cap.alert_info_severity", "STATEMENT"),
            "",
            "ALTER TABLE cap.alert_info_severity DISABLE TRIGGER my_trigger;",
        ),
    ],
    ids=["view on a changed column", "view on a dropped one", "row type", "name", "trigger"],
)
def test_upgrade(store, monkeypatch, mine, step, words):
    sql(store, mine)
    monkeypatch.setattr(definitions, "apply", lambda connection: connection.execute(step))
    with pytest.raises(capstore.DatabaseError, match=f"(?s)changed nothing.*{words}"):
        migrate.upgrade(Database(store.url))


def test_a_new_view_never_replaces_a_users_own(cluster, release, monkeypatch):
    old = Database(cluster.local.url(cluster.database("template0")))
    release.run("--db", old.url, "db", "upgrade")
    sql(old, "CREATE VIEW cap.new AS SELECT 'mine' AS whose")
    script = f"{definitions.script()} CREATE OR REPLACE VIEW cap.new AS SELECT 'ours' AS whose;"
    monkeypatch.setattr(definitions, "script", lambda: script)
    with pytest.raises(capstore.DatabaseError, match=r"(?s)the name of cap\.new\..*rename it"):
        migrate.upgrade(old)
    assert one(old, "SELECT whose FROM cap.new") == "mine"
