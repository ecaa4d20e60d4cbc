"""The alerts that filters select, streamed from one snapshot."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cached_property
from itertools import count, groupby, islice
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

from capstore.cap.versions import CODES
from capstore.common.limits import MB
from capstore.common.palette import Palette
from capstore.db import statements
from capstore.db.connection import Connection, Database, array, scalar
from capstore.query.conditions import STATE, Conditions
from capstore.query.matches import MATCH_COLUMNS, PALETTE_RANKS, Chunk, Match, MatchedAlert
from capstore.query.messages import fetch_rows
from capstore.query.sorting import MOST_SEVERE_FIRST, NEWEST_FIRST, Order

_SQL = statements.load(__file__)
_MATCH = {
    "names": ", ".join(Match._fields),
    "columns": ", ".join(f"{MATCH_COLUMNS[name]} AS {name}" for name in Match._fields),
}
_JOINS = "SET LOCAL enable_hashjoin TO {0}; SET LOCAL enable_mergejoin TO {0}"
_cursors = count()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Larger chunks mean fewer queries and more memory.
_CHUNK_ALERTS = 500
_ROWS_PER_FETCH = 2000
_CHUNK_FEATURES = 5000
_CHUNK_BYTES = 8 * MB
# Up to this limit, looking for the first alerts is quicker than sorting them all.
_FEW = 5000
# By rank: what one of an alert's matches must have, for the alert to have that rank.
_SEVERITIES = {
    4 - at: f"i.severity_code = '{name}'" for at, name in enumerate(CODES["severity"][:4])
} | {0: "cap_internal.severity_rank(i.severity_code) = 0"}

T = TypeVar("T")
Box = tuple[float, float, float, float]


@contextmanager
def selecting(
    database: Database, conditions: Conditions, order: Order = MOST_SEVERE_FIRST
) -> Iterator["Selection"]:
    with database.snapshot() as connection, ThreadPoolExecutor(1, "capstore-read") as thread:
        yield Selection(connection, conditions, thread, order)


def filled(template: str, **parts: str) -> str:
    return template.format(source=_SQL["source"], **parts)


class Selection:
    def __init__(
        self,
        connection: Connection,
        conditions: Conditions,
        thread: Executor,
        order: Order = MOST_SEVERE_FIRST,
    ) -> None:
        self._order = order
        self._thread = thread
        self.connection = connection
        self.conditions = conditions
        self.at: datetime = conditions.at or scalar(connection, "SELECT now()")
        self._params = conditions.params | {"at": self.at}
        # Every row is wanted, which is not what the planner assumes of a cursor.
        connection.execute("SET LOCAL cursor_tuple_fraction = 1")

    def _sql(self, name: str, **parts: str) -> str:
        return filled(_SQL[name], **parts)

    def statement(self, where: str, order: Order = MOST_SEVERE_FIRST) -> tuple[str, dict[str, Any]]:
        parts = {"order": "", "sort_column": ""}
        if order != NEWEST_FIRST:
            direction = "DESC NULLS LAST" if order.is_reversed else "ASC"
            parts["order"] = f"{self._sql('of_lead', value='sort_key')} {direction},"
            parts["sort_column"] = f", {order.sql} AS sort_key"
        return self._sql("matches", where=where, **parts, **_MATCH), self._params

    def _streamed(
        self, query: str, params: dict[str, Any], size: int = _ROWS_PER_FETCH
    ) -> Iterator[tuple[Any, ...]]:
        with self.connection.cursor(f"matches_{next(_cursors)}", binary=True) as cursor:
            cursor.execute(query, params)
            while rows := cursor.fetchmany(size):
                yield from rows

    def _groups(self, where: str, order: Order) -> Iterator[list[Match]]:
        rows = self._streamed(*self.statement(where, order))
        for _, group in groupby(map(Match._make, rows), attrgetter("cap_alert_id")):
            yield list(group)

    @cached_property
    def limited(self) -> str:
        """The filters' condition with the limit in it, for queries that have another order."""
        if self.conditions.limit is None:
            return self.conditions.where(among="true")
        return self._among([group[0].cap_alert_id for group in self.groups()])

    def _among(self, ids: list[int]) -> str:
        self._params[name := f"kept{len(self._params)}"] = array(ids)
        return self.conditions.where(among=f"f.cap_alert_id = ANY (%({name})s::bigint[])")

    def groups(self, *, newest_first: bool = False) -> Iterator[list[Match]]:
        """Each alert's matches, in the selection's order unless told otherwise."""
        conditions, order = self.conditions, NEWEST_FIRST if newest_first else self._order
        where, limit = conditions.where(among="true"), conditions.limit
        # A time, a place or a chain narrows by an index of its own.
        is_narrow = conditions.is_live or conditions.place or conditions.by_chain
        if limit and limit <= _FEW and not is_narrow and order in (NEWEST_FIRST, MOST_SEVERE_FIRST):
            where = self._among(self._first_few(order, limit))
        return islice(self._groups(where, order), limit)

    def _first_few(self, order: Order, limit: int) -> list[int]:
        """Found without sorting the archive: the newest of each severity in turn."""
        conditions, own = self.conditions, _SQL["own_features"]
        # As a test, and not a join, it is worked out once for the alert.
        exact = conditions.where(among="f.cap_alert_id = walked.id")
        exact = f"({exact}) IS TRUE" if conditions.info_tests else conditions.where()
        rank = self._sql("lead_rank", state=STATE, where=exact, own_features=own)
        parts = {"where": conditions.loosely(), "own_features": own}
        passes = [(test, f"{rank} = {number}") for number, test in _SEVERITIES.items()]
        if order != MOST_SEVERE_FIRST:
            passes = [("true", f"{rank} IS NOT NULL" if conditions.info_tests else "true")]
        found: list[int] = []
        for narrower, leading in passes:
            if wanted := limit - len(found):
                more = {"narrower": narrower, "leading": leading, "limit": str(wanted)}
                found += [row[0] for row in self.rows(_SQL["newest_few"], **parts, **more)]
        return found

    def ids(self) -> list[int]:
        """Of the selected alerts, in rising order."""
        query = "SELECT DISTINCT f.cap_alert_id {source} WHERE {where} ORDER BY 1"
        return [row[0] for row in self.rows(query, where=self.limited)]

    def rows(
        self, template: str, params: Mapping[str, Any] | None = None, /, **parts: str
    ) -> list[tuple[Any, ...]]:
        """Run a side query. Beside its own gaps, it may use {source}, the filters and %(at)s."""
        query = filled(template, **parts)
        return self.connection.execute(query, {**self._params, **(params or {})}).fetchall()

    def rows_by_time(
        self, template: str, params: Mapping[str, Any] | None = None, /, **parts: str
    ) -> list[tuple[Any, ...]]:
        """As `rows`, but by index if it selects one moment.

        With 20,000 features the planner would sooner read all alerts, up to a few million.
        """
        is_moment = self.conditions.is_live and not self.conditions.span
        return (self.rows_by_index if is_moment else self.rows)(template, params, **parts)

    def rows_by_index(
        self, template: str, params: Mapping[str, Any] | None = None, /, **parts: str
    ) -> list[tuple[Any, ...]]:
        """By index lookups, so that the cost follows what is selected and not what is stored.

        Filters on content have subqueries, for which the planner needs all its ways.
        """
        conditions = self.conditions
        if conditions.content or conditions.info_tests or conditions.whole_chains:
            return self.rows(template, params, **parts)
        self.connection.execute(_JOINS.format("off"))
        rows = self.rows(template, params, **parts)
        self.connection.execute(_JOINS.format("DEFAULT"))
        return rows

    def stream(
        self, template: str, params: dict[str, Any], size: int = _ROWS_PER_FETCH, **parts: str
    ) -> Iterator[tuple[Any, ...]]:
        """As `rows`, for a result that may be long."""
        return self._streamed(filled(template, **parts), self._params | params, size)

    def groups_where(self, where: str, **params: Any) -> Iterator[list[Match]]:
        """Newest first, under a condition of the caller's that may use the filters' own."""
        self._params |= params
        return self._groups(where, NEWEST_FIRST)

    def chunks(self, *, newest_first: bool = False, flat: bool = False) -> Iterator[Chunk]:
        return self.loaded(self.groups(newest_first=newest_first), flat)

    def chunks_among(self, ids: list[int], order: Order) -> Iterator[Chunk]:
        """These of the selected alerts, flat."""
        return self.loaded(self._groups(self._among(ids), order), flat=True)

    def chunks_to_draw(
        self, palette: Palette, among: list[int] | None = None
    ) -> Iterator[tuple[Chunk, list[int]]]:
        """Flat alerts from the bottom of a map to the top, with the rank to draw of each.

        An alert whose infos differ in rank comes once for each rank.
        """
        rank = {"rank": PALETTE_RANKS[palette.name], "highest": str(len(palette.styles) - 1)}
        where = self.limited if among is None else self._among(among)
        rows = self._streamed(
            self._sql("drawing_order", where=where, **rank, **_MATCH), self._params
        )
        ranks: deque[int] = deque()

        def groups() -> Iterator[list[Match]]:
            for (rank, _), group in groupby(rows, itemgetter(0, 1)):
                ranks.append(rank)
                yield [Match._make(row[1:]) for row in group]

        for chunk in self.loaded(groups(), flat=True):
            yield chunk, [ranks.popleft() for _ in chunk.groups]

    def __iter__(self) -> Iterator[MatchedAlert]:
        return self.ahead(self.chunks())

    def chunks_of(self, ids: list[int]) -> Iterator[Chunk]:
        """These alerts whole, newest first, whatever the filters say."""
        self._params["wanted"] = ids
        where = "f.cap_alert_id = ANY (%(wanted)s::bigint[])"
        return self.loaded(self._groups(where, NEWEST_FIRST))

    def loaded(self, groups: Iterator[list[Match]], flat: bool = False) -> Iterator[Chunk]:
        """The messages of these matches."""
        for chunk in self.bounded(groups):
            ids = [group[0].cap_alert_id for group in chunk]
            rows = fetch_rows(self.connection, ids, flat=flat)
            yield Chunk(ids, chunk, rows, self.conditions.languages)

    def bounded(self, groups: Iterator[list[Match]]) -> Iterator[list[list[Match]]]:
        """Runs of alerts that are few and small enough to hold in memory together."""
        for candidates in chunked(groups):
            alerts = self._sizes("alert_sizes", {group[0].cap_alert_id for group in candidates})
            shapes = self._sizes(
                "footprint_sizes", {match.footprint_id for group in candidates for match in group}
            )
            start, size, uncounted = 0, 0, dict(shapes)
            for end, group in enumerate(candidates, 1):
                size += alerts.get(group[0].cap_alert_id, 0)
                size += sum([uncounted.pop(match.footprint_id, 0) for match in group])
                if size >= _CHUNK_BYTES or end == len(candidates):
                    yield candidates[start:end]
                    start, size, uncounted = end, 0, dict(shapes)

    def _sizes(self, name: str, ids: set[int | None]) -> dict[int | None, int]:
        return dict(self.connection.execute(_SQL[name], [array(list(ids))]).fetchall())

    def ahead(self, chunks: Iterator[Iterable[T]]) -> Iterator[T]:
        """The items of each chunk. The database works on the next while the caller has these."""
        coming = self._thread.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = self._thread.submit(next, chunks, None)
            yield from chunk

    def unplaced(self) -> int:
        """Alerts that a place filter left out and that might apply, having no geometry."""
        conditions = self.conditions
        if not conditions.place or conditions.include_unplaced:
            return 0
        looser = conditions.where(place=False, among=conditions.untestable)
        where = conditions.where(among="true")
        query = self._sql("count_others", looser=looser, where=where)
        return int(scalar(self.connection, query, self._params))

    def not_public(self) -> int:
        """Alerts left out because an export holds Public alerts unless told otherwise."""
        if not self.conditions.public_by_default:
            return 0
        where = self.conditions.where(scope=False, among="a.scope_code <> 'Public'")
        return int(scalar(self.connection, self._sql("count_left_out", where=where), self._params))

    def extent(self, *, events: bool = False, chains: bool = False) -> Box:
        """Of the selected areas, event locations or chains; the whole world if there are none."""
        where = self.conditions.in_chains_of(self.limited) if chains else self.limited
        join = "JOIN cap.event_location e USING (cap_alert_id, info_id)" if events else ""
        rows = self.rows if chains else self.rows_by_time
        geometry = "e.geom" if events else "f.bbox"
        (box,) = rows(_SQL["extent"], geometry=geometry, join=join, where=where)
        return (-180.0, -90.0, 180.0, 90.0) if box[0] is None else box

    def newest(self) -> datetime:
        """When the last selected alert was sent. It stands in for the clock in a file's header,
        so that equal data gives equal bytes, and it says nothing of alerts that were left out.
        """
        sent = scalar(self.connection, self._sql("newest", where=self.limited), self._params)
        return max(sent or _EPOCH, _EPOCH)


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
