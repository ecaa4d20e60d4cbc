"""A store that a release made opens whole."""

import json
import subprocess
from types import SimpleNamespace

import psycopg
import pytest

import capstore
from capstore.db import version
from capstore.db.local import LocalStore
from tests.support.alerts import FOREVER, SQUARE, alert, area, cancel, feed, hour, info, placed, ref
from tests.support.checks import (
    CAPSTORE,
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
from tests.support.running import live, soon
from tests.support.server import Hook, atom, serving, with_etag
from tests.support.signing import MIDDLE, OFFICE, ROOT, signed

TABLES = """
SELECT table_name, string_agg(quote_ident(column_name), ', ' ORDER BY ordinal_position)
FROM information_schema.columns
JOIN pg_tables ON (schemaname, tablename) = (table_schema, table_name)
WHERE table_schema = 'cap' GROUP BY table_name
"""
# What they hold is tested by what a watch goes on to tell.
WATCH_TABLES = {"watch", "watched_alert", "outbox"}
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
    alert("raised-1", info(event="Hochwasser")),
    alert(
        "raised-2",
        info(event="Hochwasser", parameter=("ColourCode", "Red")),
        sent=hour(13),
        msgType="Update",
        references=ref("raised-1"),
    ),
]


@pytest.fixture(scope="module")
def template(cluster, release, tmp_path_factory):
    """A database of a release with a row in every table."""
    name, folder = cluster.database("template0"), tmp_path_factory.mktemp("old")
    old = SimpleNamespace(url=cluster.local.url(name))

    def run(*arguments):
        release.run("--db", old.url, *arguments, codes=(0, 1))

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
    # Roles belong to the cluster, so each release has its own.
    reader, analyst = (f'"{role}_{release.version}"' for role in ("reader", "analyst"))
    run("db", "grant-reader", reader.strip('"'))
    if release.version != "0.1.0":
        add_lists_editions_and_trust(run, folder)
    with serving({"/feed": with_etag(atom("/1")), "/1": alert("polled")}) as server:
        (folder / "run.toml").write_text(
            f'[[source]]\nurl = "{server.url}/feed"\ninterval = "1000d"'
        )
        run("run", folder / "run.toml", "--once")
    sql(
        old,
        f"""ALTER ROLE {reader} LOGIN;
        CREATE ROLE {analyst} LOGIN;
        GRANT USAGE ON SCHEMA cap, cap_internal TO {analyst};
        GRANT SELECT ON ALL TABLES IN SCHEMA cap, cap_internal, public TO {analyst};
        CREATE VIEW public.my_areas AS SELECT * FROM cap.alert_area;
        CREATE VIEW public.my_oslo AS SELECT * FROM cap.alerts_at(10.75, 59.91);
        CREATE VIEW public.my_internals AS SELECT * FROM cap_internal.period;
        UPDATE cap.alert_info SET headline = 'Edited' WHERE headline IS NULL;
        DELETE FROM cap.cap_alert WHERE identifier = 'mistake'""",
    )
    return name


def add_lists_editions_and_trust(run, folder):
    def ingest(data, *options):
        (folder / "more.xml").write_bytes(data)
        run("ingest", folder / "more.xml", *options)

    (folder / "root.der").write_bytes(ROOT.der)
    run("trust", "add", folder / "root.der", "--sender", "*@example.org")
    run("conventions", "on", "same-incident", "--sender", "*@example.net")
    first = alert("edited", info(headline="First edition"))
    incident = alert("incident", sender="made-up@example.net", incidents="8")
    ingest(signed(OFFICE, MIDDLE, data=alert("signed")) + first + incident, "--name", "office")
    ingest(alert("edited", info(headline="Second edition")), "--name", "office", "--revise")
    kept, dropped, missed = (alert(name) for name in ("kept", "dropped", "missed"))
    for at, listed in (13, [kept, dropped, missed]), (14, [kept, missed]), (15, [kept]):
        ingest(feed(hour(at), *listed), "--name", "list", "--complete")


def login(store, role):
    return SimpleNamespace(url=store.url.replace("//capstore@", f"//{role}@"))


