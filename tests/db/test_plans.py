"""That lookups use their indexes. Speed itself is for benchmarks/."""

from datetime import UTC, datetime, timedelta

import psycopg
import pytest

import capstore
from capstore.common.palette import BY_LEVEL
from capstore.db.connection import prefer_indexes
from capstore.derive import features
from capstore.derive.places import Place
from capstore.query import timeline
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.public import PublicConditions, PublicSelection
from capstore.query.selection import Selection, selecting
from capstore.query.versions import versions
from capstore.server.drawn import Drawn
from tests.support import wfs
from tests.support.alerts import alert, area, info, ref
from tests.support.checks import sql
from tests.support.served import served

START = datetime(2020, 1, 1, tzinfo=UTC)


def hours(number):
    return (START + timedelta(hours=number)).isoformat()


@pytest.fixture(scope="module")
def archive(cluster):
    store = cluster.store()
    store.ingest(
        *(
            alert(
                f"n{n}",
                info(
                    expires=hours(n + 5),
                    headline=f"word{n}",
                    area=area(
                        polygon=f"{n / 50},0 {n / 50},1 {n / 50 + 0.01},1 {n / 50},0",
                        geocode=("g", n),
                    ),
                ),
                sent=hours(n),
                msgType="Update",
                references=ref(f"n{n - 1}", hours(n - 1)) if n % 4 else None,
            )
            for n in range(4000)
        )
    )
    # The statistics are those that the load itself took.
    sql(store, "VACUUM")
    return store


def assert_uses(plan, index):
    assert index in plan
    for table in "feature", "cap_alert", "alert_info", "area", "footprint", "reference":
        assert f"Seq Scan on {table} " not in plan


@pytest.mark.parametrize(
    ("query", "index"),
    [
        ("SELECT * FROM cap.alerts_at(0.9, 2.001, '2020-01-05 05:00Z')", "ix_feature_period_bbox"),
        (
            "SELECT * FROM cap.active_area WHERE geom && ST_MakeEnvelope(0, 0, 1, 1, 4326)",
            "ix_feature_period_bbox",
        ),
        (
            "SELECT * FROM cap.alert_area WHERE geom && ST_MakeEnvelope(0, 0, 1, 0.1, 4326)",
            "ix_footprint_geom",
        ),
        ("SELECT * FROM cap.alert_area WHERE id = 7", "ix_feature_feature_id"),
        ("SELECT * FROM cap.alert_chain('n7')", "ix_chain_member_chain_id"),
        ("SELECT * FROM cap.chain WHERE chain_id = 5", "ix_chain_member_chain_id"),
        ("SELECT * FROM cap.alert_area WHERE chain_id = 5", "ix_chain_member_chain_id"),
        ("SELECT * FROM cap.current_area", "ix_feature_pending"),
    ],
)
def test_sql(archive, query, index):
    # EXPLAIN alone can't see inside a function.
    plans = []
    with psycopg.connect(archive.url) as connection:
        connection.execute("LOAD 'auto_explain'")
        connection.execute("SELECT postgis_version()")
        for setting in (
            "log_min_duration = 0",
            "log_nested_statements = on",
            "log_level = notice",
            "log_analyze = on",
        ):
            connection.execute(f"SET auto_explain.{setting}")
        connection.add_notice_handler(lambda notice: plans.append(notice.message_primary))
        connection.execute(query)
    assert_uses(
        "\n".join(
            line for plan in plans for line in plan.splitlines() if "never executed" not in line
        ),
        index,
    )


@pytest.mark.parametrize(
    ("filters", "index"),
    [
        ({"at": hours(100), "point": "2,0.5"}, "ix_feature_period_bbox"),
        ({"point": "2,0.5"}, "ix_footprint_geom"),
        ({"identifier": "n7"}, "ix_cap_alert_identifier"),
        ({"since": hours(3990)}, "ix_cap_alert_sent"),
        ({"text": "word77"}, "ix_alert_info_words"),
        ({"geocode": "g=77"}, "ix_area_geo_code_geo_code_id"),
    ],
)
def test_filters(archive, filters, index):
    conditions = Conditions(capstore.Filters(**filters), Audience.OWNER)
    with selecting(archive._database, conditions) as selection:
        query, params = selection.statement(conditions.where())
        plan = "\n".join(row[0] for row in selection.connection.execute(f"EXPLAIN {query}", params))
    assert_uses(plan, index)


