"""Measure a continent's worth of current warnings against 0.2.0: python -m benchmarks.continent

It builds its own stores on a throwaway cluster, and asks only servers that it starts on loopback.
"""

import argparse
import gzip
import http.client
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from pathlib import Path

from benchmarks import scale
from benchmarks.harness import Cluster, Run, measure, medians, report, report_times
from benchmarks.live import until
from benchmarks.serving import started
from capstore.cap.model import Alert, Area, Info, Pair, Time
from capstore.cap.to_xml import write_alert
from capstore.cap.versions import NAMESPACES
from capstore.db import binaries
from capstore.db.connection import Database

_LAYER = '[[layer]]\nformat = "gml"\npath = "now.gml"\nactive = true\ninterval = "1h"\n'
_EVENTS = "Wind", "Heavy rain", "Snow and ice", "Thunderstorm", "Fog"
_SEVERITIES = "Moderate", "Minor", "Moderate", "Severe", "Moderate", "Extreme", "Moderate"
_TEXT = "This made-up warning stands in for a real one, and is about as long. "
_BOX = "bbox=-15,33,45,73"
# A new warning is Extreme, so that it is among the 3,000 that the map lists.
_numbers = count(_SEVERITIES.index("Extreme") + len(_SEVERITIES) * 10**6, len(_SEVERITIES))


def _time(instant: datetime) -> Time:
    return Time(instant, instant.isoformat())


def warning(number: int, sent: datetime, areas: int = 1, languages: int = 2) -> bytes:
    """Made up, in the form of MeteoAlarm's: each language repeats one region's outline."""
    sent = sent.replace(microsecond=0)
    places = [
        Area(
            f"Region {at}",
            [scale.ring(44, at * 0.37 % 50 - 10, at * 0.0731 % 35 + 35, 0.2)],
            geocodes=[Pair("MADE_UP", f"R{at}")],
        )
        for at in range(number, number + areas)
    ]
    event, severity = _EVENTS[number % len(_EVENTS)], _SEVERITIES[number % len(_SEVERITIES)]
    name = f"made-up-{number}-warning"
    alert = Alert("1.2", NAMESPACES["1.2"], name, "bench", _time(sent), "Actual", "Alert")
    alert.scope = "Public"
    for language in ("en-GB", "de", "fr", "es", "it", "pl", "tr", "nl")[:languages]:
        info = Info(language, event, "Future", severity, "Likely", categories=["Met"], areas=places)
        info.onset, info.expires = _time(sent), _time(sent + timedelta(days=2))
        info.sender_name, info.headline = "A made-up service", f"{event} warning {number}"
        info.description, info.instruction = _TEXT * 4, _TEXT * 2
        info.parameters = [Pair("awareness_type", f"{number % 5 + 1}; {event}")]
        alert.infos.append(info)
    return write_alert(alert)


class Version:
    """One checkout, and a store that it made."""

    def __init__(self, name: str, checkout: Path, cluster: Cluster, work: Path) -> None:
        self.name, self.cluster, self.folder = name, cluster, work / name
        self.folder.mkdir()
        self.url = cluster.fresh(name, "template0")
        python = "env", f"PYTHONPATH={checkout}", sys.executable, "-P", "-m", "capstore"
        self.command = *python, "--db", self.url
        measure(*self.command, "db", "upgrade")

    def load(self, *sources: Path) -> None:
        measure(*self.command, "ingest", *sources, may_reject=True)
        self.cluster.settle(self.name)

    def add(self) -> tuple[bytes, float]:
        """Ingests one more warning. Gives its identifier, and the time of the commit."""
        number = next(_numbers)
        (path := self.folder / "new.xml").write_bytes(warning(number, datetime.now(UTC)))
        with Database(self.url).connect() as connection:
            connection.execute("LISTEN capstore")
            with subprocess.Popen([*self.command, "ingest", path], stdout=subprocess.DEVNULL):
                if not list(connection.notifies(timeout=120, stop_after=1)):
                    raise SystemExit(f"{self.name} stored no alert.")
                return f"made-up-{number}-warning".encode(), time.monotonic()

    @contextmanager
    def running(self) -> Iterator[None]:
        (path := self.folder / "run.toml").write_text(_LAYER, encoding="utf-8")
        with subprocess.Popen([*self.command, "run", path], stderr=subprocess.DEVNULL) as process:
            try:
                until((self.folder / "now.gml").exists)
                yield
            finally:
                process.terminate()

    def commit_to_layer(self) -> Run:
        """By the file's own time, as the ingest may take longer to exit than the layer to come."""
        # A runner leaves a second between the turns of a layer.
        time.sleep(1)
        layer = self.folder / "now.gml"
        before = layer.stat().st_ctime_ns
        name, committed = self.add()
        committed += time.time() - time.monotonic()
        until(lambda: layer.stat().st_ctime_ns != before)
        seconds = layer.stat().st_ctime - committed
        if name not in layer.read_bytes():
            raise SystemExit(f"The layer of {self.name} lacks the new alert.")
        return Run(seconds, 0)


