"""Time `stats --by region` on two stores of Norway's alerts, of which one is ten times the other.

python -m benchmarks.regions SMALL_URL LARGE_URL --ingest-seconds N
"""

import argparse
import json
import math
import tempfile
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from benchmarks.harness import CAPSTORE, Run, measure, report, report_times
from capstore.db.connection import Database, scalar

_WARNED = """
SELECT ST_AsBinary(ST_Union(geom))
FROM (SELECT geom FROM cap.footprint ORDER BY digest LIMIT 1000) o
"""
_MOST_MEGABYTES = 500


def made_up_regions(ground: Geometry, count: int, vertices: int = 200) -> list[Geometry]:
    """Cells with winding borders. They fill the ground, so every alert falls on some."""
    west, south, east, north = ground.bounds
    tries = math.ceil(3 * count * shapely.envelope(ground).area / ground.area) + 100
    points = np.random.default_rng(0).uniform((west, south), (east, north), (tries, 2))
    seeds = shapely.multipoints(points[shapely.contains_xy(ground, *points.T)][:count])
    size = math.sqrt(ground.area / count)
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=ground))
    cells = shapely.intersection(cells, ground.buffer(size).simplify(size / 4))

    def wind(points: np.ndarray) -> np.ndarray:
        for waves in 4, 13, 41:
            points = points + 0.3 * size / waves * np.sin(points[:, ::-1] * waves / size)
        return points

    wound = shapely.transform(shapely.segmentize(cells, 4 * size / vertices), wind)
    return list(shapely.make_valid(wound, method="structure", keep_collapsed=False))


def write_regions(path: Path, outlines: list[Geometry]) -> Path:
    features = [
        {
            "type": "Feature",
            "properties": {"code": f"R{number:04}", "name": f"Made-up region {number}"},
            "geometry": shapely.geometry.mapping(outline),
        }
        for number, outline in enumerate(outlines)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    path.write_text(text, encoding="utf-8")
    return path


def by_region(small: str, large: str, ingest_seconds: float, regions: int = 3000) -> None:
    """`ingest_seconds` is how long the large store's alerts took to ingest."""
    ground = shapely.from_wkb(Database(small).do(scalar, _WARNED))
    counts = [
        Database(url).do(scalar, "SELECT count(*) FROM cap.cap_alert") for url in (small, large)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = write_regions(Path(folder, "regions.geojson"), made_up_regions(ground, regions))
        options = "--regions", path, "--timezone", "Europe/Oslo", "--format", "csv"
        few, many = (measure(CAPSTORE, "--db", url, "stats", *options) for url in (small, large))
    work = f"`stats` of {counts[1]:,} alerts in {regions:,} regions"
    report_times(f"{work}: time against their ingest", many, Run(ingest_seconds, 0), "at most 0.2")
    report_times(f"{work}: time against {counts[0]:,} alerts", many, few, "at most 12")
    peak = f"{many.megabytes:.0f} MB"
    share = many.megabytes / _MOST_MEGABYTES
    report(f"{work}: peak memory against {_MOST_MEGABYTES} MB", peak, share, "at most 1")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.regions", description=__doc__)
    parser.add_argument("small", help="the URL of the smaller store")
    parser.add_argument("large", help="the URL of the larger store")
    parser.add_argument("--ingest-seconds", type=float, required=True, help="of the larger store")
    parser.add_argument("--regions", type=int, default=3000, help="default: 3000")
    given = parser.parse_args()
    by_region(given.small, given.large, given.ingest_seconds, given.regions)
