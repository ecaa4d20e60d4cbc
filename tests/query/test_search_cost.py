"""That an alert with many areas has its text read once. It counts the work, and times nothing."""

from datetime import UTC, datetime

import pytest

import capstore
from capstore.common.palette import BY_LEVEL
from capstore.db.connection import scalar
from capstore.query import timeline
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.endings import endings
from capstore.query.paging import LayerConditions, Pager
from capstore.query.public import PublicConditions, PublicSelection
from capstore.query.selection import selecting
from tests.support.alerts import SQUARE, alert, area, cancel, hour, info, ref
from tests.support.checks import sql

LANGUAGES, AREAS = ("de", "en", "fr"), 100
FEATURES = len(LANGUAGES) * AREAS
SPAN = datetime(2022, 2, 19, tzinfo=UTC), datetime(2022, 2, 21, tzinfo=UTC)
READ = """
SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = %s
"""
WORDS_CALLS = (
    "SELECT coalesce(sum(calls), 0) FROM pg_stat_xact_user_functions WHERE funcname = 'words'"
)


@pytest.fixture(scope="module")
def wide(cluster):
    store = cluster.store()
    areas = [area(areaDesc=f"Kreis n{n}", polygon=SQUARE) for n in range(AREAS)]
    parameters = [("key", f"v{n}") for n in range(5)]
    infos = [
        info(language=tag, description="Hagel möglich 大雨", parameter=parameters, area=areas)
        for tag in LANGUAGES
    ]
    store.ingest(alert("wide", *infos), alert("other"), cancel("end", ref("wide"), hour(20)))
    # With a setting of its own it is not inlined, and so its calls are counted.
    sql(store, "ALTER FUNCTION cap_internal.words SET jit = off")
    ((name,),) = sql(store, "SELECT current_database()")
    sql(store, f"ALTER DATABASE {name} SET track_functions = 'all'")
    return store


def listed(store, measure, **filters):
    conditions = Conditions(capstore.Filters(**filters), Audience.READERS)
    with selecting(store._database, conditions) as selection:
        return sum(map(len, selection.groups())), measure(selection.connection)


def paged(store, measure, **filters):
    conditions = LayerConditions(capstore.Filters(**filters), "areas")
    with store._database.snapshot() as connection:
        page = Pager(PublicSelection(connection, conditions), conditions).page(1000, None)
        return len(page.features), measure(connection)


def ended(store, measure, **filters):
    conditions = Conditions(capstore.Filters(at=hour(21), **filters), Audience.READERS)
    with selecting(store._database, conditions) as selection:
        return sum(len(chunk.ids) for chunk in endings(selection)), measure(selection.connection)


WAYS = [
    (listed, {}),
    (listed, {"at": hour(13)}),
    (listed, {"limit": 5}),
    (paged, {}),
    (paged, {"at": hour(13)}),
]


@pytest.mark.parametrize(("ask", "more"), WAYS)
def test_an_info_is_parsed_once(wide, ask, more):
    found, calls = ask(wide, lambda c: scalar(c, WORDS_CALLS), text="hagel -n7 -storms0", **more)
    assert found == FEATURES - len(LANGUAGES)
    # Each area's name is parsed, and under a limit twice. Its info would double that.
    assert FEATURES <= calls <= (FEATURES + 20) * (2 if "limit" in more else 1)


def test_a_feed_parses_an_ended_info_once(wide):
    found, calls = ended(wide, lambda c: scalar(c, WORDS_CALLS), text="hagel -kreis")
    assert found == 0
    assert FEATURES <= calls <= FEATURES + 20


@pytest.mark.parametrize(("ask", "more"), WAYS)
@pytest.mark.parametrize(
    ("filters", "table", "expected"),
    [
        ({"not_event": "flood"}, "alert_info", FEATURES),
        ({"parameter": "key=v4"}, "alert_info_parameter", FEATURES),
    ],
)
def test_an_infos_rows_are_read_once(wide, ask, more, filters, table, expected):
    def read(connection):
        return scalar(connection, READ, [table])

    found, rows = ask(wide, read, identifier="wide", **filters, **more)
    assert found == expected
    assert rows - ask(wide, read, identifier="wide", **more)[1] <= FEATURES + 100


@pytest.mark.parametrize(
    ("text", "expected"), [("大雨 n42", 3), ("大雨", FEATURES), ("大雪 n42", 0), ("hagel n42", 3)]
)
def test_words_may_be_spread_over_an_info_and_its_area(wide, text, expected):
    assert listed(wide, bool, text=text)[0] == expected


@pytest.mark.parametrize(
    "ask",
    [
        lambda s: timeline.current(s, BY_LEVEL, 10).total * timeline.count_everywhere(s),
        lambda s: timeline.history(s, *SPAN, 10).total,
        lambda s: sum(timeline.histogram(s, BY_LEVEL, SPAN[0], 86400, 1)[0]),
    ],
)
def test_the_map_reads_an_alert_once(wide, ask):
    conditions = PublicConditions(capstore.Filters(at=hour(13)))
    timeline.search(conditions, "MOGLICH n99")
    with wide._database.snapshot() as connection:
        assert ask(PublicSelection(connection, conditions)) == 1
        assert FEATURES <= scalar(connection, READ, ["area"]) <= 3 * FEATURES + 10
