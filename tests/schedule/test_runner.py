import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

import capstore
from capstore.schedule import runner, tasks
from capstore.schedule.config import load
from tests.support.alerts import FOREVER, alert, cancel, info, ref
from tests.support.checks import CAPSTORE, cli, eventually, found, one, sql
from tests.support.places import ROOT
from tests.support.running import running, soon
from tests.support.server import hang, reply, serving

DROP = '[[source]]\nfolder = "drop"\ninterval = "0.2s"\n'
LAYER = '[[layer]]\nformat = "gml"\npath = "now.gml"\nactive = true\ninterval = "{}"\n'


def in_layer(folder, identifier):
    path = folder / "now.gml"
    return path.exists() and f'fid="{identifier}"' in path.read_text()


def test_an_alert_appears_and_leaves_by_cancel_while_another_source_hangs(store, config, tmp_path):
    with serving({"/feed": hang}) as server:
        stuck = f'[[source]]\nurl = "{server.url}/feed"\ninterval = "1s"\n'
        failing = '[[source]]\nfolder = "absent"\ninterval = "1s"\n'
        with running(store.url, config(stuck + failing + DROP + LAYER.format("0.2s"))):
            (tmp_path / "drop" / "a.xml").write_bytes(alert("a", info(expires=FOREVER)))
            eventually(lambda: in_layer(tmp_path, "a"), 25)
            (tmp_path / "drop" / "c.xml").write_bytes(cancel("c", ref("a")))
            eventually(lambda: not in_layer(tmp_path, "a"), 25)
        assert server.hits("/feed") == 1


def test_an_alert_leaves_by_expiry_without_waiting_for_the_next_turn(store, config, tmp_path):
    with running(store.url, config(LAYER.format("1h"))):
        eventually((tmp_path / "now.gml").exists)
        store.ingest(alert("a", info(expires=soon(8))))
        eventually(lambda: in_layer(tmp_path, "a"))
        eventually(lambda: not in_layer(tmp_path, "a"))


@pytest.mark.parametrize("minutes", [-10, 10])
def test_expiry_goes_by_the_databases_clock(store, config, tmp_path, monkeypatch, minutes):
    class Skewed(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(minutes=minutes)

    for module in runner, tasks:
        monkeypatch.setattr(module, "datetime", Skewed)
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        went_well = thread.submit(
            capstore.run, config(LAYER.format("1h")), url=store.url, stop=stop
        )
        try:
            eventually((tmp_path / "now.gml").exists)
            store.ingest(alert("a", info(expires=soon(5))))
            eventually(lambda: in_layer(tmp_path, "a"))
            eventually(lambda: not in_layer(tmp_path, "a"))
        finally:
            stop.set()
    assert went_well.result()


def test_a_file_that_is_still_being_written(store, config, tmp_path):
    path, data = tmp_path / "drop" / "a.xml", alert("a") + alert("b")
    for size, expected in (0, []), (99, []), (len(data) - 99, ["a"]), (len(data), ["a", "b"]):
        path.write_bytes(data[:size])
        assert capstore.run(config(DROP), url=store.url, once=True)
        assert (found(store), store.rejected()) == (expected, [])
    path.write_bytes(alert("cut")[:-99])
    os.utime(path, (0, 0))
    assert not capstore.run(config(DROP), url=store.url, once=True)
    assert len(store.rejected()) == 1
    assert capstore.run(config(DROP), url=store.url, once=True)


@pytest.mark.slow
def test_it_outlives_a_database_restart(own_cluster, config, tmp_path):
    store = capstore.connect()
    path = config(DROP + LAYER.format("0.2s"))
    with running(store.url, path):
        eventually((tmp_path / "now.gml").exists)
        own_cluster.stop("immediate")
        (tmp_path / "drop" / "a.xml").write_bytes(alert("a", info(expires=FOREVER)))
        eventually(lambda: "ERROR database: " in path.with_suffix(".log").read_text())
        own_cluster.start()
        eventually(lambda: in_layer(tmp_path, "a"))


def test_two_runners_never_do_one_job_at_once(store, config):
    with serving({"/feed": hang}) as server:
        path = config(f'[[source]]\nurl = "{server.url}/feed"\ninterval = "1h"\n')
        with running(store.url, path):
            eventually(lambda: server.hits("/feed"))
            assert "another runner" in cli("run", path, "--once", db=store).stderr
            assert server.hits("/feed") == 1
            server.closing.set()


def test_status_fails_once_a_job_is_overdue(store, config):
    path = config(LAYER.format("1h"))
    cli("run", path, "--once", db=store)
    assert "Last success: 2" in cli("status", db=store).stdout
    sql(store, "UPDATE cap.job SET overdue_at = overdue_at - interval '3 hours'")
    assert "OVERDUE" in cli("status", db=store, code=1).stdout
    cli("run", config(DROP.replace("0.2s", "1h")), "--once", db=store)
    assert [job.kind for job in store.status().jobs] == ["source"]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (
            DROP.replace("interval", "intervall"),
            r"\[\[source\]\] 1: the key 'intervall' .* Did you mean interval",
        ),
        (DROP.replace("[[source]]", "[source]"), "double brackets"),
        (DROP.replace("source", "sources"), r"Did you mean \[\[source\]\]"),
        (DROP.replace("0.2s", "often"), "interval: 'often' is not a duration"),
        (DROP + 'cron = "* * * * *"', "only one"),
        (DROP.replace('interval = "0.2s"', 'cron = "61 * * * *"'), "cron: "),
        (DROP.replace("folder", "url"), "http or https"),
        (DROP + DROP, "repeats"),
        (DROP + 'headers = {X-Key = "UNSET_VARIABLE"}', "X-Key must name an environment variable"),
        (
            LAYER.format("1h") + 'min-severity = "sevre"',
            "min-severity: 'sevre' is unknown. Did you mean Severe",
        ),
        (LAYER.format("1h").replace("true", '"no"'), "active takes true or false"),
        (
            LAYER.format("1h").replace('"gml"', '"kml"') + 'dialect = "gml3"',
            "dialect does not apply to kml",
        ),
        (LAYER.format("1h").replace("path", "#"), "path is required"),
        ("folder = drop", "not valid TOML"),
        ("", "no job"),
    ],
)
def test_a_mistake_is_reported_at_the_start(config, text, says):
    with pytest.raises(capstore.UsageError, match=f"run.toml: .*{says}"):
        load(config(text))


