"""Each preset against a replay of its service on loopback, built from real files."""

import io
import json
import logging
import re
import subprocess
import tarfile
import threading
import zipfile
from datetime import UTC, datetime, timedelta
from functools import cache
from urllib.parse import urlsplit

import httpx
import pytest

import capstore
from capstore.common.background import in_background
from capstore.presets import presets
from capstore.schedule.config import load
from tests.support import mirror
from tests.support.alerts import cancel, info
from tests.support.broker import mosquitto, notification
from tests.support.checks import CAPSTORE, cli, eventually
from tests.support.places import CORPUS, WORLD, met_alerts
from tests.support.running import live, soon
from tests.support.server import atom, serving, streaming, tls_for_loopback

FORMS = CORPUS / "forms"
SERVING = re.compile(r"serving Public alerts at (http\S+)")
_TIME = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d")


def lately(data):
    """With all its times moved alike, so that it was sent ten minutes ago."""
    sent = datetime.fromisoformat(re.search(rb'sent(?:>|": ?")([^<"]+)', data)[1].decode())
    shift = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=10) - sent
    return _TIME.sub(
        lambda time: (datetime.fromisoformat(time[0].decode()) + shift).isoformat().encode(), data
    )


def reference(xml):
    names = b"sender", b"identifier", b"sent"
    return ",".join(re.search(b"%s>([^<]+)" % name, xml)[1].decode() for name in names)


def cancelling(xml):
    return cancel("made-up-cancel", reference(xml), soon(-5), sender=reference(xml).split(",")[0])