def _faster(work: str, found: dict[str, Run], target: str = "at least 3") -> None:
    new, old = found["new"].seconds, found["old"].seconds
    report(f"{work}: speed against 0.2.0", f"{new:.3g} against {old:.3g} s", old / new, target)


def layer(new: Version, old: Version, runs: int) -> None:
    with new.running(), old.running():
        found = medians(runs, new=new.commit_to_layer, old=old.commit_to_layer)
    fresh = new.folder / "fresh" / "now.gml"
    measure(*new.command, "export", "gml", "--active", "-o", fresh)
    if (content := fresh.read_bytes()) != (new.folder / "now.gml").read_bytes():
        raise SystemExit("The live layer differs from a fresh export.")
    size = f"{content.count(b'<gml:featureMember'):,} features, {len(content) / 1e6:.0f} MB"
    _faster(f"From a commit to a GML layer of {size}", found)


def fetch(port: int, *paths: str, expected: bytes = b"") -> Run:
    """One after another and compressed, as a browser asks. It holds no earlier reply."""
    bodies, start = [], time.perf_counter()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300)) as connection:
        for path in paths:
            connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
            reply = connection.getresponse()
            bodies.append(reply.read())
            if reply.status != 200:
                raise SystemExit(f"{path} gave {reply.status}: {bodies[-1][:200]!r}")
    seconds = time.perf_counter() - start
    if expected and not any(expected in _unpacked(body) for body in bodies):
        raise SystemExit(f"{paths[-1]} lacks {expected.decode()}.")
    return Run(seconds, 0)


def _unpacked(body: bytes) -> bytes:
    return gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body


def _serving(stack: ExitStack, version: Version) -> int:
    command = *version.command, "serve", "--port", 0, "--timeout", 120
    return stack.enter_context(started(*command))


# What the page asks for in turn, to show its cards and its time bar, but for its own files.
_MAP = (
    *("/index.html", "/map/overview", "/map/alerts?zoom=4", f"/map/alerts?{_BOX}&zoom=5"),
    f"/map/histogram?{_BOX}&from={round(time.time()) - 19 * 3600}&step=900&bins=96",
)
_VISITS = {"The map's first load": _MAP, "Atom": ("/atom.xml",), "RSS": ("/rss.xml",)}


def visits(new: Version, old: Version, runs: int) -> None:
    def after_change(version: Version, port: int, paths: tuple[str, ...]) -> Run:
        name, _ = version.add()
        return fetch(port, *paths, expected=name)

    with ExitStack() as stack:
        ports = {version: _serving(stack, version) for version in (new, old)}
        for work, paths in _VISITS.items():
            again = {one.name: partial(fetch, port, *paths) for one, port in ports.items()}
            changed = {one.name: partial(after_change, one, ports[one], paths) for one in ports}
            _faster(f"{work}, the first since the server started", medians(1, **again), "")
            _faster(f"{work}, the first after a new alert", medians(runs, **changed))
            _faster(f"{work}, with nothing changed", medians(runs, **again))


