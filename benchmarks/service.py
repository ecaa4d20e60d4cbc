"""Measure `capstore run` with [serve] and [monitor]: python -m benchmarks.service WORK

It makes a throwaway cluster, and all else is on loopback. Memory is read from Linux's /proc.
"""

import argparse
import itertools
import json
import os
import random
import re
import statistics
import subprocess
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

import capstore
from benchmarks.harness import CAPSTORE, Cluster
from benchmarks.live import until
from benchmarks.loopback import serving
from benchmarks.scale import in_force

_JOBS = """
[[layer]]
format = "gml"
path = "now.gml"
current = true
interval = "1h"
[[watch]]
name = "all"
webhook = "{hook}/watch"
[serve]
port = 0
[monitor]
webhook = "{hook}/monitor"
heartbeat = "{hook}/heartbeat"
"""
_SOURCE = '[[source]]\nurl = "{}"\ninterval = "{}"\ncomplete = true\n'
_ROUTES = (
    *("map/alerts?zoom=5", "collections/areas/items?limit=300", "atom.xml"),
    *("collections/areas/items?f=gml&limit=100", "health?strict=true", "metrics"),
)


@contextmanager
def _started(folder: Path, url: str, *command: str) -> Iterator[tuple[str, int]]:
    """Gives the address that it serves at, and its process."""
    with open(log := folder / f"{command[0]}.log", "w") as output:
        words = [CAPSTORE, "--db", url, *command]
        with subprocess.Popen(words, stderr=output, cwd=folder) as process:
            try:
                until(lambda: "alerts at" in log.read_text() or process.poll() is not None)
                if not (match := re.search(r"alerts at (\S+)", log.read_text())):
                    raise SystemExit(log.read_text())
                yield match[1], process.pid
            finally:
                process.terminate()


@contextmanager
def _clients(home: str, count: int, pause: float = 0) -> Iterator[Counter[int]]:
    """Each asks again as soon as it has its answer. Gives the count of replies by status."""
    stop, replies = threading.Event(), Counter[int]()

    def ask() -> None:
        with httpx.Client(base_url=home, timeout=120, trust_env=False) as client:
            while not stop.wait(pause):
                replies[client.get(random.choice(_ROUTES)).status_code] += 1

    threads = [threading.Thread(target=ask) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        yield replies
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _feed(*messages: bytes) -> bytes:
    entries = (b"<entry><content>%b</content></entry>" % x.partition(b"?>")[2] for x in messages)
    return b"<feed>%b</feed>" % b"".join(entries)


def soak(cluster: Cluster, folder: Path, count: int = 10_000, feeds: int = 8) -> None:
    """Each feed lists one alert, and a new one at every 50th poll. Two clients use the server."""
    polls, told, listed = Counter[str](), Counter[str](), dict[str, bytes]()

    def answer(path: str, _: bytes) -> bytes:
        if polls[path] % 50 == 0:
            listed[path] = _feed(in_force(f"{path[1:]}-{polls[path]}")[0])
        polls[path] += 1
        return listed[path]

    def hook(path: str, _: bytes) -> bytes:
        told[path] += 1
        return b""

    with ExitStack() as stack:
        # A server each, as one host gets only 15 requests a second.
        urls = [f"{stack.enter_context(serving(answer))}/{number}" for number in range(feeds)]
        jobs = _JOBS.format(hook=stack.enter_context(serving(hook)))
        (folder / "run.toml").write_text("".join(_SOURCE.format(x, "0.05s") for x in urls) + jobs)
        home, process = stack.enter_context(
            _started(folder, cluster.local.url(), "run", "run.toml")
        )
        replies = stack.enter_context(_clients(home, 2, 0.1))
        print("| Polls | Requests | MB | Threads | Open files | Connections |")
        print("|---|---|---|---|---|---|")
        for mark in range(count // 5, count + 1, count // 5):
            until(lambda: sum(list(polls.values())) >= mark, 0.2)  # noqa: B023
            text = Path(f"/proc/{process}/status").read_text()
            status = dict(re.findall(r"(\w+):\s+(\d+)", text))
            own = (
                int(status["VmRSS"]) // 1000,
                status["Threads"],
                len(os.listdir(f"/proc/{process}/fd")),
            )
            used = cluster.sql("SELECT count(*) FROM pg_stat_activity WHERE datname = 'capstore'")
            row = mark, replies.total(), *own, used[0][0]
            print("|", " | ".join(map(str, row)), "|", flush=True)
    print(f"Told: {dict(told)}. Replies: {dict(replies)}")


def busy(cluster: Cluster, folder: Path, rounds: int = 20, clients: int = 32) -> None:
    """From the feed's first reply with a new alert to the webhook, with 300 others in force.

    The same load on a separate `capstore serve` shows what the machine alone costs.
    """
    url, numbers = cluster.local.url(), itertools.count()
    capstore.connect(url).ingest(*(in_force(f"other-{number}")[0] for number in range(300)))
    names, given, told = ["first"], dict[str, float](), dict[str, float]()
    bodies = {"first": _feed(in_force("first")[0])}

    def answer(*_: object) -> bytes:
        given.setdefault(name := names[-1], time.monotonic())
        return bodies[name]

    def hook(path: str, body: bytes) -> bytes:
        if path == "/watch":
            told.setdefault(json.loads(body)["alert"]["identifier"], time.monotonic())
        return b""

    def delay() -> float:
        time.sleep(random.uniform(0.4, 0.8))
        name = f"new-{next(numbers)}"
        bodies[name] = _feed(in_force(name)[0])
        names.append(name)
        until(lambda: name in told)
        return told[name] - given[name]

    with ExitStack() as stack:
        source = _SOURCE.format(stack.enter_context(serving(answer)), "0.5s")
        jobs = _JOBS.format(hook=stack.enter_context(serving(hook)))
        (folder / "run.toml").write_text(source + jobs)
        own, _ = stack.enter_context(_started(folder, url, "run", "run.toml"))
        other, _ = stack.enter_context(_started(folder, url, "serve", "--port", "0"))
        until(lambda: len(told) > 300)
        loads = {"None": (own, 0), "On its own server": (own, clients)}
        loads["On a separate `capstore serve`"] = other, clients
        delays: dict[str, list[float]] = {load: [] for load in loads}
        served, seconds = Counter[str](), dict.fromkeys(loads, 0.0)
        # In turns, so that a slow spell of the machine hits them all.
        for _ in range(2):
            for load, (home, count) in loads.items():
                with _clients(home, count) as replies:
                    start = time.monotonic()
                    delays[load] += [delay() for _ in range(rounds // 2)]
                    served[load] += replies[200]
                    seconds[load] += time.monotonic() - start
    print(f"| Load of {clients} clients | Median, s | Longest, s | Replies/s |\n|---|---|---|---|")
    for load, found in delays.items():
        figures = statistics.median(found), max(found), served[load] / seconds[load]
        print("| {} | {:.2f} | {:.2f} | {:.0f} |".format(load, *figures))


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.service", description=__doc__)
    parser.add_argument("work", choices=("soak", "busy"))
    work = soak if parser.parse_args().work == "soak" else busy
    with tempfile.TemporaryDirectory(prefix="capstore-benchmark-") as scratch:
        throwaway = Cluster(Path(scratch, "cluster"))
        try:
            work(throwaway, Path(scratch))
        finally:
            throwaway.local.stop("immediate")
