"""The local store after a power cut or a full disk has damaged PostgreSQL's small files."""

import shutil

import pytest

import capstore
from capstore.db import local
from capstore.db.connection import Database
from tests.support.checks import one

DAMAGE = [b"", b"\n", bytes(90), b"\xff\xfejunk\n", b"0\n", b"9" * 30 + b"\n"]


def lock_files(store):
    return store.data / "postmaster.pid", store._socket_lock()


def test_it_starts_whatever_the_lock_files_hold(own_cluster):
    own_cluster.start()
    for content in DAMAGE:
        assert own_cluster.stop()
        for path in lock_files(own_cluster):
            path.write_bytes(content)
        assert not own_cluster.stop()
        own_cluster.start()
        assert own_cluster.is_running()


def test_a_running_server_is_stopped_and_never_doubled(own_cluster, monkeypatch):
    pid_file, socket_lock = lock_files(own_cluster)
    for damage in lambda: pid_file.write_bytes(b""), pid_file.unlink:
        own_cluster.start()
        damage()
        assert own_cluster.stop() and not own_cluster.is_running()

    own_cluster.start()
    database = Database(own_cluster.url())
    started = one(database, "SELECT pg_postmaster_start_time()")
    held = {path: path.read_bytes() for path in (pid_file, socket_lock)}
    try:
        for path in held:
            path.write_bytes(b"")
        with pytest.raises(capstore.DatabaseError, match="postmaster.pid is missing or damaged"):
            own_cluster.stop()
        # As if it were too busy to answer, so that a second server is tried.
        with monkeypatch.context() as patch:
            patch.setattr(own_cluster, "is_running", lambda: False)
            patch.setattr(local, "_START_SECONDS", 2)
            with pytest.raises(capstore.DatabaseError, match="still in use"):
                own_cluster._launch()
        assert one(database, "SELECT pg_postmaster_start_time()") == started
    finally:
        for path, content in held.items():
            path.write_bytes(content)
            shutil.chown(path, own_cluster.data.stat().st_uid)


def test_a_damaged_version_file_is_named(own_cluster):
    own_cluster.start()
    own_cluster.stop()
    (own_cluster.data / "PG_VERSION").write_bytes(b"")
    with pytest.raises(capstore.DatabaseError, match="PG_VERSION is missing or damaged"):
        own_cluster.start()
