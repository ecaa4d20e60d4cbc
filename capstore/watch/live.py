"""A watch that follows the store, and queues what it has to tell.

Each look lists the current alerts with a hash of their rows, and compares only the chains in which
one differs from the last look. So its cost hardly depends on how many places there are.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from psycopg.types.json import Jsonb

from capstore.db import statements
from capstore.db.connection import Connection, Database, array
from capstore.geo.named import PlacesReading
from capstore.ingest.loading import IS_LOADING
from capstore.query.conditions import ONSET, UNCERTAIN
from capstore.query.selection import Selection, selecting
from capstore.watch import outbox, places
from capstore.watch.areas import ChainArea, may_concern, read_areas, read_messages
from capstore.watch.coverage import Coverage
from capstore.watch.news import ChainComparison, News, Told, messages
from capstore.watch.receivers.base import Receiver
from capstore.watch.rule import WatchRule
from capstore.watch.standing import Standing

_SQL = statements.load(__file__)
# An alert that came and went unseen is told if it ended this lately.
_RECENT = timedelta(hours=1)


class Blindness(NamedTuple):
    """The current alerts that pass a watch's other filters, and can't be tested for its places."""

    unplaced: int = 0
    partly_placed: int = 0


class Looked(NamedTuple):
    posted: int
    # Whether it should look again soon, as when alerts wait for the end of a load.
    is_waiting: bool
    blindness: Blindness
    # What is wrong with the file of places.
    problems: list[str]


class _Current(NamedTuple):
    chain_id: int
    # Changes with any of the alert's rows.
    version: int


@dataclass
class _Memory:
    """What one runner knows. It holds for as long as no other has changed the generation."""

    generation: int
    # When any runner last told anything, and when this one took over.
    stopped_at: datetime
    started_at: datetime
    told: dict[int, list[Told]]
    current: dict[int, _Current] = field(default_factory=dict)
    # When each alert that has lately been compared was last current.
    seen: dict[int, datetime] = field(default_factory=dict)
    # Until a look has gone through, every chain is compared.
    is_fresh: bool = True


class LiveWatch:
    def __init__(self, database: Database, rule: WatchRule, receivers: Sequence[Receiver]) -> None:
        self._database, self._rule, self._receivers = database, rule, receivers
        self._reading: PlacesReading | None = None
        self._coverage: Coverage | None = None
        self._memory: _Memory | None = None

    def look(self) -> Looked:
        """The messages and the note that they were posted are committed together."""
        coverage = self._read_places()
        # If anything fails, the next look starts from what is stored.
        known, self._memory = self._memory, None
        with selecting(self._database, self._rule.conditions()) as selection:
            look = _Look(selection, self._rule, coverage, known)
        posted = messages(look.news)
        problems = self._reading.problems if self._reading else []
        if posted or look.forgotten or look.noted:
            with self._database.connect() as connection, connection.transaction():
                if not self._store(connection, look):
                    return Looked(0, True, look.blindness, problems)
                outbox.post(connection, self._rule.name, self._receivers, posted)
        self._memory = look.memory
        return Looked(len(posted), look.is_waiting, look.blindness, problems)

    def _read_places(self) -> Coverage:
        reading = places.read(self._rule.filters)
        # A file that can't be read gives a new reading each time, with the same problem.
        is_same = reading is self._reading or (
            reading and self._reading and not reading.places and reading == self._reading
        )
        if self._coverage is None or not is_same:
            name = self._rule.name
            found = self._database.do(places.with_last_good, name, reading) if reading else None
            self._coverage, self._reading = Coverage(self._rule, found), reading
            if self._memory:
                self._memory.is_fresh = True
        return self._coverage

    def _store(self, connection: Connection, look: "_Look") -> bool:
        params = {"name": self._rule.name, "generation": look.memory.generation, "at": look.at}
        if not connection.execute(_SQL["claim_generation"], params).rowcount:
            return False
        look.memory.generation += 1
        connection.execute(_SQL["forget"], params | {"ids": [item.id for item in look.forgotten]})
        with connection.cursor().copy(_SQL["note"]) as copy:
            for chain_id, item in look.noted:
                data = Jsonb(asdict(item.standing))
                copy.write_row((self._rule.name, item.id, chain_id, sorted(item.places), data))
        return True


class _Look:
    """One comparison, in one snapshot. It leaves `memory` as if its result had been stored."""

    def __init__(
        self, selection: Selection, rule: WatchRule, coverage: Coverage, known: _Memory | None
    ) -> None:
        self._selection, self._rule, self._coverage = selection, rule, coverage
        self.at = selection.at
        self.news: list[News] = []
        self.forgotten: list[Told] = []
        self.noted: list[tuple[int, Told]] = []
        memory = self.memory = self._recall(known)
        current, self.blindness = self._current()
        brief = {key: (chain, sent) for key, chain, sent in self._brief() if key not in memory.seen}
        chains = self._changed_chains(current) | {chain for chain, _ in brief.values()}
        ids = {key: item.chain_id for key, item in current.items() if item.chain_id in chains}
        ids |= {key: chain for key, (chain, _) in brief.items()}
        waiting = {ids[key] for key in self._loading(ids)}
        self.is_waiting = bool(waiting)
        self._compare(chains - waiting, [x for x in ids if ids[x] not in waiting], brief)
        self._remember(current, ids, waiting)

    def _rows(self, name: str, **params: Any) -> list[tuple[Any, ...]]:
        conditions, coverage = self._selection.conditions, self._coverage
        return self._selection.rows(
            _SQL[name],
            {"name": self._rule.name, "box": list(coverage.box), **params},
            where=conditions.where(),
            lately=conditions.where(when=False, among=_SQL["lately_ended"]),
            chain=conditions.chain_column,
            near="true" if coverage.is_everywhere else _SQL["near"].format(uncertain=UNCERTAIN),
            uncertain=coverage.untestable,
            begun=f"f.starts_at <= %(at)s, {ONSET} <= %(at)s"
            if self._rule.waits_for_start
            else "0",
            is_loading=IS_LOADING,
        )

    def _recall(self, known: _Memory | None) -> _Memory:
        ((generation, stopped_at),) = self._rows("watch")
        if known and known.generation == generation:
            return known
        told = defaultdict(list)
        for told_id, chain_id, names, data in self._rows("told"):
            told[chain_id].append(Told(Standing(**data), frozenset(names), told_id))
        return _Memory(generation, stopped_at, self.at, told)

    def _current(self) -> tuple[dict[int, _Current], Blindness]:
        rows = self._rows("current")
        uncertain = [is_placed for *_, is_uncertain, is_placed in rows if is_uncertain]
        blindness = Blindness(uncertain.count(False), uncertain.count(True))
        return {row[0]: _Current(row[1], row[2]) for row in rows}, blindness

    def _brief(self) -> list[tuple[Any, ...]]:
        memory = self.memory
        since = max(memory.stopped_at, self.at - _RECENT)
        return self._rows(
            "brief", since=since, stopped=memory.stopped_at, started=memory.started_at
        )

    def _changed_chains(self, current: dict[int, _Current]) -> set[int]:
        """With what was told moved to the chain that its alert is now in."""
        memory = self.memory
        changed = memory.current.items() ^ current.items()
        chains = {item.chain_id for _, item in changed}
        if memory.is_fresh:
            chains |= memory.told.keys() | {item.chain_id for item in current.values()}
        told = [(chain, item) for chain in chains for item in memory.told.pop(chain, ())]
        if told:
            leads = array([item.standing.lead_id for _, item in told])
            now_in = dict(self._rows("chains_of", ids=leads))
            for chain, item in told:
                chain = now_in.get(item.standing.lead_id, chain)
                memory.told.setdefault(chain, []).append(item)
                chains.add(chain)
        return chains

    def _loading(self, ids: dict[int, int]) -> list[int]:
        """Those that may be history whose ending has yet to be loaded."""
        told = {
            key
            for chain in set(ids.values())
            for item in self.memory.told.get(chain, ())
            for key in item.standing.alert_ids
        }
        new = array(list(ids.keys() - told))
        return [row[0] for row in self._rows("loading", ids=new)] if ids else []

    def _compare(
        self, chains: set[int], ids: list[int], brief: dict[int, tuple[int, datetime]]
    ) -> None:
        if not chains:
            return
        told = {chain: self.memory.told.pop(chain) for chain in chains & self.memory.told.keys()}
        # Endings are told from the messages that came later.
        starts = [(chain, item.standing.sent) for chain, some in told.items() for item in some]
        starts += [item for item in brief.values() if item[0] in chains]
        since = dict(sorted(starts, reverse=True))
        ids = ids + [key for some in told.values() for x in some for key in x.standing.alert_ids]
        by_chain = read_areas(self._selection, self._coverage, ids, since)
        wanted = {
            chain: by_chain.get(chain, [])
            for chain in chains
            if chain in told or may_concern(self._rule, by_chain.get(chain, ()))
        }
        read_messages(self._selection, [area for areas in wanted.values() for area in areas])
        for chain, areas in wanted.items():
            old = told.get(chain, [])
            known = [_renamed(item, areas) for item in old]
            found = ChainComparison(self._rule, self._coverage, areas, known, self.at, brief)
            self.news += found.news
            self.forgotten += [item for item in old if item not in found.told]
            self.noted += [(chain, item) for item in found.told if item not in old]
            if found.told:
                self.memory.told[chain] = found.told

    def _remember(
        self, current: dict[int, _Current], ids: dict[int, int], waiting: set[int]
    ) -> None:
        memory = self.memory
        gone = memory.current.keys() - current.keys()
        done = {key for key in ids.keys() - current.keys() if ids[key] not in waiting}
        memory.seen = {key: at for key, at in memory.seen.items() if at > self.at - _RECENT}
        memory.seen |= dict.fromkeys(gone | done, self.at)
        # No version is 0, so a chain that waits differs again at the next look.
        memory.current = {
            key: item._replace(version=0) if item.chain_id in waiting else item
            for key, item in current.items()
        }
        memory.is_fresh = bool(waiting) and memory.is_fresh


def _renamed(told: Told, areas: list[ChainArea]) -> Told:
    """0.2.0 called a place that has no name by its row's number. Now its position names it."""
    if told.standing.marks or not any(re.fullmatch(r"place \d+", name) for name in told.places):
        return told
    own = [area.places for area in areas if area.match.cap_alert_id == told.standing.lead_id]
    return Told(told.standing, frozenset().union(*own) or told.places)
