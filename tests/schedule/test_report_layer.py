"""A report as a scheduled layer."""

import json
import threading

import psycopg
import pytest
import shapely

import capstore
from capstore.schedule.config import load
from capstore.schedule.report_task import layer_task
from capstore.schedule.tasks import Context
from tests.support.alerts import alert
from tests.support.checks import eventually, one
from tests.support.running import live

REPORT = '[[layer]]\nname = "review"\nformat = "report"\npath = "review.html"\ninterval = "1h"\n'
LIVE = '[[layer]]\nformat = "geojson"\npath = "now.geojson"\ninterval = "1h"\nactive = true\n'


@pytest.mark.slow
def test_no_live_layer_waits_for_it(store, config, tmp_path):
    shape = shapely.box(10, 60, 11, 61).__geo_interface__
    county = {"type": "Feature", "properties": {"name": "Ourshire"}, "geometry": shape}
    (tmp_path / "mine.geojson").write_text(json.dumps({"features": [county]}))
    path = config(f'{REPORT}regions = "mine.geojson"\nmin-overlap = 10\nstate = "all"\n{LIVE}')
    report, layer, stop = tmp_path / "review.html", tmp_path / "now.geojson", threading.Event()
    store.ingest(alert("old"))
    runner = threading.Thread(
        target=capstore.run, args=[path], kwargs={"url": store.url, "stop": stop}
    )
    waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = %s::regclass"
    try:
        with psycopg.connect(store.url) as holder:
            # Only the report reads this table, so it is kept waiting while the live layer runs.
            holder.execute("LOCK cap.finding")
            runner.start()
            eventually(lambda: one(store, waiting, "cap.finding") and layer.exists())
            assert not report.exists()
        eventually(report.exists)
        store.ingest(live("new"))
        eventually(lambda: '"new"' in layer.read_text("utf-8"))
        eventually(lambda: all(job.last_result for job in store.status().jobs))
    finally:
        stop.set()
        runner.join()
    assert "Ourshire" in (page := report.read_text("utf-8")) and "at least 10%" in page
    (job,) = [job for job in store.status().jobs if job.name == "review"]
    assert job.last_result == "1 alert, 1 chain"
    assert not [folder for folder in tmp_path.iterdir() if folder.name.startswith(".review")]


def test_commits_wake_a_live_layer_and_never_a_report(config):
    context = Context(None, None, None, None, threading.Event(), False)
    jobs = load(config(f"{REPORT}active = true\n{LIVE}")).layers
    assert [layer_task(job, context).follows for job in jobs] == [None, "present"]


@pytest.mark.slow
def test_regions_that_are_gone_are_its_failure(store, config, tmp_path):
    path = config(f'{REPORT}regions = "gone.gpkg"\n')
    assert not capstore.run(path, url=store.url, once=True)
    assert str(tmp_path / "gone.gpkg") in store.status().jobs[0].last_error


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("min-overlap = 200", "min-overlap takes a percentage"),
        ('palette = "level"', "the key 'palette' is unknown"),
        ('regions-field = "id"', "need regions FILE"),
        ("regions = 5", "regions takes text"),
    ],
)
def test_a_mistake_is_told_at_the_start(config, line, message):
    with pytest.raises(capstore.UsageError, match=message):
        load(config(REPORT + line))


def test_a_misspelt_format_is_told_before_the_keys_that_go_with_it(config):
    with pytest.raises(capstore.UsageError, match="Did you mean report"):
        load(config(REPORT.replace('"report"', '"reprot"') + 'regions = "SAME"'))