def search(version: Version, runs: int, alert: Path | None) -> None:
    """In a store that holds only one alert, of 1,352 areas."""
    made_up = version.folder / "wide.xml"
    made_up.write_bytes(warning(0, datetime.now(UTC), areas=169, languages=8))
    version.load(alert or made_up)
    ((at, word),) = version.cluster.sql(
        "SELECT floor(extract(epoch FROM starts_at)) + 1, substring(area_desc FROM '\\w+$') "
        "FROM cap.alert_area LIMIT 1",
        version.name,
    )
    at = f"at={datetime.fromtimestamp(int(str(at)), UTC):%Y-%m-%dT%H:%M:%SZ}"
    word = "".join(f"%{byte:02X}" for byte in str(word).encode())
    with ExitStack() as stack:
        port = _serving(stack, version)
        for path, name in ("/map/alerts", "q"), ("/collections/areas/items", "text"):
            plain = partial(fetch, port, f"{path}?{at}", expected=b"event")
            searched = partial(fetch, port, f"{path}?{at}&{name}={word}", expected=b"event")
            plain(), searched()
            found = medians(3 * runs, searched=searched, plain=plain)
            work = f"`{path}` with an alert of 1,352 areas: time with a search against without"
            report_times(work, found["searched"], found["plain"], "at most 3")


def export(version: Version, runs: int) -> None:
    output = version.folder / "export"
    copy = f"\\copy (SELECT * FROM cap.alert_area) TO '{output}.csv' (FORMAT csv)"
    work: dict[str, Callable[[], Run]] = {
        "gml": partial(measure, *version.command, "export", "gml", "-o", f"{output}.gml"),
        "copy": partial(measure, binaries.find().folder / "psql", "-X", "-c", copy, version.url),
    }
    found = medians(runs, **work)
    ((features,),) = version.cluster.sql("SELECT count(*) FROM cap.alert_area", version.name)
    label = f"Export {features:,} features as GML: time against psql's `\\copy`"
    report_times(label, found["gml"], found["copy"], "at most 1.4")


def write_warnings(path: Path, areas: int) -> Path:
    now = datetime.now(UTC)
    times = (now - timedelta(seconds=60 + number) for number in range(areas // 2))
    path.write_bytes(b"".join(warning(number, sent) for number, sent in enumerate(times)))
    return path


def main() -> None:
    parts = "layer", "visits", "search", "export"
    parser = argparse.ArgumentParser("python -m benchmarks.continent", description=__doc__)
    parser.add_argument("--released", type=Path, help="a checkout of 0.2.0, for layer and visits")
    parser.add_argument("--areas", type=int, default=20_000, help="in force; default: 20000")
    parser.add_argument("--runs", type=int, default=3, help="default: 3")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--wide", type=Path, help="an alert to search; default: a made-up one")
    parser.add_argument("--source", type=Path, help="CAP to scale up and export; default: made up")
    parser.add_argument("--alerts", type=int, default=20_000, help="of --source; default: 20000")
    options = parser.parse_args()
    compared = [work for work in (layer, visits) if work.__name__ in options.only]
    if compared and not options.released:
        parser.error("layer and visits need --released.")
    with tempfile.TemporaryDirectory(prefix="capstore-benchmark-") as folder, ExitStack() as stack:
        work, here = Path(folder), Path(__file__).parents[1]
        cluster = Cluster(work / "cluster")
        stack.callback(cluster.local.stop, "immediate")
        print("| Work | Measured | Ratio | Target | Holds |\n|---|---|---|---|---|")
        warnings = write_warnings(work / "warnings.xml", options.areas)
        new = Version("new", here, cluster, work)
        if compared or ("export" in options.only and not options.source):
            new.load(warnings)
        if compared:
            (old := Version("old", options.released, cluster, work)).load(warnings)
            for compare in compared:
                compare(new, old, options.runs)
        if "search" in options.only:
            search(Version("wide", here, cluster, work), options.runs, options.wide)
        if "export" in options.only:
            if options.source:
                scale.Corpus(options.source).write(work / "scaled", options.alerts)
                (new := Version("archive", here, cluster, work)).load(work / "scaled")
            export(new, options.runs)
    print(f"Load average: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
