import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
import sqlalchemy
from alembic import command
from alembic.script import ScriptDirectory
from sqlalchemy import func, select
from sqlalchemy.orm import Session

import capstore
from capstore import models
from capstore.cap.versions import CODES
from capstore.db import migrate, version
from tests.support.checks import VIEWS, cli, column, one, sql
from tests.support.places import ROOT, SAMPLES

HAM = """
cap_alert cap_address incident reference alert_info alert_info_category alert_info_event_code
event_code alert_info_parameter resource area polygon circle area_geo_code geo_code
cap_alert_status cap_alert_scope cap_alert_message_type alert_category alert_info_urgency
alert_info_severity alert_info_certainty
"""
CATALOG = """
WITH t AS (
    SELECT oid, relname FROM pg_class WHERE relnamespace = 'cap'::regnamespace AND relkind = 'r')
SELECT concat_ws(' ', relname, obj_description(t.oid), attname, format_type(atttypid, atttypmod),
    attnotnull, attidentity, pg_get_expr(adbin, adrelid), col_description(t.oid, attnum))
FROM t JOIN pg_attribute ON attrelid = t.oid AND attnum > 0 AND NOT attisdropped
LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
UNION SELECT concat_ws(' ', relname, conname, pg_get_constraintdef(c.oid))
FROM t JOIN pg_constraint c ON conrelid = t.oid
UNION SELECT indexdef FROM pg_indexes WHERE schemaname = 'cap'
"""


def test_the_migrated_schema_equals_the_models(store):
    migrated = set(column(store, CATALOG))
    command.check(migrate.config(store._database))
    sql(store, "DROP SCHEMA cap CASCADE; CREATE SCHEMA cap")
    models.Base.metadata.create_all(migrate.engine(store._database, poolclass=sqlalchemy.NullPool))
    assert set(column(store, CATALOG)) == migrated


DEFINED = """
WITH ours AS (SELECT oid FROM pg_namespace WHERE nspname IN ('cap', 'cap_internal'))
SELECT 'VIEW ' || oid::regclass, concat(pg_get_viewdef(oid), reloptions) FROM pg_class
WHERE relkind = 'v' AND relnamespace IN (TABLE ours)
UNION ALL
SELECT 'ROUTINE ' || oid::regprocedure, pg_get_functiondef(oid) FROM pg_proc
WHERE pronamespace IN (TABLE ours)
UNION ALL
SELECT format('TRIGGER %I ON %s', tgname, tgrelid::regclass), pg_get_triggerdef(oid)
FROM pg_trigger WHERE NOT tgisinternal
"""


def test_the_migrated_views_and_functions_are_exactly_those_defined(store):
    migrated = dict(sql(store, DEFINED))
    for name in migrated:
        kind, _, rest = name.partition(" ")
        sql(store, f"DROP {kind} IF EXISTS {rest} CASCADE")
    assert sql(store, DEFINED) == []
    store = capstore.connect(store.url, upgrade=True)
    assert dict(sql(store, DEFINED)) == migrated


def test_a_column_can_be_added_to_the_features(store):
    store.ingest(SAMPLES)
    sql(store, "ALTER TABLE cap.feature ADD mine text")
    assert column(store, "SELECT identifier FROM cap.alerts_at(10.75, 59.91)") == ["sample-flood-2"]


def test_no_internal_view_shows_in_a_list_of_layers(store):
    assert set(column(store, "SELECT f_table_schema FROM geometry_columns")) == {"cap"}


def test_the_version_constant_is_the_newest_migration(store):
    assert ScriptDirectory.from_config(migrate.config(store._database)).get_heads() == [
        version.HEAD
    ]


def test_hams_tables_keys_and_lookups(store):
    assert len(HAM.split()) == 22
    for name in HAM.split():
        table = models.Base.metadata.tables[f"cap.{name}"]
        if name != "cap_alert" and "cap_alert_id" in table.columns:
            assert table.primary_key.columns[0].name == "cap_alert_id" and table.foreign_keys
    files = (SAMPLES.parent / "lookups").iterdir()
    seeded = {frozenset(column(store, f"SELECT * FROM cap.{path.stem}")) for path in files}
    assert seeded == set(map(frozenset, CODES.values()))


def test_everything_has_a_comment(store):
    query = """
        SELECT relname || '.' || attname FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
        WHERE relnamespace = 'cap'::regnamespace AND relkind IN ('r', 'v') AND attnum > 0
          AND (col_description(c.oid, attnum) IS NULL OR obj_description(c.oid) IS NULL)"""
    assert column(store, query) == []


def test_the_models_answer_queries(samples):
    engine = samples.engine()
    here = func.ST_Point(10.75, 59.91, 4326)
    with Session(engine) as session:
        (update,) = session.scalars(
            select(models.CapAlert)
            .distinct()
            .join(models.Feature)
            .join(models.Footprint)
            .where(models.Footprint.geom.ST_Intersects(here))
        )
        first = update.infos[0]
        assert (update.references[0].target.identifier, first.event_codes[0].code_value) == (
            "sample-flood-1",
            "FLW",
        )
        assert first.areas[0].feature.placed_by == "shapes" and len(first.areas[0].polygons) == 1
    engine.dispose()


@pytest.mark.parametrize("view", VIEWS)
def test_gdal_reads_each_view(samples, view):
    result = subprocess.run(
        ["ogrinfo", "-ro", samples.url, f"cap.{view}"], capture_output=True, text=True
    )
    assert result.stderr == ""
    assert f"Geometry: {VIEWS[view]}\n" in result.stdout and 'ID["EPSG",4326]' in result.stdout
    ids = re.findall(r"^  id \(Integer64\) = (\d+)", result.stdout, re.MULTILINE)
    assert len(set(ids)) == one(samples, f"SELECT count(*) FROM cap.{view}")


def test_only_upgrade_changes_another_database(cluster):
    url = cluster.local.url(cluster.database("template0"))
    for arguments in ["query"], ["ingest", SAMPLES], ["db", "status"]:
        assert "db upgrade" in cli(*arguments, db=url, code=3).stderr
    subprocess.run(
        [sys.executable, "-m", "alembic", "-x", f"url={url}", "upgrade", "head"],
        cwd=ROOT,
        check=True,
    )
    cli("db", "upgrade", db=url)
    cli("ingest", SAMPLES, db=url)


@pytest.mark.parametrize(
    ("revision", "says"), [("0000", "db upgrade"), ("9999", "Upgrade capstore")]
)
def test_another_schema_version_is_refused(store, revision, says):
    sql(store, "UPDATE capstore_version SET version_num = %s", revision)
    assert says in cli("query", db=store, code=3).stderr


def test_postgis_in_a_schema_of_its_own(cluster):
    url = cluster.local.url(cluster.database("template0"))
    place = SimpleNamespace(url=url)
    sql(place, "CREATE SCHEMA extensions; CREATE EXTENSION postgis SCHEMA extensions")
    cli("db", "upgrade", db=url)
    cli("ingest", SAMPLES, db=url)
    assert column(place, "SELECT identifier FROM cap.alerts_at(10.75, 59.91)") == ["sample-flood-2"]


@pytest.mark.parametrize("name", ["w1", "blåst 風", r"back\slash\000", "a.b.7"])
def test_a_batch_has_the_key_of_its_members_stem(store, name):
    keys = "SELECT cap_internal.batch_key(%s, %s) = cap_internal.message_key(%s, %s)"
    assert one(store, keys, name, f"{name}.12", name, name)
