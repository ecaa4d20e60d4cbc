"""An upgrade derives again what has changed, and only that."""

from dataclasses import replace

import psycopg
import pytest

import capstore
from capstore.conventions.table import CONVENTIONS
from capstore.db import definitions, migrate, version
from capstore.db.connection import Database
from capstore.db.definitions import dependencies, derivations, layers
from tests.support import place_rules
from tests.support.alerts import SQUARE, alert, area, cancel, info, placed, ref
from tests.support.checks import at_point, column, load_boxes, one, sql

QUEUE = "SELECT count(*), count(*) FILTER (WHERE place) FROM cap_internal.stale"
NOTHING, PERIODS, PLACES = (0, 0), (1, 0), (1, 1)


@pytest.fixture
def upgraded(store, monkeypatch):
    """Upgrades a store of one alert to the code as the test has changed it. Gives the queue."""
    store.ingest(placed("a", polygon=SQUARE))
    database, script = Database(store.url), definitions.script

    def upgrade(edit=str):
        monkeypatch.setattr(definitions, "script", lambda: edit(script.__wrapped__()))
        definitions._digest.cache_clear()
        assert not database.do(version.is_current)
        migrate.upgrade(database)
        assert database.do(version.is_current)
        return sql(store, QUEUE)[0]

    yield upgrade
    definitions._digest.cache_clear()


def adding(text):
    return lambda script: f"{script}\n{text}"


@pytest.mark.parametrize(
    ("edit", "queue"),
    [
        (adding("COMMENT ON VIEW cap_internal.period IS 'Reworded; that''s all.';"), NOTHING),
        (adding("CREATE OR REPLACE VIEW cap.new AS SELECT * FROM cap_internal.period;"), NOTHING),
        (lambda script: script.replace("interval '7 days'", "interval  /* */ '7 days'"), NOTHING),
        (lambda script: script.replace("interval '7 days'", "interval '8 days'"), PERIODS),
        (adding("DELETE FROM cap.alert_info_severity WHERE false;"), PERIODS),
    ],
    ids=["comment", "view", "layout", "rule", "unknown statement"],
)
def test_a_change_in_sql(upgraded, edit, queue):
    assert upgraded(edit) == queue


def test_a_new_column_of_a_layer_derives_nothing(upgraded, monkeypatch):
    monkeypatch.setattr(layers, "statements", lambda: ())

    def edit(script):
        end = "\nFROM cap.feature f\nJOIN cap.cap_alert a USING (cap_alert_id)"
        at = script.index(end, script.index("VIEW cap_internal.area_row"))
        return f"{script[:at]}, 1 AS new{script[at:]}"

    assert upgraded(edit) == NOTHING


def test_a_file_of_rules_counts_but_its_comments_do_not(upgraded, store, monkeypatch, tmp_path):
    (tmp_path / "rules.toml").write_text("made = 'up'")
    monkeypatch.setattr(derivations, "_RULE_FOLDERS", (*derivations._RULE_FOLDERS, tmp_path))
    assert upgraded() == PERIODS
    for text, queue in ("# Why.\nmade = 'up'", NOTHING), ("made = 'down'", PERIODS):
        sql(store, "DELETE FROM cap_internal.stale")
        (tmp_path / "rules.toml").write_text(text)
        assert upgraded() == queue


def test_a_change_in_how_rules_are_loaded_derives_periods(upgraded, monkeypatch):
    content = derivations.content
    monkeypatch.setattr(
        derivations,
        "content",
        lambda path: content(path).replace("_UNACCENTED = ", "_UNACCENTED = 1"),
    )
    assert upgraded() == PERIODS


def test_a_changed_rule_of_place_places_stored_alerts_again(upgraded, store, monkeypatch):
    sql(store, "UPDATE cap.feature SET footprint_id = NULL, placed_by = NULL, bbox = NULL")
    monkeypatch.setattr(derivations, "PLACES_VERSION", derivations.PLACES_VERSION + 1)
    assert upgraded() == PLACES
    assert at_point(store, 10.5, 60.5) == []
    capstore.connect(store.url, upgrade=True)
    assert at_point(store, 10.5, 60.5) == ["a"]


