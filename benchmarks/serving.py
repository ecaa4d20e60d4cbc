"""Measure `capstore serve`: python -m benchmarks.serving SMALL_URL LARGE_URL

It only reads from those two databases. Every request goes to a server that it starts on loopback.
"""

import argparse
import http.client
import itertools
import json
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode

from benchmarks import scale
from benchmarks.harness import Cluster
from capstore.db.connection import Database, scalar

Probe = tuple[float, float, datetime]
_PROBES = """
SELECT ST_X(point), ST_Y(point), starts_at FROM (
    SELECT footprint_id, starts_at FROM cap.feature
    WHERE bbox IS NOT NULL AND NOT isempty(period) ORDER BY md5(feature_id::text) LIMIT 600) f
JOIN cap.footprint o USING (footprint_id), ST_PointOnSurface(coalesce(o.geom, o.points)) AS point
"""
_CAPSTORE = sys.executable, "-m", "capstore"


def probes(url: str) -> list[Probe]:
    """Places and times at which some alert was in force."""
    with Database(url).connect() as connection:
        return [(x, y, at) for x, y, at in connection.execute(_PROBES)]


def size_of(url: str) -> int:
    with Database(url).connect() as connection:
        return int(scalar(connection, "SELECT count(*) FROM cap.cap_alert"))


def stamp(at: datetime) -> str:
    return f"{at.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def ours(probe: Probe) -> str:
    x, y, at = probe
    query = {"bbox": f"{x},{y},{x},{y}", "datetime": stamp(at), "include_unplaced": "false"}
    return f"/collections/areas/items?{urlencode(query)}"


def tipgs(probe: Probe) -> str:
    """The same question. tipg's `datetime` tests one column, so this takes a filter."""
    x, y, at = probe
    instant = f"TIMESTAMP('{stamp(at)}')"
    condition = f"starts_at <= {instant} AND ends_at > {instant} AND status = 'Actual'"
    query = {"bbox": f"{x},{y},{x},{y}", "filter": condition, "limit": 100}
    return f"/collections/cap.alert_area/items?{urlencode(query)}"


def mixed(probe: Probe) -> str:
    """What maps, GIS clients and feed readers ask."""
    x, y, at = probe
    box, start = f"{x - 4},{max(y - 2, -90)},{x + 4},{min(y + 2, 90)}", round(at.timestamp())
    others = (
        f"/map/alerts?bbox={box}&zoom=6",
        f"/map/alerts?bbox={box}&zoom=6&at={stamp(at)}",
        f"/map/histogram?bbox={box}&from={start - 600_000}&step=7200&bins=84",
        f"/map/history?point={y},{x}&from={start - 600_000}&to={start}",
        "/atom.xml",
        "/health",
    )
    return random.choice([*others, *[ours(probe)] * len(others)])


@contextmanager
def started(*command: object, **env: str) -> Iterator[int]:
    """A server that prints its address. Gives its port."""
    with tempfile.NamedTemporaryFile("r") as log, open(log.name, "a") as output:
        words = list(map(str, command))
        process = subprocess.Popen(words, stdout=output, stderr=output, env=os.environ | env)
        try:
            while not (match := re.search(r"127\.0\.0\.1:(\d+)", Path(log.name).read_text())):
                if process.poll() is not None:
                    raise SystemExit(f"{command[0]} did not start:\n{log.read()[-2000:]}")
                time.sleep(0.2)
            yield int(match[1])
        finally:
            process.terminate()
            process.wait()


def _connect(port: int) -> "closing[http.client.HTTPConnection]":
    return closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300))


def _get(connection: http.client.HTTPConnection, path: str) -> tuple[int, bytes]:
    connection.request("GET", path)
    reply = connection.getresponse()
    return reply.status, reply.read()


def _identifiers(port: int, path: str) -> list[str]:
    with _connect(port) as connection:
        features = json.loads(_get(connection, path)[1])["features"]
    return sorted(item["properties"]["identifier"] for item in features)


def latencies(
    ports: Sequence[int], each: Sequence[list[Probe]], path: Callable[[Probe], str] = ours
) -> list[list[float]]:
    """In milliseconds. The servers take turns, so that a slow spell of the machine hits both."""
    times: list[list[float]] = [[] for _ in ports]
    with ExitStack() as stack:
        connections = [stack.enter_context(_connect(port)) for port in ports]
        for turn in zip(*each, strict=False):
            for connection, probe, own in zip(connections, turn, times, strict=True):
                start = time.perf_counter()
                status, body = _get(connection, path(probe))
                own.append(1000 * (time.perf_counter() - start))
                if status != 200:
                    raise SystemExit(f"{path(probe)} gave {status}: {body!r}")
    return times