def test_a_wfs_page_reads_little_more_than_it_gives(archive, monkeypatch):
    plans, rows = [], Selection.rows

    def explained(self, template, *values, **parts):
        plans.extend(rows(self, f"EXPLAIN (ANALYZE, FORMAT JSON) {template}", *values, **parts))
        return rows(self, template, *values, **parts)

    def read(node):
        own = node["Actual Rows"] + node.get("Rows Removed by Filter", 0)
        return max([own * node["Actual Loops"], *map(read, node.get("Plans", []))])

    monkeypatch.setattr(Selection, "rows", explained)
    then, place = wfs.in_force(hours(2000)), wfs.box("40 0", "40.1 1")
    with served(archive) as client:
        for kind, given in [
            ("areas", {"at": hours(2000)}),
            ("current_areas", {"at": hours(2000), "filter": wfs.where(place)}),
            ("history_areas", {"filter": wfs.where(then)}),
            ("history_areas", {"filter": wfs.where(place)}),
            ("history_areas", {"filter": wfs.where(wfs.tag("And", then, place))}),
            ("chains", {"filter": wfs.where(place)}),
            ("chains", {"at": hours(2000)}),
        ]:
            plans.clear()
            assert wfs.members(client, kind, **given)
            assert max(read(plan[0][0]["Plan"]) for plan in plans) < 100, (kind, given)


def test_the_map_and_a_live_layer_read_only_what_is_current(archive):
    """Even where reading a whole table looks cheaper, as it does with many alerts in force."""
    conditions = PublicConditions(capstore.Filters(at=hours(100), bbox="0,0,90,90"))
    timeline.search(conditions, "word")
    with archive._database.snapshot() as connection:
        # This stands in for those many: each look-up by id seems dear.
        connection.execute("SET LOCAL random_page_cost = 25")
        selection = PublicSelection(connection, conditions)
        listing = timeline.current(selection, BY_LEVEL, 3000)
        assert listing.total == timeline.count_everywhere(selection) > 0
        assert listing.total == len(versions(selection, BY_LEVEL))
        timeline.histogram(selection, BY_LEVEL, START + timedelta(hours=90), 900, 96)
        selection.extent()
        connection.execute("SET LOCAL random_page_cost TO DEFAULT")
        Drawn().members(selection, listing, 0.1)
        rows = connection.execute(
            "SELECT relname, seq_tup_read + coalesce(idx_tup_fetch, 0) "
            "FROM pg_stat_xact_user_tables WHERE schemaname IN ('cap', 'cap_internal')"
        )
        assert {name: read for name, read in rows if read > 500} == {}


@pytest.mark.parametrize(
    "filters", [{"bbox": "0,0,90,90", "include_unplaced": True}, {"hazard": "tsunami"}]
)
def test_beside_a_time_these_get_no_index_scan_of_their_own(archive, filters):
    """It would read all that ever matched, which a large archive makes look worth while."""
    conditions = Conditions(capstore.Filters(at=hours(100), **filters), Audience.OWNER)
    query = "EXPLAIN SELECT FROM cap.feature f, (SELECT 'Actual' AS status_code) a WHERE {where}"
    with selecting(archive._database, conditions) as selection:
        selection.connection.execute("SET LOCAL enable_seqscan = off")
        plan = str(selection.rows(query, where=conditions.where(when=False)))
    assert "Filter" in plan and "ix_feature_" not in plan


def test_the_areas_of_one_alert_are_not_each_compared_with_all(store):
    """A merge join may go by the alert and info alone, which takes minutes for this many."""
    places = {(1, 1, number): Place(number, "shapes") for number in range(1, 50_001)}
    params = features._columns(places) | {"ids": "{1}", "kept_keys": [], "kept_ids": "{}"}
    with store._database.connect() as connection, features.deriving(connection):
        prefer_indexes(connection)
        plan = [row[0] for row in connection.execute(f"EXPLAIN {features._ADD}", params)]
    joins = [line for line in plan if "area_id = " in line]
    assert joins and not [line for line in joins if "Join Filter" in line], plan