def test_a_changed_rule_of_geocodes_places_only_what_goes_by_them(upgraded, store, monkeypatch):
    store.ingest(alert("coded", info(area=area(geocode=("SAMPLE", "A")))))
    load_boxes(store, "SAMPLE", {"A": (10, 60, 11, 61)})
    monkeypatch.setattr(derivations, "GEOCODES_VERSION", derivations.GEOCODES_VERSION + 1)
    upgraded()
    queued = "SELECT identifier FROM cap_internal.stale JOIN cap.cap_alert USING (cap_alert_id)"
    assert column(store, f"{queued} WHERE place") == ["coded"]


def test_a_changed_default_of_place_needs_no_new_version(upgraded, monkeypatch):
    monkeypatch.setitem(CONVENTIONS, "holes", replace(CONVENTIONS["holes"], default=False))
    assert upgraded() == PLACES


def test_a_store_that_lost_its_record_is_derived_whole(upgraded, store):
    sql(store, "COMMENT ON SCHEMA cap_internal IS NULL")
    assert upgraded() == PLACES


def test_what_each_release_has_derived_again(cluster, release, tmp_path):
    old = Database(cluster.local.url(cluster.database("template0")))
    (tmp_path / "a.xml").write_bytes(placed("a", polygon=SQUARE))
    release.run("--db", old.url, "db", "upgrade")
    release.run("--db", old.url, "ingest", tmp_path / "a.xml")
    migrate.upgrade(old)
    same_places = release.version == "0.2.0"
    assert sql(old, QUEUE) == [PERIODS if same_places else PLACES]


def test_the_code_of_place_has_not_changed_unnoticed():
    now, then = place_rules.digests(), place_rules.recorded()
    changed = sorted({name for name, _ in now.items() ^ then.items()})
    assert not changed, (
        "If this could place any stored alert differently, raise PLACES_VERSION or "
        "GEOCODES_VERSION in "
        "capstore/db/definitions/derivations.py. A footprint that derive/places.sql makes is "
        "known by the digest of its inputs, so to have those made again, change that digest too. "
        "Either way, then run: python -m tests.support.place_rules"
    )


def test_only_code_counts_as_a_change_of_place():
    source = '"""Words."""\nimport a\n\ndef f():\n    """More."""\n    return "#1"  # why\n'
    assert place_rules.code(source) == 'def f():\n    return "#1"'
    assert "capstore.geo.globe" in place_rules.modules()


def test_every_function_that_deriving_calls_is_in_its_fingerprint(store):
    """PostgreSQL's own count of calls is the oracle."""
    store.ingest(alert("a", info()), cancel("c", ref("a")))
    ids = column(store, "SELECT cap_alert_id FROM cap.cap_alert")
    with psycopg.connect(store.url) as connection:
        connection.execute("SET track_functions = 'all'; SET capstore.deriving = 'on'")
        connection.execute("UPDATE cap.feature SET end_state = 'notice'")
        connection.execute("CALL cap_internal.rederive(%s::bigint[], NULL)", [ids])
        rows = connection.execute(
            "SELECT schemaname || '.' || funcname FROM pg_stat_xact_user_functions"
            " WHERE schemaname LIKE 'cap%'"
        )
        called = {name for (name,) in rows}
    needed = dependencies.needed_by("cap_internal.rederive", definitions.script())
    assert len(called) > 4 and called <= set(map(dependencies.name_of, needed))


def test_each_view_and_routine_is_found_in_the_script(store):
    script = definitions.script()
    found = list(dependencies.statements(script))
    named = [name for name in map(dependencies.name_of, found) if name]
    there = """SELECT (SELECT count(*) FROM pg_views WHERE schemaname LIKE 'cap%')
        + (SELECT count(*) FROM pg_proc WHERE pronamespace::regnamespace::text LIKE 'cap%')"""
    assert len(named) == one(store, there)


def test_statements_end_only_at_their_own_semicolons():
    script = """
    CREATE OR REPLACE FUNCTION cap.a() BEGIN ATOMIC SELECT CASE WHEN true THEN ';' END; END;
    CREATE OR REPLACE FUNCTION cap.b() AS $x$ it's; -- data $$ $x$; -- gone; cap.c
    CREATE OR REPLACE VIEW cap.c AS SELECT E'\\';';
    CREATE OR REPLACE VIEW cap.d AS SELECT CAP.A();
    CREATE TRIGGER t EXECUTE FUNCTION cap.b();
    """
    needed = dependencies.needed_by("cap.d", script)
    assert list(map(dependencies.name_of, needed)) == ["cap.a", "cap.b", "cap.d", None]
    assert needed[1].endswith("$x$ it's; -- data $$ $x$")
