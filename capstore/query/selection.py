"""The alerts that filters select, streamed from one snapshot."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from itertools import count, groupby, islice
from operator import attrgetter
from typing import Any, TypeVar

from capstore.db import statements
from capstore.db.connection import Connection, Database, scalar
from capstore.query.criteria import PUBLIC, UNPLACED, Criteria
from capstore.query.messages import fetch_rows
from capstore.query.selected import MATCH_COLUMNS, Chunk, Match, Selected

_SQL = statements.load(__file__)
_MATCH = {
    "names": ", ".join(Match._fields),
    "columns": ", ".join(f"{MATCH_COLUMNS[name]} AS {name}" for name in Match._fields),
}
_cursors = count()
# Larger chunks mean fewer queries and more memory.
_CHUNK_ALERTS = 500
_CHUNK_FEATURES = 5000

T = TypeVar("T")
Box = tuple[float, float, float, float]


@contextmanager
def selecting(database: Database, criteria: Criteria) -> Iterator["Selection"]:
    with database.snapshot() as connection, ThreadPoolExecutor(1, "capstore-read") as thread:
        yield Selection(connection, criteria, thread)


class Selection:
    def __init__(self, connection: Connection, criteria: Criteria, thread: Executor) -> None:
        self._thread = thread
        self.connection = connection
        self.criteria = criteria
        self.at: datetime = criteria.at or scalar(connection, "SELECT now()")
        self._params = criteria.params | {"at": self.at}
        # Every row is wanted, which is not what the planner assumes of a cursor.
        connection.execute("SET LOCAL cursor_tuple_fraction = 1")

    def _sql(self, name: str, **parts: str) -> str:
        return _SQL[name].format(source=_SQL["source"], **parts)

    def statement(self, where: str, *, newest_first: bool = False) -> tuple[str, dict[str, Any]]:
        order = "" if newest_first else _SQL["most_severe_first"]
        return self._sql("matches", where=where, order=order, **_MATCH), self._params

    def _groups(self, where: str, newest_first: bool) -> Iterator[list[Match]]:
        with self.connection.cursor(f"matches_{next(_cursors)}", binary=True) as cursor:
            cursor.itersize = 2000
            cursor.execute(*self.statement(where, newest_first=newest_first))
            for _, rows in groupby(map(Match._make, cursor), attrgetter("cap_alert_id")):
                yield list(rows)

    def groups(self, *, newest_first: bool = False) -> Iterator[list[Match]]:
        """Each alert's matches, most severe alert first unless told otherwise."""
        return islice(self._groups(self.criteria.where(), newest_first), self.criteria.limit)

    def chunks(self, *, newest_first: bool = False, flat: bool = False) -> Iterator[Chunk]:
        return self._loaded(self.groups(newest_first=newest_first), flat)

    def __iter__(self) -> Iterator[Selected]:
        return self.ahead(self.chunks())

    def chunks_of(self, ids: list[int]) -> Iterator[Chunk]:
        """These alerts whole, newest first, whatever the filters say."""
        self._params["wanted"] = ids
        return self._loaded(self._groups("f.cap_alert_id = ANY (%(wanted)s::bigint[])", True))

    def rows(self, template: str, **parts: str) -> list[tuple[Any, ...]]:
        """Run a side query. It may use {source}, the filters' parameters and %(at)s."""
        query = template.format(source=_SQL["source"], **parts)
        return self.connection.execute(query, self._params).fetchall()

    def _loaded(self, groups: Iterator[list[Match]], flat: bool = False) -> Iterator[Chunk]:
        for chunk in chunked(groups):
            ids = [group[0].cap_alert_id for group in chunk]
            rows = fetch_rows(self.connection, ids, flat=flat)
            yield Chunk(ids, chunk, rows, self.criteria.languages)

    def ahead(self, chunks: Iterator[Iterable[T]]) -> Iterator[T]:
        """The items of each chunk. The database works on the next while the caller has these."""
        coming = self._thread.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = self._thread.submit(next, chunks, None)
            yield from chunk

    def unplaced(self) -> int:
        """Alerts that a place filter left out and that might apply, having no geometry."""
        criteria = self.criteria
        if not criteria.place or criteria.include_unplaced:
            return 0
        looser = f"{criteria.where(place=False)} AND {UNPLACED}"
        query = self._sql("count_others", looser=looser, where=criteria.where())
        return int(scalar(self.connection, query, self._params))

    def not_public(self) -> int:
        """Alerts left out because an export holds Public alerts unless told otherwise."""
        if not self.criteria.public_by_default:
            return 0
        where = f"{self.criteria.where(scope=False)} AND NOT {PUBLIC}"
        return int(scalar(self.connection, self._sql("count_left_out", where=where), self._params))

    def extent(self, *, events: bool = False) -> Box:
        """Of the selected areas or event locations; the whole world if there are none."""
        where, params = self.criteria.where(), self._params
        if self.criteria.limit is not None:
            where += " AND f.cap_alert_id = ANY (%(ids)s::bigint[])"
            params = params | {"ids": [group[0].cap_alert_id for group in self.groups()]}
        join = "JOIN cap.event_location e USING (cap_alert_id, info_id)" if events else ""
        query = self._sql(
            "extent", geometry="e.geom" if events else "f.bbox", join=join, where=where
        )
        (box,) = self.connection.execute(query, params)
        return (-180.0, -90.0, 180.0, 90.0) if box[0] is None else box


def chunked(groups: Iterator[list[Match]]) -> Iterator[list[list[Match]]]:
    chunk: list[list[Match]] = []
    size = 0
    for group in groups:
        chunk.append(group)
        size += len(group)
        if len(chunk) >= _CHUNK_ALERTS or size >= _CHUNK_FEATURES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk
