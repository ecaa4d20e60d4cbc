"""A store that the released commit made opens whole."""

import subprocess
from types import SimpleNamespace

import psycopg
import pytest

import capstore
from capstore.db import version
from capstore.db.local import LocalStore
from tests.support import released
from tests.support.alerts import FOREVER, SQUARE, alert, area, cancel, hour, info, placed, ref
from tests.support.checks import (
    CAPSTORE,
    VIEWS,
    at_point,
    cap_files,
    cli,
    column,
    derived,
    eventually,
    found,
    one,
    sql,
    state,
)
from tests.support.places import SAMPLES
from tests.support.server import atom, serving, with_etag

TABLES = """
SELECT table_name, string_agg(quote_ident(column_name), ', ' ORDER BY ordinal_position)
FROM information_schema.columns
JOIN pg_tables ON (schemaname, tablename) = (table_schema, table_name)
WHERE table_schema = 'cap' GROUP BY table_name
"""
COLUMNS = """
SELECT array_agg(attname || ' ' || format_type(atttypid, atttypmod) ORDER BY attnum)
FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0
"""
INNER = "60.4,10.4 60.4,10.6 60.6,10.6 60.6,10.4 60.4,10.4"
MADE_UP = [
    alert("late", info(expires=hour(14), onset=hour(18), parameter=("eventEndingTime", hour(40)))),
    placed("holed", polygon=SQUARE, geocode=("ALERTSWISS_EXCLUDE_POLYGON", f"0|{INNER}")),
    alert("freed", info(expires=FOREVER, responseType="Avoid", area=area(circle="1,1 1"))),
    cancel("mistake", ref("freed")),
    alert(
        "secret",
        scope="Private",
        addresses="someone",
        code="x",
        incidents="7",
        version="1.0",
        password="p",
    ),
    alert("old", info(expires="2001-01-02T00:00:00+00:00"), sent="2001-01-01T00:00:00+00:00"),
    cancel("pruned", ref("old", "2001-01-01T00:00:00+00:00"), "2001-01-01T01:00:00+00:00"),
    alert("late", info(headline="A conflict")),
    alert("zoned", sent="2022-02-19T12:00:00"),
]


@pytest.fixture(scope="module")
def template(cluster, old_release, tmp_path_factory):
    """A database of the released version with a row in every table."""
    name, folder = cluster.database("template0"), tmp_path_factory.mktemp("old")
    old = SimpleNamespace(url=cluster.local.url(name))

    def run(*arguments):
        released.run(old_release, "--db", old.url, *arguments, codes=(0, 1))

    (folder / "alerts.xml").write_bytes(b"".join(MADE_UP))
    (folder / "junk.xml").write_bytes(b"junk")
    run("db", "upgrade")
    run("ingest", SAMPLES, folder, "--timezone", "Europe/Oslo")
    run(
        "geocodes",
        "load",
        SAMPLES.parent / "boundaries.geojson",
        "--scheme",
        "SAMPLE",
        "--code-field",
        "code",
    )
    run("lifetime", "2d", "--sender", "someone")
    run("prune", "--before", "2002-01-01")
    run("db", "grant-reader", "old_reader")
    with serving({"/feed": with_etag(atom("/1")), "/1": alert("polled")}) as server:
        (folder / "run.toml").write_text(
            f'[[source]]\nurl = "{server.url}/feed"\ninterval = "1000d"'
        )
        run("run", folder / "run.toml", "--once")
    sql(
        old,
        """ALTER ROLE old_reader LOGIN;
        CREATE ROLE old_analyst LOGIN;
        GRANT USAGE ON SCHEMA cap, cap_internal TO old_analyst;
        GRANT SELECT ON ALL TABLES IN SCHEMA cap, cap_internal, public TO old_analyst;
        CREATE VIEW public.my_areas AS SELECT * FROM cap.alert_area;
        CREATE VIEW public.my_oslo AS SELECT * FROM cap.alerts_at(10.75, 59.91);
        CREATE VIEW public.my_internals AS SELECT * FROM cap_internal.period;
        UPDATE cap.alert_info SET headline = 'Edited' WHERE headline IS NULL;
        DELETE FROM cap.cap_alert WHERE identifier = 'mistake'""",
    )
    return name


def login(store, role):
    return SimpleNamespace(url=store.url.replace("//capstore@", f"//{role}@"))


def test_everything_is_kept_and_the_answers_are_todays(cluster, template, old_release, tmp_path):
    old = SimpleNamespace(url=cluster.local.url(cluster.database(template)))
    tables = dict(sql(old, TABLES))
    tables["feature"] = "feature_id, cap_alert_id, info_id, area_id"

    def rows():
        return {
            name: sorted(map(repr, sql(old, f"SELECT {columns} FROM cap.{name}")))
            for name, columns in tables.items()
        }

    def columns():
        return [one(old, COLUMNS, f"cap.{name}") for name in [*VIEWS, "alert_summary"]]

    before, columns_before = rows(), columns()
    assert [name for name, found in before.items() if not found] == []
    released.run(old_release, "--db", old.url, "export", "cap", "--scope", "all", "-o", tmp_path)
    assert "db upgrade" in cli("query", db=old, code=3).stderr

    cli("db", "upgrade", db=old)
    store, after = capstore.connect(old.url), rows()
    assert set(before.pop("footprint")) < set(after.pop("footprint"))
    (dropped,) = set(before.pop("finding")) - set(after.pop("finding"))
    assert "time-order" in dropped and after == before
    assert cap_files(store) == {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    for was, now in zip(columns_before, columns(), strict=True):
        assert now[: len(was)] == was

    assert (state(store, "late", 39), state(store, "freed", 16)) == ("active", "active")
    assert "holed" not in at_point(store, 10.5, 60.5)
    upgraded = derived(store)
    store.rebuild()
    assert derived(store) == upgraded
    assert "Edited" in column(store, "SELECT headline FROM my_areas")
    assert column(store, "SELECT identifier FROM my_oslo") == ["sample-flood-2"]
    assert one(store, "SELECT count(*) FROM my_internals") > 9
    seen = column(login(store, "old_reader"), "SELECT identifier FROM cap.alert_area")
    assert "late" in seen and "secret" not in seen
    assert "by eventEndingTime" in cli("show", "late", db=login(store, "old_analyst")).stdout
    assert store.ingest(MADE_UP[5], *MADE_UP[:3]).stored == 1
    assert found(store, state="cancelled", identifier="old") == ["old"]


@pytest.mark.parametrize("held", ["cap.poll_entry", "cap_internal.derived_lock"])
def test_a_killed_upgrade_is_finished_by_the_next_command(own_cluster, old_release, tmp_path, held):
    """One lock stops it among the migrations, and the other as it starts to derive."""
    (tmp_path / "a.xml").write_bytes(MADE_UP[0])
    released.run(old_release, "ingest", tmp_path / "a.xml")
    old = SimpleNamespace(url=LocalStore().url())
    with psycopg.connect(old.url) as gate:
        gate.execute(f"LOCK {held} IN SHARE MODE")
        process = subprocess.Popen([*CAPSTORE, "status"])
        eventually(lambda: one(old, "SELECT count(*) FROM pg_locks WHERE NOT granted"))
        process.kill()
        process.wait()
    eventually(lambda: not one(old, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"))
    assert one(old, "SELECT version_num FROM capstore_version") == (
        "0001" if "poll" in held else version.HEAD
    )
    assert one(old, "SELECT state FROM cap.alert_area") == "expired"
    assert "late" in cli("query", "--at", hour(39)).stdout