def load(
    port: int, path: Callable[[Probe], str], places: list[Probe], clients: int, seconds: float
) -> tuple[Counter[str], float]:
    """How each request ended, and how many were answered each second."""
    start, turns = time.monotonic(), itertools.cycle(places)

    def client(_: int) -> Counter[str]:
        outcomes: Counter[str] = Counter()
        with _connect(port) as connection:
            while time.monotonic() - start < seconds:
                try:
                    status, body = _get(connection, path(next(turns)))
                    outcomes[
                        f"503 {json.loads(body)['code']}" if status == 503 else str(status)
                    ] += 1
                except (OSError, http.client.HTTPException) as error:
                    outcomes[type(error).__name__] += 1
                    connection.close()
        return outcomes

    with ThreadPoolExecutor(clients) as threads:
        outcomes = sum(threads.map(client, range(clients)), Counter[str]())
    return outcomes, outcomes["200"] / (time.monotonic() - start)


def against_tipg(uvicorn: Path, url: str, port: int, places: list[Probe], seconds: float) -> None:
    settings = {"TIPG_DB_SPATIAL_EXTENT": "false", "TIPG_DB_DATETIME_EXTENT": "false"}
    # tipg wants a socket's folder in the place of the host.
    if match := re.fullmatch(r"(\w+://\w*@?)(/\w+)\?host=([^&]+)(?:&port=(\d+))?", url):
        url = f"{match[1]}{match[3].replace('/', '%2F')}:{match[4] or 5432}{match[2]}"
    command = uvicorn, "tipg.main:app", "--port", 0, "--no-access-log"
    with started(*command, DATABASE_URL=url, TIPG_DB_SCHEMAS='["cap"]', **settings) as other:
        for probe in places[:5]:
            if _identifiers(port, ours(probe)) != _identifiers(other, tipgs(probe)):
                raise SystemExit(f"capstore and tipg disagree about {probe}.")
        rates = [
            [
                load(*contender, places, 4, seconds / 2)[1]
                for contender in ((port, ours), (other, tipgs))
            ]
            for _ in range(2)
        ]
    mine, theirs = map(statistics.mean, zip(*rates, strict=True))
    print(
        f"  4 clients: {mine:.1f} requests a second; tipg {theirs:.1f}; ratio {mine / theirs:.1f}"
    )


def under_ingest(source: Path, seconds: float) -> None:
    corpus = scale.Corpus(source)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        cluster = Cluster(Path(folder, "cluster"))
        stack.callback(cluster.local.stop, "immediate")
        capstore = *_CAPSTORE, "--db", (url := cluster.local.url())

        def ingest(copy: int) -> None:
            alerts = b"".join(corpus.copy(copy))
            result = subprocess.run([*capstore, "ingest", "-"], input=alerts, capture_output=True)
            # 1 means that some input was rejected, as a little of any real corpus is.
            if result.returncode > 1:
                raise SystemExit(result.stderr.decode())
            print(f"  ingest: {size_of(url):,} alerts stored", flush=True)

        ingest(0)
        port = stack.enter_context(started(*capstore, "serve", "--port", 0))
        with ThreadPoolExecutor(1) as thread:
            clients, copies = thread.submit(load, port, mixed, probes(url), 50, seconds), 0
            while not clients.done():
                ingest(copies := copies + 1)
        outcomes, rate = clients.result()
    print(f"50 clients for {seconds:g} s, while ingest ran: {dict(outcomes)}, {rate:.0f} a second")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.serving", description=__doc__)
    parser.add_argument("urls", nargs="*", metavar="URL", help="databases, smallest first")
    parser.add_argument("--tipg", type=Path, help="the uvicorn of an environment that has tipg")
    parser.add_argument("--ingest", type=Path, help="CAP to ingest under load, in a new store")
    parser.add_argument("--seconds", type=float, default=60, help="of load; default: 60")
    options = parser.parse_args()
    with ExitStack() as stack:
        commands = ((*_CAPSTORE, "--db", url, "serve", "--port", 0) for url in options.urls)
        ports = [stack.enter_context(started(*command)) for command in commands]
        places = [probes(url) for url in options.urls]
        times = latencies(ports, places)
        for url, port, own, found in zip(options.urls, ports, places, times, strict=True):
            median, high = statistics.median(found), statistics.quantiles(found, n=20)[-1]
            print(
                f"{size_of(url):,} alerts: median {median:.1f} ms, 95th percentile {high:.1f} ms; "
                f"{median / statistics.median(times[0]):.2f} times the first",
                flush=True,
            )
            if options.tipg:
                against_tipg(options.tipg, url, port, own, options.seconds / 6)
    if options.ingest:
        under_ingest(options.ingest, options.seconds)
    print(f"Load average: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
