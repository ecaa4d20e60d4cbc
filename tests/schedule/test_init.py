"""What `init` writes beside the sources."""

import json
import re
import shutil
import subprocess
import tomllib
from importlib.resources import files

import pytest
from typer.testing import CliRunner

import capstore
from capstore.cli import starting
from capstore.presets import machine
from capstore.schedule.config import load
from tests.support.checks import cli
from tests.support.places import need

# apprise imports it.
pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.delenv("CAPSTORE_NOTIFY", raising=False)
    return tmp_path / "capstore.toml"


def test_it_serves_and_monitors_in_this_machines_zone(path, monkeypatch):
    monkeypatch.setenv("TZ", "Pacific/Auckland")
    assert capstore.init(output=path).notes == []
    config = load(path)
    assert (config.serve.host, config.serve.port) == ("127.0.0.1", 8000)
    assert str(config.serve.zone) == "Pacific/Auckland"
    assert (config.monitor.receivers, config.watches) == ((), [])


def test_with_a_way_to_notify_the_watch_and_the_monitor_use_it(path, monkeypatch):
    monkeypatch.setenv("CAPSTORE_NOTIFY", "json://127.0.0.1/made-up-token")
    capstore.init(output=path)
    config = load(path)
    receivers = *config.monitor.receivers, *config.watches[0].receivers
    assert [receiver.kind for receiver in receivers] == ["notify", "notify"]
    assert "made-up-token" not in path.read_text()


def test_what_needs_a_missing_extra_is_commented_out(path, monkeypatch):
    monkeypatch.setenv("CAPSTORE_NOTIFY", "json://127.0.0.1/")
    monkeypatch.setattr(machine, "has_modules", lambda *_: False)
    said = CliRunner().invoke(starting.app, ["init", "-o", str(path)]).output
    assert "[serve] is commented out" in " ".join(said.split())
    config = load(path)
    assert (config.serve, config.monitor.receivers, config.watches) == (None, (), [])


def test_every_commented_setting_is_a_right_one(path, monkeypatch):
    capstore.init("canada", output=path)
    path.write_text(re.sub(r"(?m)^# (?=\[|[a-z-]+ = )", "", path.read_text()))
    monkeypatch.setenv("CAPSTORE_NOTIFY", "json://127.0.0.1/")
    config = load(path)
    assert [len(jobs) for jobs in (config.sources, config.watches, config.upkeep)] == [2, 1, 1]


def test_the_machines_zone(tmp_path, monkeypatch):
    def zone(variable=""):
        monkeypatch.setenv("TZ", variable)
        return machine.time_zone()

    monkeypatch.setattr(machine, "_LOCALTIME", localtime := tmp_path / "localtime")
    assert [zone(), zone("nonsense"), zone('"\n../x'), zone(":Asia/Tokyo")] == [
        *["UTC"] * 3,
        "Asia/Tokyo",
    ]
    localtime.symlink_to(files("tzdata") / "zoneinfo/Europe/Oslo")
    assert zone() == zone(f":{localtime}") == "Europe/Oslo"
    localtime.unlink()
    shutil.copy(files("tzdata") / "zoneinfo/Pacific/Chatham", localtime)
    assert zone() == "Pacific/Chatham"


def test_a_catalogues_feed_gets_the_settings_of_its_preset(path, tmp_path):
    feeds = {
        "nz": "https://alerts.metservice.com/cap/rss",
        "at": "https://feeds.meteoalarm.org/feeds/meteoalarm-legacy-atom-austria",
        "au": "https://www.rfs.nsw.gov.au/feeds/majorIncidentsCAP.xml",
        "other": "https://example.org/?from=alerts.metservice.com/cap/rss",
    }
    records = [
        {"sourceId": name, "capAlertFeed": url, "capAlertFeedStatus": "operating"}
        for name, url in feeds.items()
    ]
    (catalogue := tmp_path / "feeds.json").write_text(json.dumps({"sources": records}))
    report = capstore.init(output=path, catalogue=catalogue)
    assert {
        x.name: (x.complete, x.origin.revise, x.origin.senders) for x in load(path).sources
    } == {
        "nz": (True, False, ["*metservice.com*"]),
        "at": (True, False, None),
        "au": (True, True, ["*@rfs.nsw.gov.au"]),
        "other": (False, False, None),
    }
    assert "same-incident" in [x["name"] for x in tomllib.loads(path.read_text())["convention"]]
    assert "meteoalarm" in load(path).boundaries.sets and len(report.next_commands) == 1


@pytest.mark.parametrize("folder", ["plain", 'a "b" 100%n $HOME [x]'])
def test_systemd_passes_the_unit(tmp_path, monkeypatch, folder):
    need(shutil.which("systemd-analyze"), "systemd is not installed")
    monkeypatch.setenv("CAPSTORE_HOME", str(tmp_path / folder / "store"))
    report = capstore.init(output=tmp_path / folder / "my plains.toml", service=True)
    assert report.next_commands[-1].endswith("enable --now capstore-my-plains.service")
    # It can't take such a folder as an argument, and an installed unit is in none.
    unit = shutil.copy(report.files[1], tmp_path)
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    # It exits with 0 for a line that it ignores.
    assert result.returncode == 0 and "capstore" not in result.stderr + result.stdout


def test_a_service_for_a_file_that_exists_keeps_its_secrets_private(path, monkeypatch):
    capstore.init(output=path)
    before = path.read_text()
    monkeypatch.setenv("CAPSTORE_NOTIFY", 'json://127.0.0.1/made-up"$token')
    assert "systemctl enable" in cli("init", "--service", cwd=path.parent).stdout
    environment = path.with_suffix(".env")
    assert 'CAPSTORE_NOTIFY="json://127.0.0.1/made-up\\"\\$token"\n' in environment.read_text()
    assert environment.stat().st_mode & 0o077 == 0
    assert "made-up" not in path.with_suffix(".service").read_text() and path.read_text() == before


def test_nothing_is_written_if_one_file_is_in_the_way(path):
    path.with_suffix(".service").write_text("mine")
    with pytest.raises(capstore.OutputError, match=r"capstore\.service exists already"):
        capstore.init(output=path, service=True)
    assert [(x.name, x.read_text()) for x in path.parent.iterdir()] == [
        ("capstore.service", "mine")
    ]
