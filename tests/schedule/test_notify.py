"""Notices as an apprise service gets them. The alerts are made up."""

import pytest

import capstore
from capstore.schedule.config import load
from tests.support.alerts import info
from tests.support.running import live
from tests.support.server import Hook, serving

pytestmark = pytest.mark.filterwarnings("ignore:.*imghdr:DeprecationWarning")
END = "2036-01-01T21:00:00-06:00"


@pytest.fixture
def told(store, config, monkeypatch):
    def run(keys, *infos, options=""):
        with serving({"/hook": (hook := Hook())}) as server:
            hook.status = 200
            monkeypatch.setenv("WHERE", f"{server.url.replace('http', 'json')}/hook{options}")
            store.ingest(live("a", *infos))
            path = config(f'[[watch]]\nname = "w"\nnotify = "WHERE"\n{keys}')
            assert capstore.run(path, url=store.url, once=True)
        (notice,) = hook
        return notice

    return run


def test_the_watchs_language_zone_and_words(told, tmp_path):
    (tmp_path / "depots.csv").write_text("name,lat,lon\nMill,60.5,10.5\n")
    (tmp_path / "own.toml").write_text('level.red = "peligro extremo"')
    keys = (
        'places = "depots.csv"\nlanguage = "es"\ntimezone = "America/Chicago"\nwords = "own.toml"'
    )
    infos = [
        info(language=tag, event=event, severity="Extreme", expires=END)
        for tag, event in (("en", "Evacuation"), ("es-US", "Evacuación"))
    ]
    notice = told(keys, *infos)
    assert (notice["title"], notice["type"]) == ("Peligro extremo: Evacuación - Mill", "failure")
    assert "\nHasta el mar 1 ene 2036 21:00 CST\n" in notice["message"]


def test_a_service_that_takes_html_gets_the_alerts_text_as_text(told):
    shown = told("", info(expires=END, headline="&lt;b&gt;Go"), options="?format=html")["message"]
    assert "&lt;b&gt;Go" in shown and "<b>" not in shown


@pytest.mark.parametrize(
    ("keys", "says"),
    [('notify = "WHERE"', "absent.toml can't be read"), ('command = ["true"]', "only for notify")],
)
def test_a_mistake_about_words_is_reported_at_the_start(config, monkeypatch, keys, says):
    monkeypatch.setenv("WHERE", "json://127.0.0.1/unused")
    with pytest.raises(capstore.UsageError, match=says):
        load(config(f'[[watch]]\nname = "w"\nwords = "absent.toml"\n{keys}'))
