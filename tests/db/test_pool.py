import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import capstore
from capstore.db import pool
from capstore.db.connection import Database, scalar
from capstore.db.pool import PooledDatabase
from capstore.server.replies import HttpError
from capstore.server.workers import Workers

PID = "SELECT pg_backend_pid()"


@pytest.fixture
def pooled(store):
    with closing(PooledDatabase(Database(store.url), 2)) as database:
        yield database


def test_many_threads_share_a_few_connections(pooled):
    with ThreadPoolExecutor(8) as threads:
        pids = set(threads.map(lambda _: pooled.do(scalar, f"{PID}, pg_sleep(0.02)"), range(24)))
    assert len(pids) == 2


def test_a_connection_comes_back_as_new(pooled):
    with pytest.raises(capstore.DatabaseError, match="read-only"), pooled.snapshot() as first:
        first.execute("CREATE TABLE t ()")
    with pooled.connect() as second:
        assert second is first and second.autocommit
        with second.transaction():
            second.execute("CREATE TABLE t ()")


def test_old_connections_are_closed_and_so_is_one_that_outlasts_the_pool(pooled, monkeypatch):
    monkeypatch.setattr(pool, "_LIFETIME_SECONDS", -1)
    with pooled.connect() as first:
        pass
    with pooled.connect() as second:
        assert first.closed
        pooled.close()
        assert scalar(second, "SELECT 1") == 1
    assert second.closed


def test_the_first_call_after_an_outage_is_answered(cluster, pooled, monkeypatch):
    name = pooled.do(scalar, "SELECT current_database()")
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it must not wait"))
    end_all = (
        f"SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = '{name}'"
    )
    cluster.admin(end_all)
    assert pooled.do(scalar, PID)
    cluster.admin(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    cluster.admin(end_all)
    for _ in range(3):
        with pytest.raises(capstore.DatabaseError, match="not currently accepting"):
            pooled.do(scalar, PID)
    cluster.admin(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert pooled.do(scalar, PID)


def test_the_server_repeats_an_interrupted_query_once(store):
    def work(connection):
        return scalar(connection, queries.pop(0))

    lost = "SELECT pg_terminate_backend(pg_backend_pid())"
    queries = [lost, "SHOW statement_timeout", lost, lost, "SELECT 1"]
    with Workers(Database(store.url), 1, 7) as workers:
        assert asyncio.run(workers.run(work)) == "7s"
        with pytest.raises(HttpError, match="can't be used"):
            asyncio.run(workers.run(work))
    assert queries == ["SELECT 1"]
