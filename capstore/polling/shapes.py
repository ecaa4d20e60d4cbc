"""Fetching the shapes that stored alerts have behind links. No alert waits for its shape."""

import threading
from collections.abc import Collection, Mapping
from datetime import datetime
from functools import partial
from typing import NamedTuple

from psycopg import errors

from capstore.cap.shape_links import check_shapes
from capstore.common.retry import Backoff, retry
from capstore.db import statements
from capstore.db.connection import Connection, Database, scalar
from capstore.derive import features
from capstore.errors import InputError
from capstore.ingest.intake import StoppedError
from capstore.ingest.report import Outcome
from capstore.net.background import BackgroundFetches, host_of
from capstore.net.http import FetchError
from capstore.net.urls import redact
from capstore.polling.link_reader import LinkReader

_SQL = statements.load(__file__)
# MeteoAlarm's links die after an hour, so the first tries come soon.
_BACKOFF = Backoff(10, 1800)


class _Link(NamedTuple):
    alert_id: int
    key: str
    url: str
    failures: int
    source_name: str
    # The file or URL that its alert came from.
    via: str


class ShapeFetcher:
    def __init__(
        self,
        readers: Mapping[str, LinkReader],
        stop: threading.Event,
        finished: threading.Event,
        *,
        identifiers: Collection[str] = (),
        host: str | None = None,
    ) -> None:
        """It fetches for the sources that `readers` names. `finished` is set at each download.

        An ingest with no name has its reader under "". Its alerts are those with these
        `identifiers`, and those that earlier such ingests had from this `host`.
        """
        self._readers = readers
        self._stop = stop
        self._finished = finished
        self._whose = {"names": list(readers), "identifiers": list(identifiers), "host": host}
        self._fetches: BackgroundFetches[_Link, bytes] = BackgroundFetches(finished)
        self._looked_at: datetime | None = None

    def step(self, database: Database, by: datetime | None = None) -> list[tuple[str, Outcome]]:
        """Keep what has come, and start on what is due. Gives each failure with its source."""
        if self._stop.is_set():
            raise StoppedError
        fetched, failures = [], []
        with database.connect() as connection:
            for link, future in self._fetches.done():
                if (error := future.exception()) is None:
                    fetched.append((link, future.result()))
                    continue
                wait = error.retry_after if isinstance(error, FetchError) else 0
                seconds = max(_BACKOFF.pause(link.failures + 1), wait)
                connection.execute(_SQL["postpone"], _params(link) | {"seconds": seconds})
                reason = f"the shape of an alert can't be fetched: {error}."
                failures.append(
                    (link.source_name, Outcome("failed", redact(link.url), reason, "fetch"))
                )
            if fetched:
                retry(partial(_keep, connection, fetched), errors.DeadlockDetected)
            self._looked_at = by or scalar(connection, "SELECT now()")
            due = connection.execute(_SQL["due"], self._whose | {"by": self._looked_at}).fetchall()
        for link in map(_Link._make, due):
            self._fetches.start(link, host_of(link.url), partial(self._fetch, link))
        return failures

    def seconds_to_next(self, database: Database) -> float | None:
        """Until a link that failed is to be tried again."""
        seconds: float | None = database.do(scalar, _SQL["next_due"], {"by": self._looked_at})
        return seconds

    def drain(self, database: Database) -> list[tuple[str, Outcome]]:
        """Try once each link that is due now."""
        failures = self.step(database)
        while self._fetches.running:
            self._finished.wait(1)
            self._finished.clear()
            failures += self.step(database, self._looked_at)
        return failures

    def _fetch(self, link: _Link) -> bytes:
        content = self._readers[link.source_name].read(link.url, via=link.via)
        try:
            check_shapes(content)
        except InputError as error:
            raise FetchError(str(error)) from None
        return content


def _params(link: _Link) -> dict[str, object]:
    return {"id": link.alert_id, "key": link.key, "url": link.url}


def _keep(connection: Connection, fetched: list[tuple[_Link, bytes]]) -> None:
    with features.deriving(connection):
        for link, content in fetched:
            connection.execute(_SQL["keep"], _params(link) | {"content": content})
        features.place_again(connection, sorted({link.alert_id for link, _ in fetched}))
