"""Measure `capstore run` on loopback: python -m benchmarks.live WORK DATABASE_URL

It adds made-up alerts to that database. Memory and threads are read from Linux's /proc.
"""

import argparse
import json
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import capstore
from benchmarks.harness import CAPSTORE, measure
from benchmarks.loopback import serving
from benchmarks.scale import in_force
from capstore.db.connection import Database, scalar

_CONNECTIONS = "SELECT count(*) - 1 FROM pg_stat_activity WHERE datname = current_database()"
_TABLE_BYTES = """
SELECT sum(pg_total_relation_size(oid)) FROM pg_class
WHERE relkind = 'r' AND relnamespace = 'cap'::regnamespace
"""
_LAYER = '[[layer]]\nformat = "gml"\npath = "now.gml"\nactive = true\ninterval = "1h"\n'
_SOURCE = '[[source]]\nurl = "{}"\ninterval = "{}"\n'


def _ask(url: str, query: str) -> Any:
    with Database(url).connect() as connection:
        return scalar(connection, query)


def until(condition: Callable[[], object], step: float = 0.02) -> None:
    deadline = time.monotonic() + 900
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit("The runner made no progress.")
        time.sleep(step)


@contextmanager
def running(url: str, jobs: str) -> Iterator[tuple[Path, int]]:
    """Gives its folder and its process."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "run.toml")).write_text(jobs)
        command = [CAPSTORE, "--db", url, "run", str(path)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                yield path.parent, process.pid
            finally:
                process.terminate()


def latency(url: str, rounds: int = 60, others: int = 1000) -> None:
    """From the end of another process's commit, for alerts and their Cancels in turn."""
    store, told = capstore.connect(url), {}
    # A layer is rewritten whole, so its time depends on how much else is in force.
    store.ingest(*(in_force(f"other-{time.time_ns()}")[0] for _ in range(others)))

    def hook(_: str, body: bytes) -> bytes:
        message = json.loads(body)
        told[message["change"], message["alert"]["identifier"]] = time.monotonic()
        return b""

    seconds: dict[str, list[float]] = {"layer": [], "webhook": []}
    with ExitStack() as stack:
        watch = (
            f'[[watch]]\nname = "{time.time()}"\nwebhook = "{stack.enter_context(serving(hook))}"\n'
        )
        layer = stack.enter_context(running(url, _LAYER + watch))[0] / "now.gml"
        until(layer.exists)
        until(lambda: len(told) >= others)
        time.sleep(10)
        for _ in range(rounds // 2):
            name = f"live-{time.time_ns()}"
            for change, message in zip(("started", "ended"), in_force(name), strict=True):
                store.ingest(message)
                start = time.monotonic()
                until(lambda: (name.encode() in layer.read_bytes()) == (change == "started"))  # noqa: B023
                seconds["layer"].append(time.monotonic() - start)
                until(lambda: (change, name) in told)  # noqa: B023
                seconds["webhook"].append(told[change, name] - start)
        features = layer.read_bytes().count(b"<gml:featureMember")
    print(f"{store.status().alerts:,} alerts, {features} features in force")
    for what, found in seconds.items():
        p95 = statistics.quantiles(found, n=20)[-1]
        print(f"Commit to {what}: median {statistics.median(found):.2f} s, 95% within {p95:.2f} s")


def feeds(url: str, count: int = 300, stuck: int = 20) -> None:
    """Each feed and each alert takes a second to come. All are on one server."""
    run = f"feed-{time.time_ns()}"

    def answer(path: str, _: bytes) -> bytes:
        time.sleep(600 if "stuck" in path else 1)
        if path.endswith(".cap"):
            return in_force(f"{run}-{path[1:]}")[0]
        return f'<feed><entry><link href="{path}.cap"/></entry></feed>'.encode()

    stored = f"SELECT count(*) FROM cap.cap_alert WHERE identifier LIKE '{run}-%'"
    connections, queries = [], []

    def is_done() -> bool:
        connections.append(_ask(url, _CONNECTIONS))
        if len(connections) % 20 == 0:
            queries.append(measure(CAPSTORE, "--db", url, "query", "--active").seconds)
        return bool(_ask(url, stored) == count)

    with serving(answer) as server:
        paths = [*(f"stuck{n}" for n in range(stuck)), *range(count)]
        start = time.monotonic()
        with running(url, "".join(_SOURCE.format(f"{server}/{path}", "5m") for path in paths)):
            until(is_done, 0.5)
            seconds = time.monotonic() - start
    print(f"{count} feeds beside {stuck} that hang: stored in {seconds:.0f} s")
    print(f"At most {max(connections)} connections; `query` took {max(queries):.1f} s at most")


def polls(url: str, count: int = 10_000, servers: int = 8) -> None:
    """Half of the feeds list one alert, and half are empty."""
    seen, message = [], in_force(f"polled-{time.time_ns()}")[0].partition(b"?>")[2]

    def answer(path: str, _: bytes) -> bytes:
        seen.append(path)
        entry = b"<entry><content>%b</content></entry>" % message if path == "/1" else b""
        return b"<feed><updated>%d</updated>%b</feed>" % (len(seen), entry)

    with ExitStack() as stack:
        addresses = [f"{stack.enter_context(serving(answer))}/{n % 2}" for n in range(servers)]
        jobs = "".join(_SOURCE.format(each, "0.05s") + "complete = true\n" for each in addresses)
        process = stack.enter_context(running(url, jobs + _LAYER))[1]
        print("| Polls | MB | Threads | Connections | Tables, kB |\n|---|---|---|---|---|")
        for mark in range(count // 5, count + 1, count // 5):
            until(lambda: len(seen) >= mark, 0.5)  # noqa: B023
            status = dict(
                re.findall(r"(\w+):\s+(\d+)", Path(f"/proc/{process}/status").read_text())
            )
            own = int(status["VmRSS"]) // 1000, status["Threads"]
            shared = _ask(url, _CONNECTIONS), _ask(url, _TABLE_BYTES) // 1000
            print("|", " | ".join(map(str, (mark, *own, *shared))), "|", flush=True)


if __name__ == "__main__":
    work: dict[str, Callable[[str], None]] = {"latency": latency, "feeds": feeds, "polls": polls}
    parser = argparse.ArgumentParser("python -m benchmarks.live", description=__doc__)
    parser.add_argument("work", choices=work)
    parser.add_argument("url", help="a database that you can spare")
    options = parser.parse_args()
    work[options.work](options.url)
