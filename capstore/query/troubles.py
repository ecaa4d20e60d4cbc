"""What is wrong now: the one verdict of `status`, /health, /metrics, the map and the monitor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from capstore.common.text import counted, one_line
from capstore.common.times import readable
from capstore.db import statements
from capstore.db.connection import Connection
from capstore.derive.plots import DRAWN_BY
from capstore.derive.senders import fits
from capstore.geocodes import needs
from capstore.query import sources
from capstore.query.queues import queues
from capstore.query.watch_troubles import watch_troubles

_SQL = statements.load(__file__)
KINDS = (
    *("source", "held-off", "rejected", "conflict", "unplaced", "layer", "watch", "blind"),
    *("places", "backup", "prune", "boundaries", "disk", "monitor", "unfetched", "missed"),
)
_LONGEST_SCHEME = 60
_REMEDIES = {
    "source": "Until it works, warnings may be missing or linger. See: capstore sources",
    "layer": "Until it is written, its file is out of date. See: capstore status",
    "boundaries": "The boundaries that were there stay, and it tries again by itself.",
    "watch": "Until it works, warnings may go untold. See: capstore watches",
}


@dataclass(frozen=True)
class Trouble:
    """Something that a person should put right. Only its `kind` is fit to publish."""

    kind: str
    # The same for as long as it lasts. `ignore` is matched against this.
    subject: str
    # The cause and the remedy.
    text: str
    # False while a job has had only one bad turn.
    confirmed: bool = True
    # False if even its kind could betray an alert that is not Public.
    public: bool = True
    ignored: bool = False


class _JobState(NamedTuple):
    kind: str
    name: str
    failures: int
    is_overdue: bool
    last_success: datetime | None
    last_error: str | None
    sees_hidden: bool
    met_twice_by: datetime | None


def _subject(kind: str, name: str) -> str:
    return kind if name == kind else f"{kind} {one_line(name)}"


def _job_states(connection: Connection) -> list[_JobState]:
    return [_JobState(*row) for row in connection.execute(_SQL["jobs"])]


def of_jobs(connection: Connection) -> Iterator[Trouble]:
    for job in _job_states(connection):
        last = readable(job.last_success) if job.last_success else "never"
        if job.failures:
            cause = f"It fails: {(job.last_error or '').rstrip('.')}. Last success: {last}."
        elif job.is_overdue:
            cause = f"It is overdue. Last success: {last}. Check that `capstore run` is running."
        else:
            continue
        text = f"{cause} {_REMEDIES.get(job.kind, 'See: capstore status')}"
        confirmed = job.is_overdue or job.failures > 1
        yield Trouble(job.kind, _subject(job.kind, job.name), text, confirmed, not job.sees_hidden)


def of_sources(connection: Connection) -> Iterator[Trouble]:
    met_twice_by = {x.name: x.met_twice_by for x in _job_states(connection) if x.kind == "source"}
    for name, found in sources.troubles(connection).items():
        for item in found:
            # One subject with its job, as a bad spell often mixes errors and stale replies.
            kind = "source" if item.kind == "no-list" else item.kind
            # These two are often mended by the next poll.
            may_pass = item.kind in ("no-list", "unfetched")
            confirmed = not may_pass or item.since <= (met_twice_by.get(name) or item.since)
            yield Trouble(kind, _subject(kind, name), item.text, confirmed, item.public)


def _of_watches(connection: Connection) -> Iterator[Trouble]:
    hidden = {x.name for x in _job_states(connection) if x.kind == "watch" and x.sees_hidden}
    for queue in queues(connection):
        if queue.set_aside and not queue.removed:
            text = (
                f"Its {queue.receiver} refused {counted(queue.set_aside, 'message')}, now set "
                "aside. Mend the receiver, then retry or drop them. See: capstore watches"
            )
            subject = _subject("watch", queue.watch)
            yield Trouble("watch", subject, text, public=queue.watch not in hidden)
    for item in watch_troubles(connection):
        text = f"The watch {one_line(item.watch)}: {one_line(item.text)}"
        is_public = item.kind == "places" or item.watch not in hidden
        yield Trouble(item.kind, _subject(item.kind, item.watch), text, public=is_public)


def _of_alerts(connection: Connection) -> Iterator[Trouble]:
    rows = connection.execute(_SQL["unplaced"], {"not_places": list(DRAWN_BY)})
    for scheme, code, number, partly, is_public in rows.fetchall():
        name = "without geocodes" if scheme is None else one_line(scheme)[:_LONGEST_SCHEME]
        remedy = (
            "The issuer gave no usable shape or geocode. "
            "See: capstore query --current --columns identifier,event,placed"
            if scheme is None
            else needs.remedy(scheme, code, needs.fetched_sets(connection))
        )
        alerts = f"{'all of ' if partly else ''}{counted(number, 'current alert')}"
        text = f"No map or search by place can show {alerts}. {remedy}"
        yield Trouble("unplaced", f"unplaced {name}", text, public=is_public)


def _of_monitors(connection: Connection) -> Iterator[Trouble]:
    """What only a runner can see, such as its disks."""
    for _, findings in connection.execute(_SQL["monitors"]):
        for kind, subject, text in findings:
            yield Trouble(kind, subject, text)


Finder = Callable[[Connection], Iterable[Trouble]]
FINDERS: tuple[Finder, ...] = (
    of_jobs,
    of_sources,
    _of_watches,
    _of_alerts,
    _of_monitors,
)


def troubles(connection: Connection, finders: Sequence[Finder] = FINDERS) -> list[Trouble]:
    """One for each subject, however short a time it has lasted. Those that are ignored too."""
    patterns = [item for ignore, _ in connection.execute(_SQL["monitors"]) for item in ignore]
    found: dict[str, Trouble] = {}
    for item in (item for find in finders for item in find(connection)):
        first = found.get(item.subject, item)
        found[item.subject] = replace(
            first,
            confirmed=first.confirmed or item.confirmed,
            public=first.public or item.public,
            ignored=is_ignored(item.subject, patterns),
        )
    return list(found.values())


def public_kinds(connection: Connection, finders: Sequence[Finder] = FINDERS) -> list[str]:
    """All that anyone may know of the troubles: the kind of each."""
    return sorted(x.kind for x in troubles(connection, finders) if x.public and not x.ignored)


def is_ignored(subject: str, patterns: Iterable[str]) -> bool:
    """Only * is special, since a source's name may be a URL with ? and [ in it."""
    return any(fits(subject, item.lower()) for item in patterns)