def test_everything_is_kept_and_the_answers_are_todays(cluster, template, release, tmp_path):
    old = SimpleNamespace(url=cluster.local.url(cluster.database(template)))
    tables = {name: columns for name, columns in sql(old, TABLES) if name not in WATCH_TABLES}
    tables["feature"] = "feature_id, cap_alert_id, info_id, area_id"

    def rows():
        return {
            name: sorted(map(repr, sql(old, f"SELECT {columns} FROM cap.{name}")))
            for name, columns in tables.items()
        }

    before = rows()
    assert [name for name, found in before.items() if not found] == []
    release.run("--db", old.url, "export", "cap", "--scope", "all", "-o", tmp_path)
    assert "db upgrade" in cli("query", db=old, code=3).stderr

    cli("db", "upgrade", db=old)
    store, after = capstore.connect(old.url), rows()
    assert set(before.pop("footprint")) <= set(after.pop("footprint"))
    if release.version == "0.1.0":
        (dropped,) = set(before.pop("finding")) - set(after.pop("finding"))
        assert "time-order" in dropped
    assert after == before
    assert cap_files(store) == {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    assert (state(store, "late", 39), state(store, "freed", 16)) == ("active", "active")
    assert "holed" not in at_point(store, 10.5, 60.5)
    chain = "SELECT messages, hazards, level FROM cap.chain WHERE identifier = 'raised-1'"
    assert sql(store, chain) == [(2, "flood", "red")]
    assert found(store, hazard="flood", min_level="red", chain="raised-1") == ["raised-2"]
    upgraded = derived(store)
    store.rebuild()
    assert derived(store) == upgraded
    assert "Edited" in column(store, "SELECT headline FROM my_areas")
    assert column(store, "SELECT identifier FROM my_oslo") == ["sample-flood-2"]
    assert one(store, "SELECT count(*) FROM my_internals") > 9
    seen = column(
        login(store, f"reader_{release.version}"), "SELECT identifier FROM cap.alert_area"
    )
    assert "late" in seen and "secret" not in seen
    assert (
        "by eventEndingTime"
        in cli("show", "late", db=login(store, f"analyst_{release.version}")).stdout
    )
    assert store.ingest(MADE_UP[5], *MADE_UP[:3]).stored == 1
    assert found(store, state="cancelled", identifier="old") == ["old"]


@pytest.mark.parametrize("release", ["0.2.0"], indirect=True)
def test_lists_editions_and_trust_carry_on(cluster, template):
    store = capstore.connect(cluster.local.url(cluster.database(template)), upgrade=True)

    def states():
        return [state(store, name, 17) for name in ("kept", "dropped", "missed")]

    assert states() == ["active", "withdrawn", "active"]
    store.ingest(feed(hour(16), alert("kept")), name="list", complete=True)
    assert states() == ["active", "withdrawn", "withdrawn"]

    assert found(store, text="second edition") == ["edited"]
    third = alert("edited", info(headline="Third edition"))
    assert store.ingest(third, name="another", revise=True).conflict == 1
    assert store.ingest(third, name="office", revise=True).revised == 1

    store.ingest(signed(OFFICE, MIDDLE, data=alert("signed since")))
    assert found(store, signature="trusted") == ["signed", "signed since"]


def test_a_watch_tells_nothing_twice_and_loses_nothing_that_waited(cluster, releases, tmp_path):
    url, sent, hook = cluster.local.url(cluster.database("template0")), soon(-600), Hook()
    (tmp_path / "depots.csv").write_text("name,lat,lon\nDepot,60.5,10.5\nFar,0,0\n")
    config = tmp_path / "run.toml"

    def old(*arguments):
        releases("0.2.0").run("--db", url, *arguments, codes=(0, 1))

    def old_run(*alerts):
        (tmp_path / "alerts.xml").write_bytes(b"".join(alerts))
        old("ingest", tmp_path / "alerts.xml")
        old("run", config, "--once")

    def new_run(*alerts):
        hook.clear()
        if alerts:
            store.ingest(*alerts)
        assert capstore.run(config, url=url, once=True)
        return hook.told()

    def update(name, earlier):
        worse = info(severity="Extreme", expires=soon(3600))
        return live(name, worse, msgType="Update", references=ref(earlier, sent))

    with serving({"/hook": hook}) as server:
        config.write_text(
            f'[[watch]]\nname = "w"\nplaces = "depots.csv"\nwebhook = "{server.url}/hook"'
        )
        old("db", "upgrade")
        old_run(*(live(name, sent=sent) for name in ("told", "over", "first", "quiet", "gap")))
        assert len(hook) == 5
        hook.status = 500
        old_run(live("waiting"), cancel("c1", ref("over", sent), soon(-5)), update("next", "first"))
        waiting = column(SimpleNamespace(url=url), "SELECT body FROM cap.outbox ORDER BY outbox_id")
        assert len(waiting) == 3
        # These come while no runner is there.
        (tmp_path / "gap.xml").write_bytes(
            live("unseen") + cancel("c2", ref("gap", sent), soon(-5))
        )
        old("ingest", tmp_path / "gap.xml")

        store, hook.status = capstore.connect(url, upgrade=True), 204
        assert sorted(new_run()[3:]) == ["ended gap", "started unseen"]
        assert hook[:3] == [json.loads(body) for body in waiting]
        assert new_run() == []
        assert new_run(update("worse", "told")) == ["updated worse"]
        assert hook[0]["replaces"] == ["told"]
        assert new_run(cancel("c3", ref("quiet", sent), soon(-1))) == ["ended quiet"]
        assert (hook[0]["reason"], hook[0]["places"]) == ("cancelled", ["Depot"])


@pytest.mark.slow
@pytest.mark.parametrize("held", ["cap.poll_entry", "cap_internal.derived_lock"])
def test_a_killed_upgrade_is_finished_by_the_next_command(own_cluster, releases, tmp_path, held):
    """One lock stops it among the migrations, and the other as it starts to derive."""
    (tmp_path / "a.xml").write_bytes(MADE_UP[0])
    releases("0.1.0").run("ingest", tmp_path / "a.xml")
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
