"""A throwaway cluster, and timing whole processes against it."""

import operator
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import capstore
from capstore.common import bundled
from capstore.db.connection import Database
from capstore.db.local import LocalStore
from capstore.models import Base

# A child starts with its parent's peak memory, so a small launcher stands between them.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""
CAPSTORE = str(Path(sys.executable).with_name("capstore"))


class Run(NamedTuple):
    seconds: float
    megabytes: float


def measure(*command: object, may_reject: bool = False) -> Run:
    launched = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    result = subprocess.run(launched, capture_output=True, text=True, check=True)
    seconds, peak, code = result.stdout.split()
    if int(code) not in (0, int(may_reject)):
        raise SystemExit(f"{command} failed:\n{result.stderr[-2000:]}")
    return Run(float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def report(work: str, measured: str, ratio: float | None = None, target: str = "") -> None:
    """One row of a Markdown table. A target is `at least N` or `at most N`."""
    verdict = ""
    if target and ratio is not None:
        holds = operator.ge if "least" in target else operator.le
        verdict = "yes" if holds(ratio, float(target.split()[-1])) else "**no**"
    figure = "" if ratio is None else f"{ratio:.2f}"
    print(f"| {work} | {measured} | {figure} | {target} | {verdict} |", flush=True)


def report_times(work: str, ours: Run, other: Run, target: str) -> None:
    measured = f"{ours.seconds:.3g} against {other.seconds:.3g} s"
    report(work, measured, ours.seconds / other.seconds, target)


def medians(runs: int, **work: Callable[[], Run]) -> dict[str, Run]:
    """The contenders take turns, so that a slow spell of the machine hits them all."""
    results: dict[str, list[Run]] = {name: [] for name in work}
    for _ in range(runs):
        for name, once in work.items():
            results[name].append(once())
            print(f"  {name}: {results[name][-1].seconds:.2f} s", file=sys.stderr, flush=True)
    return {
        name: Run(*map(statistics.median, zip(*found, strict=True)))
        for name, found in results.items()
    }


class Cluster:
    """With the local store's own settings, fsync included."""

    def __init__(self, home: Path) -> None:
        self.local = LocalStore(home)
        self.local.start()
        capstore.connect(self.local.url(), upgrade=True)

    def sql(self, statement: str, database: str = "postgres") -> list[tuple[object, ...]]:
        with Database(self.local.url(database)).connect() as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def fresh(self, name: str, template: str = "capstore") -> str:
        self.sql(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
        self.sql(f"CREATE DATABASE {name} TEMPLATE {template}")
        self.sql("CHECKPOINT")
        return self.local.url(name)

    def settle(self, name: str) -> None:
        """Do now what autovacuum would do in the middle of the next measurement."""
        self.sql("VACUUM ANALYZE", name)
        self.sql("CHECKPOINT")

    def prepare_copy(self, name: str, folder: Path) -> Path:
        """Dump a loaded store's rows in binary, with a psql script that loads them."""
        folder.mkdir()
        lines = ["SET capstore.deriving = on;\n"]
        with Database(self.local.url(name)).connect() as connection:
            seeded = {path.stem for path in (bundled.folder("seed_data") / "lookups").iterdir()}
            for table in Base.metadata.sorted_tables:
                if table.name in seeded or table.name == "scheme_alias":
                    continue
                names = ", ".join(column.name for column in table.columns if not column.computed)
                target, path = f"cap.{table.name} ({names})", folder / table.name
                with (
                    connection.cursor().copy(f"COPY {target} TO STDOUT (FORMAT binary)") as copy,
                    open(path, "wb") as file,
                ):
                    file.writelines(copy)
                lines.append(f"\\copy {target} FROM '{path}' (FORMAT binary)\n")
        (folder / "load.sql").write_text("".join(lines))
        return folder / "load.sql"
