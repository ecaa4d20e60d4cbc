"""Whether questions stay quick as years go by: python -m benchmarks.years

It builds two stores of small made-up alerts, with the same number in force and the same number a
day, and asks both the same things. Given two URLs, it fills those if they are empty.
"""

import argparse
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

from benchmarks import lookups, serving
from benchmarks.harness import CAPSTORE, Cluster, measure, medians, report, report_times
from benchmarks.serving import Probe
from capstore.db.connection import Database

_TARGET = "at most 1.5"
_APART = timedelta(minutes=1)
_EVENTS = "Wind", "Rain", "Snow", "Flood", "Thunderstorm", "Fog", "Heat", "Forest fire"
_ALERT = (
    '<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>made-up-{number}</identifier>'
    "<sender>bench</sender><sent>{sent}</sent><status>Actual</status><msgType>{kind}</msgType>"
    "<scope>Public</scope>{references}<info><category>Met</category><event>{event}</event>"
    "<urgency>Expected</urgency><severity>{severity}</severity><certainty>Likely</certainty>"
    "<expires>{expires}</expires><area><areaDesc>Made up</areaDesc>"
    "<polygon>{s},{w} {s},{e} {n},{e} {n},{w} {s},{w}</polygon></area></info></alert>\n"
)


def alerts(count: int, until: datetime) -> Iterator[bytes]:
    """One a minute, in 1,200 cells of Europe. Every second one is an Update of the one before."""
    for number in range(count, 0, -1):
        sent, is_update = until - number * _APART, number % 2
        # By the number of the Alert, so that stores of any size end with the same messages.
        cell = (number + is_update) * 7919 // 2 % 1200
        south, west = 36 + cell // 40, -10 + cell % 40
        named = f"bench,made-up-{number + 1},{(sent - _APART).isoformat()}"
        yield _ALERT.format(
            number=number,
            sent=sent.isoformat(),
            kind="Update" if is_update else "Alert",
            references=f"<references>{named}</references>" if is_update else "",
            event=_EVENTS[(number + is_update) // 2 % 23 % len(_EVENTS)],
            severity="Severe" if number % 7 == 0 else "Moderate",
            expires=(sent + timedelta(days=1)).isoformat(),
            s=south,
            w=west,
            n=south + 1,
            e=west + 1,
        ).encode()


def fill(url: str, count: int, until: datetime) -> None:
    with subprocess.Popen([CAPSTORE, "--db", url, "ingest", "-"], stdin=subprocess.PIPE) as ingest:
        assert ingest.stdin
        ingest.stdin.writelines(alerts(count, until))
    if ingest.returncode:
        raise SystemExit(f"Filling {url} failed.")
    with Database(url).connect() as connection:
        connection.execute("VACUUM ANALYZE")


def _wfs(name: str, **more: object) -> str:
    asked = {"service": "WFS", "version": "2.0.0", "request": "GetFeature", "typeNames": name}
    return f"/wfs?{urlencode(asked | {'count': 500} | more)}"


def _wfs_history(probe: Probe) -> str:
    """As QGIS asks what was in force at a point and time."""
    x, y, at = probe
    times = "".join(
        f"<PropertyIs{test}><ValueReference>{name}</ValueReference>"
        f"<Literal>{serving.stamp(at)}</Literal></PropertyIs{test}>"
        for name, test in (("starts_at", "LessThanOrEqualTo"), ("ends_at", "GreaterThan"))
    )
    box, test = f"{y},{x},{y},{x}", f"<Filter><And>{times}</And></Filter>"
    return _wfs("cap:history_areas", bbox=box, filter=test)


def _box(probe: Probe) -> str:
    x, y, _ = probe
    return f"{x - 4},{y - 2},{x + 4},{y + 2}"


# Each gives a path, from a place and time at which an alert was in force.
_REQUESTS: dict[str, Callable[[Probe], str]] = {
    "OGC API, by point and time": serving.ours,
    "A WFS page of what is in force": lambda _: _wfs("cap:areas"),
    "A WFS page of history, at a time": lambda p: _wfs("cap:history_areas", at=p[2].isoformat()),
    "A WFS page of history, by a filter on time and a box": _wfs_history,
    "A WFS page of all history": lambda _: _wfs("cap:history_areas"),
    "A WFS page of chains": lambda _: _wfs("cap:chains"),
    "The map, now": lambda p: f"/map/alerts?bbox={_box(p)}&zoom=6",
    "The map, at a time": lambda p: (
        f"/map/alerts?{urlencode({'bbox': _box(p), 'zoom': 6, 'at': p[2].isoformat()})}"
    ),
    "The map's overview": lambda _: "/map/overview",
}


def compare(small: str, large: str, runs: int) -> None:
    urls = [small, large]
    for name, query in lookups.QUERIES.items():
        few, many = lookups.percentiles(urls, query, runs)
        measured = f"{many:.2f} against {few:.2f} ms"
        report(f"SQL, {name}, 95th percentile", measured, many / few, _TARGET)
    for words in (
        *("query --active --point 50.5,10.5", "query --chain 101", "status"),
        *("query --current --hazard wind", "query --hazard wind --limit 10"),
    ):
        ask = {url: partial(measure, CAPSTORE, "--db", url, *words.split()) for url in urls}
        few_run, many_run = medians(2 * runs + 1, **ask).values()
        report_times(f"`{words}`", many_run, few_run, _TARGET)
    probes = [random.Random(0).sample(serving.probes(url), 7 * runs) for url in urls]
    with ExitStack() as stack:
        commands = ((CAPSTORE, "--db", url, "serve", "--port", 0) for url in urls)
        ports = [stack.enter_context(serving.started(*command)) for command in commands]
        for name, path in _REQUESTS.items():
            few, many = map(statistics.median, serving.latencies(ports, probes, path))
            report(name, f"{many:.1f} against {few:.1f} ms", many / few, _TARGET)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.years", description=__doc__)
    parser.add_argument("urls", nargs="*", metavar="URL", help="the small store, then the large")
    parser.add_argument("--large", type=int, default=2_000_000, help="default: 2000000")
    parser.add_argument("--runs", type=int, default=3, help="default: 3; 0 only fills the stores")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="capstore-benchmark-") as folder, ExitStack() as stack:
        if not (urls := options.urls):
            cluster = Cluster(Path(folder, "cluster"))
            stack.callback(cluster.local.stop, "immediate")
            urls = [cluster.fresh(name) for name in ("small", "large")]
        now = datetime.now(UTC).replace(microsecond=0)
        for url, count in zip(urls, (options.large // 10, options.large), strict=True):
            if not serving.size_of(url):
                fill(url, count, now)
        if options.runs:
            few, many = map(serving.size_of, urls)
            print(f"| At {many:,} alerts against {few:,} | Measured | Ratio | Target | Holds |")
            print("|---|---|---|---|---|")
            compare(*urls, options.runs)


if __name__ == "__main__":
    main()
