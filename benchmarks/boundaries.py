"""Measure `capstore run` as it fetches the US set: python -m benchmarks.boundaries DATABASE_URL

The files are made up, at about the real ones' size, and come from loopback. The database must have
no boundaries yet. Memory is that of the runner and its children together, from Linux's /proc.
"""

import argparse
import re
import statistics
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyogrio
import shapely

import capstore
from benchmarks.live import running, until
from benchmarks.loopback import serving
from benchmarks.scale import in_force
from capstore.db.connection import Database, scalar

_COLUMNS = 100
# Features, and points on each side of one. The last of each file is as intricate as Alaska's coast.
_SIZES = {
    "z_": (4100, 150),
    "fz": (3600, 160),
    "mz": (570, 600),
    "oz": (130, 400),
    "c_": (3300, 180),
}
_LONGEST_SIDE = 50_000
_CODED_ALERTS = 200
_JOBS = """
[boundaries]
mirror = "{}"

[[layer]]
format = "gml"
path = "now.gml"
active = true
interval = "1h"
"""
_APPLIED = "SELECT count(*) FROM cap.boundary_file WHERE is_applied"


def _cell(number: int, points: int) -> shapely.Polygon:
    """Neighbours share their ragged sides exactly, as real zones do."""
    row, column = divmod(number, _COLUMNS)
    square = shapely.segmentize(shapely.box(column, row, column + 1, row + 1), 1.0001 / points)
    xy = np.round(shapely.get_coordinates(square) * points) / points
    return shapely.Polygon((xy + 0.05 * np.sin(xy[:, ::-1] * 6 * np.pi)) * 0.5 + (-120, 25))


def _zone(number: int) -> str:
    return f"X{'ABCDE'[number // 1000]}Z{number % 1000:03}"


def _write_file(folder: Path, start: str) -> None:
    count, points = _SIZES[start]
    shapes = [_cell(n, points if n < count - 1 else _LONGEST_SIDE) for n in range(count)]
    values: dict[str, Callable[[int], str]] = {
        "STATE": lambda n: _zone(n)[:2],
        "ZONE": lambda n: _zone(n)[3:],
        "FIPS": lambda n: f"{n:05}",
        "ID": lambda n: f"{start.upper()}Z{n:03}",
        "NAME": lambda n: f"Made up {n}",
    }
    columns = [np.array(list(map(make, range(count))), dtype=object) for make in values.values()]
    path, wkb = folder / f"{start}16ap26.shp", shapely.to_wkb(shapes)
    pyogrio.raw.write(path, wkb, columns, list(values), crs="EPSG:4269", geometry_type="Polygon")
    parts = list(folder.glob(f"{path.stem}.*"))
    with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        for part in parts:
            archive.write(part, part.name)


def _coded(number: int) -> bytes:
    """For six neighbouring zones."""
    zones = (_zone(15 * number + step) for step in (0, 1, 2, 100, 101, 102))
    codes = "".join(
        f"<geocode><valueName>UGC</valueName><value>{x}</value></geocode>" for x in zones
    )
    return re.sub(b"<polygon>.*</polygon>", codes.encode(), in_force(f"coded-{number}")[0])


def _megabytes(process: int) -> float:
    total = 0.0
    with suppress(OSError, IndexError):
        total += int(re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[0])
        for task in Path(f"/proc/{process}/task").iterdir():
            total += sum(_megabytes(int(x)) for x in (task / "children").read_text().split()) * 1000
    return total / 1000


def main(url: str) -> None:
    store, memory, done = capstore.connect(url), [0.0], threading.Event()

    def latency() -> float:
        name = f"live-{time.time_ns()}"
        # Timed from before the ingest, which may have to wait for a lock.
        start = time.monotonic()
        store.ingest(in_force(name)[0])
        until(lambda: name.encode() in layer.read_bytes(), 0.05)
        return time.monotonic() - start

    def sample() -> None:
        while not done.wait(0.02):
            memory.append(_megabytes(process))

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for start in _SIZES:
            _write_file(folder, start)
        files = {f"/{path.name}": path.read_bytes() for path in folder.glob("*.zip")}
    with (
        serving(lambda path, _: files.get(path, b"")) as mirror,
        running(url, _JOBS.format(mirror)) as (folder, process),
    ):
        until((layer := folder / "now.gml").exists)
        threading.Thread(target=sample, daemon=True).start()
        began, during = time.monotonic(), []
        store.ingest(*map(_coded, range(_CODED_ALERTS)))
        while Database(url).do(scalar, _APPLIED) < len(_SIZES):
            during.append(latency())
            time.sleep(0.5)
        seconds = time.monotonic() - began
        done.set()
        after = [latency() for _ in range(5)]
    size = sum(map(len, files.values())) / 1e6
    print(f"{size:.0f} MB of zips fetched in {seconds:.0f} s; {store.status().unplaced} unplaced")
    print(f"Memory at its peak: {max(memory):.0f} MB")
    for when, found in ("Meanwhile", during), ("Afterwards", after):
        times = f"median {statistics.median(found):.2f} s, at most {max(found):.2f} s"
        print(f"{when}, {len(found)} alerts to the layer: {times}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.boundaries", description=__doc__)
    parser.add_argument("url", help="a database that you can spare")
    main(parser.parse_args().url)
