"""A fault in capstore itself leaves a traceback to report."""

import pytest

import capstore
from capstore.schedule import tasks
from capstore.server import monitoring
from tests.support.checks import eventually
from tests.support.served import served

TWO_SOURCES = "".join(f'[[source]]\nfolder = "{name}"\ninterval = "1h"\n' for name in "ab")


def broken_step(*_):
    try:
        raise OSError("https://example.org/" + "secret")
    except OSError as error:
        raise KeyError("made up") from error


@pytest.mark.parametrize("debug", ["", "1"])
def test_run_logs_where_a_job_failed(store, config, monkeypatch, caplog, debug):
    monkeypatch.setenv("CAPSTORE_DEBUG", debug)
    monkeypatch.setattr(tasks.SourceTask, "turn", broken_step)
    assert not capstore.run(config(TWO_SOURCES), url=store.url, once=True)
    assert caplog.text.count("unexpected KeyError") == 2
    assert caplog.text.count("a fault in capstore") == (2 if debug else 1)
    assert "in broken_step" in caplog.text
    assert ("example.org/secret" in caplog.text) == bool(debug)


def test_the_server_logs_where_a_request_failed(store, monkeypatch, caplog):
    monkeypatch.setattr(monitoring, "health", broken_step)
    with served(store) as client:
        reply = client.get("/health")
        assert (reply.status_code, reply.json()["code"]) == (500, "fault")
        eventually(lambda: "in broken_step" in caplog.text)