def zipped(*files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for number, content in enumerate(files):
            archive.writestr(f"{number}.xml", content)
    return data.getvalue()


def dump(value):
    return json.dumps(value).encode()


def on_the_map(home):
    """The identifiers of the current alerts, as the server gives them."""
    with httpx.Client(base_url=home, timeout=60, trust_env=False) as client:
        assert "leaflet" in client.get("/", headers={"Accept": "text/html"}).text
        found = client.get("/collections/areas/items", params={"current": "true", "limit": 1000})
    return {item["properties"]["identifier"] for item in found.json()["features"]}


@cache
def boundary_files():
    return mirror.us_files() | mirror.meteoalarm_files() | mirror.dwd_files()


class Replay:
    def __init__(self, store, server, folder, caplog):
        self.caplog = caplog
        self.store, self.server, self.path = store, server, folder / "capstore.toml"

    def init(self, name, stream=None, ca_file=None):
        """Every address is turned to the test's own server, with its host as the first folder."""
        capstore.init(name, output=self.path)
        text = self.path.read_text().replace("https://", f"{self.server.url}/")
        text = text.replace("port = 8000", "port = 0").replace("# mirror =", "mirror =")
        mirror.fill(self.path.with_name("boundaries"), boundary_files())
        self.path.write_text(
            re.sub('"(tls|mqtts)://.*"', f'"{stream}"\nca-file = "{ca_file}"', text)
        )
        assert load(self.path).boundaries.mirror
        for job in load(self.path).sources:
            urls = filter(None, (job.target, job.repository))
            assert all(urlsplit(url).hostname == "127.0.0.1" for url in urls)

    def start(self, routes):
        """The first poll, by a lasting runner, whose map and layer must then show an alert."""
        self.server.routes.update(routes)
        if not load(self.path).sources[0].is_stream:
            report = capstore.doctor(self.path, url=self.store.url)
            assert report.passed and re.search(r"Read \d+ alert", str(report)), str(report)
            self.server.requests.clear()
        self.caplog.set_level(logging.INFO, "capstore")
        stop, layer = threading.Event(), self.path.parent / "layers/current.gml"
        running = in_background(lambda: capstore.run(self.path, url=self.store.url, stop=stop))
        try:
            eventually(lambda: running.done() or SERVING.search(self.caplog.text))
            assert not running.done(), running.result()
            jobs = len(load(self.path).jobs)
            eventually(lambda: sum(bool(x.last_success) for x in self.store.status().jobs) == jobs)
            eventually(lambda: "featureMember" in layer.read_text())
            shown = on_the_map(SERVING.search(self.caplog.text)[1])
        finally:
            stop.set()
        assert running.result(60), self.caplog.text
        assert shown == {
            item.identifier for item in self.store.query(capstore.Filters(current=True))
        }
        return self.states()

    def poll(self, routes):
        """Gives the state of each alert."""
        self.server.routes.update(routes)
        assert capstore.run(self.path, url=self.store.url, once=True), self.store.status().jobs
        return self.states()

    def states(self):
        found = list(self.store.query(capstore.Filters(state="all", status="all")))
        layer = (self.path.parent / "layers/current.gml").read_text()
        assert ("featureMember" in layer) == any(
            item.state in ("active", "pending") for item in found
        )
        return sorted(item.state for item in found)

    def drop(self, routes):
        """It takes two lists in a row to withdraw an alert."""
        assert "active" in self.poll(routes)
        return self.poll({})


@pytest.fixture
def replay(store, shared, tmp_path, caplog, monkeypatch):
    monkeypatch.delenv("CAPSTORE_NOTIFY", raising=False)
    with serving({}) as server:
        yield Replay(store, server, tmp_path, caplog)


def test_nws(replay):
    xml = lately((FORMS / "nws/kewx-ff-w-0108-ext.ipaws.xml").read_bytes().replace(b".IPAWS", b""))
    real = (FORMS / "nws/active-2025-08-22.atom").read_bytes()
    head, entry = real.partition(b"<entry>")[0], re.findall(rb"(?s)<entry>.*?</entry>", real)[1]
    entry = re.sub(rb"urn:oid:[\w.]+\.1", reference(xml).split(",")[1].encode(), entry)
    entry = entry.replace(b"https://", f"{replay.server.url}/".encode())
    active, cancels = "/api.weather.gov/alerts/active?area=TX", "/api.weather.gov/alerts?*"
    replay.init("nws:tx")
    routes = {
        active: head + entry + b"</feed>",
        cancels: atom(),
        "/api.weather.gov/alerts/urn*": xml,
    }
    assert replay.start(routes) == ["active"]
    assert all(
        headers["Accept"].startswith("application/atom+xml")
        for path, headers in replay.server.requests
        if "?" in path
    )
    routes = {active: head + b"</feed>", cancels: atom("/c"), "/c": cancelling(xml)}
    assert replay.poll(routes) == ["cancelled", "notice"]


def test_the_weather_services_json_is_paged(store, shared):
    real = json.loads((FORMS / "nws/active-2024-12-08.json").read_text())
    with serving({}) as server:
        for page in range(4):
            features = real[10 * page : 10 * page + 10] if page < 3 else []
            more = {"features": features, "pagination": {"next": f"{server.url}/{page + 1}"}}
            server.routes[f"/{page}"] = dump({"type": "FeatureCollection"} | more)
        report = store.ingest(f"{server.url}/0")
    assert (report.stored, report.problems) == (30, [])


def test_ipaws(replay):
    xml = lately((FORMS / "nws/kewx-ff-w-0108-ext.ipaws.xml").read_bytes())
    recent = "/apps.fema.gov/IPAWSOPEN_EAS_SERVICE/rest/public/recent/2*"
    wrapper = b'<ns1:alerts xmlns:ns1="http://gov.fema.ipaws.services/feed">%b</ns1:alerts>'
    replay.init("ipaws")
    assert replay.start({recent: wrapper % xml}) == ["active"]
    assert replay.poll({recent: wrapper % b""}) == ["active"]
    ending = cancelling(xml).partition(b"?>")[2]
    assert replay.poll({recent: wrapper % ending}) == ["cancelled", "notice"]


def test_canada(replay, tmp_path):
    xml = lately(next(WORLD.glob("*/PelmorexNAADS_WindWarning.xml")).read_bytes())
    xml = re.sub(rb"<expires>[^<]*", f"<expires>{soon(3000)}".encode(), xml)
    real = (FORMS / "naads/heartbeat.xml").read_bytes()
    beat = re.sub(rb"<references>[^<]*", f"<references>{reference(xml)}".encode(), real)
    ended = re.sub(rb"(?s)<references>.*?</references>|<references/>", b"", xml)
    status = b"<parameter><valueName>layer:EC-MSC-SMC:1.0:Alert_Location_Status</valueName>"
    status += b"<value>ended</value></parameter>"
    ended = re.sub(rb"(?s)<parameter>.*?(?=<area>)", status, ended)
    for pattern, new in {
        "<identifier>": "<identifier>made-up-",
        "<sent>[^<]*": f"<sent>{soon(-5)}",
        "<msgType>[^<]*": "<msgType>Update",
        "(?=<info>)": f"<references>{reference(xml)}</references>",
    }.items():
        ended = re.sub(pattern.encode(), new.encode(), ended, count=1)
    context, certificate = tls_for_loopback(tmp_path)
    with streaming([[beat, None], [ended, beat, None]], context) as address:
        replay.init("canada", address, certificate)
        assert replay.start({"/cap.alertready.ca/2*": xml}) == ["active"]
        assert "active" not in (states := replay.poll({})) and "superseded" in states


def test_dwd(replay):
    xml = lately(next(WORLD.glob("jdemaeyer+brightsky/*1687511640000*.xml")).read_bytes())
    now = soon(-5)
    ended = re.sub(rb"<references>[^<]*</references>", b"", xml)
    ended = re.sub(rb"<(sent|expires)>[^<]*", rf"<\1>{now}".encode(), ended)
    ended = re.sub(
        rb"<msgType>[^<]*", b"<msgType>Update", ended.replace(b"<identifier>", b"<identifier>9")
    )
    ended = ended.replace(b"<info>", f"<references>{reference(xml)}</references><info>".encode(), 1)
    folder = "/opendata.dwd.de/weather/alerts/cap/DISTRICT_DWD_"
    page = b"<html><body><pre>" + (FORMS / "dwd/diff-listing-tail.html").read_bytes()
    replay.init("dwd")
    routes = {f"{folder}DIFF/": page, f"{folder}DIFF/Z*": zipped(), f"{folder}STAT/Z*": zipped(xml)}
    assert replay.start(routes) == ["active"]
    routes = {
        f"{folder}DIFF/": page.replace(b"073651", b"074651"),
        f"{folder}DIFF/Z*": zipped(ended),
    }
    assert "active" not in (states := replay.poll(routes)) and "superseded" in states
    assert sum("DIFF/Z" in path for path, _ in replay.server.requests) == 2


def test_nina(replay):
    name = "mow.DE-HE-KS-SE106-20250313-106-001"
    warning = json.loads(lately((FORMS / f"nina/{name}.json").read_bytes())) | {"msgType": "Alert"}
    for block in warning["info"]:
        block.update(responseType=[], expires=None)
    base = "/warnung.bund.de/api31"
    routes = {
        f"{base}/mowas/mapData.json": dump([{"id": name, "version": 5, "severity": "Extreme"}]),
        f"{base}/warnings/{name}.json": dump(warning),
        f"{base}/warnings/{name}.geojson": (FORMS / f"nina/{name}.geojson").read_bytes(),
        f"{base}/*": b"[]",
    }
    replay.init("nina")
    assert replay.start(routes) == ["active"]
    assert len(list(replay.store.query(capstore.Filters(point="51.31,9.49")))) == 1
    assert replay.drop({f"{base}/mowas/mapData.json": b"[]"}) == ["withdrawn"]


def test_meteoalarm(replay):
    first = json.loads((FORMS / "meteoalarm/feeds-germany.json").read_text())["warnings"][0]
    address = "/feeds.meteoalarm.org/api/v1/warnings/feeds-germany"
    replay.init("meteoalarm:de")
    assert replay.start({address: lately(dump({"warnings": [first]}))}) == ["active"]
    assert replay.drop({address: dump({"warnings": []})}) == ["withdrawn"]


def test_met_norway(replay):
    xml = lately(next(data for data in met_alerts() if b"<msgType>Alert" in data))
    xml = re.sub(rb"<effective>[^<]*</effective>", b"", xml)
    address = "/api.met.no/weatherapi/metalerts/2.0/current.rss"
    rss = b"<rss><channel><item><guid>%b</guid><link>/%b</link></item></channel></rss>"
    replay.init("met-norway")
    assert replay.start({address: rss % (b"a", b"a"), "/a": xml}) == ["active"]
    routes = {address: rss % (b"c", b"c"), "/c": cancelling(xml)}
    assert replay.poll(routes) == ["cancelled", "notice"]


def test_chmi(replay):
    """Made up. The second message refers to one that was missed."""
    address, sender = "/vystrahy-cr.chmi.cz/data/XOCZ50_OKPR.xml", "chmi@chmi.cz"
    calm = info(expires=soon(3600), severity="Minor", certainty="Unlikely")
    replay.init("chmi")
    assert replay.start({address: live("1", sender=sender, sent=soon(-600))}) == ["active"]
    missed = f"{sender},2,{soon(-300)}"
    later = live("3", calm, sender=sender, msgType="Update", references=missed)
    assert "active" not in replay.drop({address: later})


def test_new_zealand(replay):
    with tarfile.open(CORPUS / "new-zealand-2025.tar.xz") as archive:
        xml = lately(archive.extractfile(next(filter(tarfile.TarInfo.isfile, archive))).read())
        old = archive.extractfile("lists/0420.atom").read()
    empty = re.sub(rb"(?<=<updated>)[^<]+", soon(0).encode(), old)
    address = "/alerts.metservice.com/cap/atom"
    replay.init("new-zealand")
    assert replay.start({address: atom("/a"), "/a": xml}) == ["active"]
    assert replay.drop({address: empty}) == ["withdrawn"]


def test_nsw_fire(replay):
    real = lately((WORLD / "google+cap-library/bushfire_valid.edxlde").read_bytes())
    address = "/www.rfs.nsw.gov.au/feeds/majorIncidentsCAP.xml"

    def expiring(seconds):
        return re.sub(rb"(<(?:cap:)?expires>)[^<]*", rf"\g<1>{soon(seconds)}".encode(), real)

    replay.init("nsw-fire")
    states = replay.start({address: expiring(86_000)})
    assert "active" in states and replay.poll({address: expiring(-60)}) == states
    empty = re.sub(rb"(?s)<edxlde:contentObject>.*</edxlde:contentObject>", b"", real)
    # Seven alerts that go at once have to wait.
    assert replay.drop({address: empty}) == states
    replay.path.write_text(
        replay.path.read_text().replace("\nrevise =", "\nhold-off = 0\nrevise =")
    )
    assert "active" not in (states := replay.poll({})) and "withdrawn" in states


def test_wis2(replay, tmp_path):
    """Made up."""
    xml, (_, certificate) = live("a"), tls_for_loopback(tmp_path)
    with mosquitto(tmp_path, tls=True) as broker:
        replay.init("wis2", broker.url, certificate)
        message = notification("a", link=f"{replay.server.url}/a", digest_of=xml)
        sent = in_background(lambda: eventually(broker.subscriptions) and broker.publish(message))
        assert replay.start({"/a": xml}) == ["active"]
        sent.result(60)
        broker.publish(notification("c", inline=cancelling(xml)))
        eventually(lambda: replay.poll({}) == ["cancelled", "notice"])


def test_every_preset_has_a_replay_and_together_they_make_one_file(tmp_path):
    assert {f"test_{name.replace('-', '_')}" for name in presets()} <= set(globals())
    result = cli("init", *presets(), "--country", "at", cwd=tmp_path)
    assert len(load(tmp_path / "capstore.toml").sources) == 17
    assert result.stdout == "capstore run capstore.toml\n"
    assert load(tmp_path / "capstore.toml").boundaries.sets == ["us", "dwd", "meteoalarm"]
    assert "exists already" in cli("init", cwd=tmp_path, code=1).stderr


@pytest.mark.slow
def test_two_commands_give_a_live_map_with_no_store_to_begin_with(own_cluster, tmp_path):
    feed = "/api.met.no/weatherapi/metalerts/2.0/current.rss"
    with serving({feed: atom("/a"), "/a": live("a", sender="made-up@met.no")}) as server:
        cli("init", "met-norway", cwd=tmp_path, env={"CAPSTORE_NOTIFY": ""})
        path, layer, log = (tmp_path / x for x in ("capstore.toml", "layers/current.gml", "log"))
        text = path.read_text().replace("https://", f"{server.url}/")
        text = text.replace("# mirror =", "mirror =")
        path.write_text(text.replace("port = 8000", "port = 0"))
        command = [*CAPSTORE, "run", "capstore.toml"]
        with open(log, "w") as file, subprocess.Popen(command, cwd=tmp_path, stderr=file) as runner:
            try:
                eventually(lambda: layer.exists() and "featureMember" in layer.read_text(), 120)
                eventually(lambda: SERVING.search(log.read_text()))
                assert on_the_map(SERVING.search(log.read_text())[1]) == {"a"}
            finally:
                runner.terminate()
        assert runner.returncode == 0


def test_a_catalogue(shared, tmp_path):
    catalogue = FORMS / "catalogue/alert-hub-with-kde-2024-11.json"
    whole = capstore.init(output=tmp_path / "all.toml", catalogue=catalogue)
    assert 225 <= whole.sources == len(load(tmp_path / "all.toml").sources) <= 235
    capstore.init(output=tmp_path / "no.toml", catalogue=catalogue, country="NO")
    assert {job.name[:3] for job in load(tmp_path / "no.toml").sources} == {"no-"}
