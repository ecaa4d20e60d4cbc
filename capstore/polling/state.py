"""What is remembered of a source between polls. Each call holds a connection only briefly."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from psycopg.types.json import Jsonb

from capstore.common.retry import Backoff
from capstore.db import statements
from capstore.db.connection import Database
from capstore.derive.lists import Listed
from capstore.ingest import link_memory
from capstore.ingest.link_memory import key_of as key_of
from capstore.ingest.list_reading import ListReading
from capstore.sources.items import Entry

_SQL = statements.load(__file__)
# A link that fails is tried at the next poll, and then after pauses that double.
_LINK_BACKOFF = Backoff(30, 3600)

# The ETag and Last-Modified of a reply, for a conditional GET.
Validators = tuple[str | None, str | None]


class ListDate(NamedTuple):
    """The time that a list gave itself."""

    at: datetime
    # Whether it held alerts from long after that, which shows that nobody keeps the time up.
    is_frozen: bool = False


class LastPoll(NamedTuple):
    """What the last poll left."""

    validators: Validators = (None, None)
    # Set while the server's Retry-After lasts.
    not_before: datetime | None = None
    # What a 304 repeats, for a source that needs to know.
    last_list: ListReading | None = None
    read_at: datetime | None = None
    dated: ListDate | None = None


class PendingFetch(NamedTuple):
    """One thing to fetch, and the entries that stand for it."""

    keys: list[str]
    # Likeliest first.
    links: list[str]
    # alert; file, which may also be an empty archive; or archive, an earlier page of a feed.
    kind: str = "alert"
    failures: int = 0
    # Set for a conditional GET, which only checks for a change.
    validators: Validators = (None, None)


class CompletedFetch(NamedTuple):
    pending: PendingFetch
    alerts: Collection[Listed] = ()
    validators: Validators = (None, None)


class PollState:
    def __init__(self, database: Database, target: str) -> None:
        """`target` is the source's URL or folder."""
        self._database = database
        self._source = key_of(target)

    def _run(self, *names: str, **params: object) -> list[tuple[Any, ...]]:
        with self._database.connect() as connection:
            for name in names:
                cursor = connection.execute(_SQL[name], {"source": self._source, **params})
            return cursor.fetchall() if cursor.description else []

    def known(self) -> LastPoll:
        for etag, last_modified, not_before, last_list, read_at, *date in self._run("known"):
            # What 0.2.0 remembered was judged by other rules, so the list is fetched afresh.
            reading = _reading(last_list) if last_list and "flaw" in last_list else None
            return LastPoll(
                (etag, last_modified),
                not_before,
                reading,
                read_at,
                ListDate(*date) if date[0] else None,
            )
        return LastPoll()

    def remember(self, known: LastPoll, before: LastPoll) -> None:
        """It writes only what has changed, so that a quiet poll leaves no dead row."""
        data, old = (item.last_list and _as_data(item.last_list) for item in (known, before))
        if (known.validators, known.read_at, data) != (before.validators, before.read_at, old):
            etag, last_modified = known.validators
            values = {"list": data and Jsonb(data), "read_at": known.read_at}
            self._run("remember", etag=etag, last_modified=last_modified, **values)

    def remember_date(self, dated: ListDate) -> None:
        self._run("remember_date", at=dated.at, is_frozen=dated.is_frozen)

    def unfetched_since(self, entries: Iterable[Entry]) -> datetime | None:
        """When the newest appeared of those of these entries that are still to be fetched."""
        keys = _link_keys(entries)
        return self._run("unfetched_since", link_keys=keys)[0][0] if keys else None

    def note_unfetched(self, name: str | None, entries: Iterable[Entry], *, is_whole: bool) -> None:
        """Keep which of the source's present entries are still to be fetched, for the monitor."""
        self._run("note_unfetched", name=name, link_keys=_link_keys(entries), is_whole=is_whole)

    def set_retry_after(self, seconds: float) -> None:
        self._run("set_retry_after", seconds=seconds)

    def note_listed(self, entries: Iterable[Entry], kind: str, *, complete: bool = False) -> None:
        """New entries become pending, and those long unlisted are forgotten."""
        links = {entry.key: entry.links for entry in entries}
        self._run(
            *("note_listed", *(["refetch_unknown"] if complete else []), "forget_unlisted"),
            kind=kind,
            keys=list(links),
            links=["\n".join(some) for some in links.values()],
            link_keys=[key_of(some[0]) for some in links.values()],
        )

    def pending(self) -> list[PendingFetch]:
        return [
            PendingFetch(keys, links.split("\n"), *rest)
            for keys, links, *rest in self._run("pending")
        ]

    def to_recheck(self, entries: Iterable[Entry]) -> list[PendingFetch]:
        """Those of these entries that are done, to be asked whether they have changed."""
        links = {key_of(entry.links[0]): entry.links for entry in entries if entry.links}
        return [
            PendingFetch([], links[key], validators=(etag, last_modified))
            for key, etag, last_modified in self._run("done", link_keys=list(links))
        ]

    def mark_fetched(self, done: Sequence[CompletedFetch], *, noted: bool = True) -> None:
        """`noted` says whether their alerts were looked for."""
        replies = [
            {
                "source": self._source,
                "link_key": key_of(pending.links[0]),
                "alerts": Jsonb(link_memory.alerts_to_json(alerts)) if alerts else None,
                "etag": validators[0],
                "last_modified": validators[1],
            }
            for pending, alerts, validators in done
            if alerts or any(validators)
        ]
        keys = [key for item in done for key in item.pending.keys]
        params = {"source": self._source, "keys": keys, "noted": noted, "failures": 0}
        with self._database.connect() as connection, connection.transaction():
            connection.cursor().executemany(_SQL["note_reply"], replies)
            connection.execute(_SQL["mark_fetched"], params)

    def drop(self, pending: PendingFetch) -> None:
        """It is gone for good."""
        self._run("mark_fetched", keys=pending.keys, noted=True, failures=1)

    def postpone(self, pending: PendingFetch, at_least: float = 0) -> None:
        seconds = max(_LINK_BACKOFF.pause(pending.failures), at_least)
        self._run("postpone", keys=pending.keys, seconds=seconds)

    def linked(self, links: Sequence[str]) -> dict[str, list[Listed]]:
        """The alerts that these links last gave."""
        return link_memory.linked(self._database, links, self._source)


def _as_data(reading: ListReading) -> dict[str, Any]:
    return {
        "alerts": link_memory.alerts_to_json(reading.alerts),
        "ids": sorted(reading.embedding_ids),
        "entries": [[entry.links, list(entry.ids)] for entry in reading.entries],
        "flaw": reading.flaw,
        "has_conflict": reading.has_conflict,
        "dated_at": reading.dated_at and reading.dated_at.isoformat(),
    }


def _reading(data: dict[str, Any]) -> ListReading:
    entries = [Entry("", links, tuple(ids)) for links, ids in data["entries"]]
    alerts = link_memory.alerts_from_json(data["alerts"])
    dated_at = datetime.fromisoformat(data["dated_at"]) if data["dated_at"] else None
    verdicts = data["flaw"], dated_at, data["has_conflict"]
    return ListReading(set(alerts), set(data["ids"]), entries, *verdicts)


def _link_keys(entries: Iterable[Entry]) -> list[str]:
    return [key_of(entry.links[0]) for entry in entries if entry.links]
