"""Watches and long chains: python -m benchmarks.watching WORK DATABASE_URL [ARCHIVE]

It adds alerts to that database, which should be empty.
"""

import argparse
import json
import random
import statistics
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import capstore
from benchmarks import scale
from benchmarks.harness import CAPSTORE, measure, report, report_times
from benchmarks.live import running, until
from benchmarks.loopback import serving
from capstore.cap.model import Area, Time
from capstore.cap.to_xml import write_alert
from capstore.db.connection import Database

_SOME_PLACES = """
SELECT ST_Y(p), ST_X(p) FROM cap.footprint, ST_PointOnSurface(geom) AS p
WHERE geom IS NOT NULL ORDER BY digest LIMIT 50
"""


def _current(name: str, dice: random.Random, areas: int, replaces: str | None = None) -> bytes:
    """Each area is a degree across, somewhere in a box of Europe's size."""
    rings = (scale.ring(40, dice.uniform(-10, 30), dice.uniform(36, 66), 0.5) for _ in range(areas))
    alert = scale.made_up(0, [Area("Area", [ring]) for ring in rings], replaces)
    now = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=1)
    alert.identifier, alert.status, alert.sent = name, "Actual", Time(now, now.isoformat())
    return write_alert(alert)


def _write_places(path: Path, points: list[tuple[float, ...]]) -> None:
    rows = "".join(f"place {at},{lat:.5f},{lon:.5f}\n" for at, (lat, lon) in enumerate(points))
    path.write_text(f"name,lat,lon\n{rows}")


def latency(url: str, places: int = 10_000, areas: int = 20_000, rounds: int = 60) -> None:
    """From the end of another process's commit to the webhook."""
    store, dice, told = capstore.connect(url), random.Random(1), {}
    store.ingest(*(_current(f"other-{number}", dice, 4) for number in range(areas // 4)))

    def hook(_: str, body: bytes) -> bytes:
        told.setdefault(json.loads(body)["alert"]["identifier"], time.monotonic())
        return b""

    with ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "places.csv")
        _write_places(file, [(dice.uniform(36, 66), dice.uniform(-10, 30)) for _ in range(places)])
        watch = f'[[watch]]\nname = "{time.time()}"\nplaces = "{file}"\nwithin = 5\n'
        stack.enter_context(
            running(url, f'{watch}webhook = "{stack.enter_context(serving(hook))}"')
        )
        started = time.monotonic()
        until(lambda: told)
        first_look = time.monotonic() - started
        until(lambda: not any(queue.waiting for queue in store.watches()), 1)
        seconds = []
        for number in range(rounds):
            time.sleep(dice.uniform(0, 1))
            store.ingest(_current(name := f"live-{number}", dice, 4))
            start = time.monotonic()
            until(lambda: name in told)
            seconds.append(told[name] - start)
    p95 = statistics.quantiles(seconds, n=20)[-1]
    print(f"{places:,} places, {areas:,} areas current; the first look took {first_look:.0f} s")
    print(f"Commit to webhook: median {statistics.median(seconds):.2f} s, 95% within {p95:.2f} s")


def replay(url: str, archive: Path) -> None:
    ingest = measure(CAPSTORE, "--db", url, "ingest", archive)
    with tempfile.TemporaryDirectory() as folder, Database(url).connect() as connection:
        _write_places(Path(folder, "places.csv"), connection.execute(_SOME_PLACES).fetchall())
        (file := Path(folder, "watch.toml")).write_text(
            '[[watch]]\nname = "w"\nplaces = "places.csv"'
        )
        replayed = measure(CAPSTORE, "--db", url, "watches", "replay", file, "--json")
    report_times("Replay for 50 places: time against ingest", replayed, ingest, "at most 10")


def chain(url: str, long: int = 20_000, short: int = 20, rounds: int = 30) -> None:
    """One more Update for each of two chains, in turn."""
    store = capstore.connect(url)
    firsts = {long: 0, short: long + rounds}
    for size, first in firsts.items():
        store.ingest(b"".join(scale.chain_message(first + at, at > 0) for at in range(size)))
    seconds: dict[int, list[float]] = {size: [] for size in firsts}
    for at in range(rounds):
        for size, first in firsts.items():
            message, start = scale.chain_message(first + size + at, True), time.perf_counter()
            store.ingest(message)
            seconds[size].append(time.perf_counter() - start)
    slow, quick = (statistics.median(seconds[size]) for size in firsts)
    measured = f"{1000 * slow:.0f} against {1000 * quick:.0f} ms"
    report(
        f"Extend a chain of {long:,} against one of {short}", measured, slow / quick, "at most 2"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.watching", description=__doc__)
    parser.add_argument("work", choices=("latency", "replay", "chain"))
    parser.add_argument("url", help="an empty store that you can spare")
    parser.add_argument("archive", nargs="?", type=Path, help="for replay")
    options = parser.parse_args()
    if options.work == "replay":
        replay(options.url, options.archive or parser.error("replay needs an archive"))
    else:
        (latency if options.work == "latency" else chain)(options.url)
