"""The 95th percentile of the lookups that a map makes."""

import statistics
import time
from typing import Any

from capstore.db.connection import Database

_LOOKUPS = 400
# Each lookup is for a place and time at which some alert was in force.
_PLACES = """
SELECT ST_X(ST_Centroid(bbox)), ST_Y(ST_Centroid(bbox)), lower(period), chain_id, hazards[1]
FROM cap.feature JOIN cap_internal.chain_member USING (cap_alert_id)
WHERE bbox IS NOT NULL AND NOT isempty(period) ORDER BY md5(feature_id::text) LIMIT %s
"""
QUERIES = {
    "alerts_at": "SELECT * FROM cap.alerts_at(%(x)s, %(y)s, %(at)s)",
    "active_area": "SELECT id, severity, headline, geom FROM cap.active_area "
    "WHERE geom && ST_MakeEnvelope(%(x)s - 2, %(y)s - 1, %(x)s + 2, %(y)s + 1, 4326)",
    "chain": "SELECT * FROM cap.chain WHERE chain_id = %(chain)s",
    "alert_area by chain": "SELECT id, headline FROM cap.alert_area WHERE chain_id = %(chain)s",
    "feature by hazard and time": "SELECT feature_id FROM cap.feature "
    "WHERE hazards && ARRAY[%(hazard)s::text] AND period @> %(at)s",
}


def percentiles(urls: list[str], query: str, runs: int) -> list[float]:
    """In milliseconds, for each database. Each round asks about new places and times."""
    results: list[list[float]] = [[] for _ in urls]
    places = []
    for url in urls:
        with Database(url).connect() as connection:
            places.append(connection.execute(_PLACES, [_LOOKUPS * runs]).fetchall())
    for turn in range(runs):
        for url, own, found in zip(urls, places, results, strict=True):
            found.append(_round(url, query, own[turn::runs]))
    return [statistics.median(found) for found in results]


def _round(url: str, query: str, places: list[tuple[Any, ...]]) -> float:
    times, rows = [], 0
    with Database(url).connect() as connection:
        for place in places:
            params = dict(zip(("x", "y", "at", "chain", "hazard"), place, strict=True))
            start = time.perf_counter()
            rows += len(connection.execute(query, params).fetchall())
            times.append(time.perf_counter() - start)
    if not rows:
        raise SystemExit(f"No lookup found anything, so its time would mean nothing: {query}")
    return 1000 * statistics.quantiles(times, n=20)[-1]