def test_cron_counts_weekdays_as_cron_does(config):
    (job,) = load(
        config(
            'timezone = "Europe/Oslo"\n' + DROP.replace('interval = "0.2s"', 'cron = "0 6 * * 1"')
        )
    ).sources
    assert job.timing.after(datetime(2022, 2, 19, tzinfo=UTC)) == datetime(
        2022, 2, 21, 5, tzinfo=UTC
    )


def test_the_shipped_example_is_sound():
    example = load(ROOT / "examples" / "capstore.toml")
    assert any("message_type=cancel" in job.target for job in example.sources) and example.layers


def test_a_layer_follows_commits_by_any_process(store, config, tmp_path):
    with running(store.url, config(LAYER.format("1h"))) as log:
        eventually((tmp_path / "now.gml").exists)
        store.ingest(alert("a", info(expires=FOREVER)), alert("b", info(expires=FOREVER)))
        eventually(lambda: in_layer(tmp_path, "a"))
        sql(store, "UPDATE cap.alert_info SET headline = 'Edited'")
        eventually(lambda: "Edited" in (tmp_path / "now.gml").read_text())
        store.ingest(cancel("c", ref("a")))
        eventually(lambda: not in_layer(tmp_path, "a"))
        eventually(lambda: "ended: a from made-up@example.org, cancelled" in log())
        sql(store, "DELETE FROM cap.cap_alert WHERE identifier = 'b'")
        eventually(lambda: not in_layer(tmp_path, "b"))


def test_many_feeds_share_a_few_connections_and_none_waits_for_one_that_hangs(store, config):
    stuck = "".join(f'[[source]]\nurl = "{{0}}/stuck{n}"\ninterval = "1h"\n' for n in range(20))
    sound = "".join(f'[[source]]\nurl = "{{0}}/{n}"\ninterval = "1h"\n' for n in range(60))
    routes = {"/stuck*": hang} | {f"/{n}": alert(f"a{n}") for n in range(60)}
    others = "SELECT count(*) - 1 FROM pg_stat_activity WHERE datname = current_database()"
    connections = []
    with serving(routes) as server, running(store.url, config((stuck + sound).format(server.url))):
        eventually(lambda: connections.append(one(store, others)) or len(found(store)) == 60)
        server.closing.set()
    assert 0 < max(connections) <= 15


def test_the_log_tells_of_changes_only(store, config):
    down = reply(status=404)
    with serving({"/feed": [down, down, down, alert()]}) as server:
        path = config(f'[[source]]\nname = "x"\nurl = "{server.url}/feed"\ninterval = "0.1s"\n')
        with running(store.url, path) as log:
            eventually(lambda: server.hits("/feed") > 8)
    assert [
        line.partition("source x: ")[2] for line in log().splitlines() if "source x" in line
    ] == [
        "HTTP 404 Not Found",
        "stored a from made-up@example.org",
        "works again",
    ]


def test_an_endless_standard_input_is_stored_as_it_comes(store):
    command = [*CAPSTORE, "--db", store.url, "ingest", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        second = alert("b")
        for data, expected in (alert("a") + second[:200], ["a"]), (second[200:], ["a", "b"]):
            process.stdin.write(data)
            process.stdin.flush()
            eventually(lambda expected=expected: found(store) == expected)
    assert process.returncode == 0
