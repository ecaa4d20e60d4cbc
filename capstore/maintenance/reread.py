"""Reading stored bytes again, with today's reader."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import psycopg
from psycopg import errors

from capstore.cap.examine import Examined, Examiner
from capstore.cap.findings import Finding, UnusableError
from capstore.common.limits import MB
from capstore.common.retry import retry
from capstore.common.times import zone_named
from capstore.db import statements
from capstore.db.connection import Connection, array
from capstore.derive import features
from capstore.errors import UsageError
from capstore.ingest.report import Outcome
from capstore.ingest.rows import PreparedAlert, finding_rows, to_rows
from capstore.ingest.tables import Tables
from capstore.sources.items import Document

_SQL = statements.load(__file__)
_BYTES_PER_STEP = 4 * MB


class Rereader:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._examiners: dict[str, Examiner] = {}

    def by_size(self, ids: Sequence[int]) -> Iterator[list[int]]:
        part: list[int] = []
        size = 0
        for alert_id, length in self._connection.execute(_SQL["sizes"], {"ids": array(ids)}):
            part.append(alert_id)
            if (size := size + length) >= _BYTES_PER_STEP:
                yield part
                part, size = [], 0
        if part:
            yield part

    def replace(self, ids: list[int]) -> list[Outcome]:
        """Gives the problems. Halving finds any alert that the database refuses."""
        problems: list[Outcome] = []
        read: list[tuple[int, PreparedAlert, bool]] = []

        def attempt() -> None:
            problems.clear()
            with features.deriving(self._connection):
                read[:] = self._read(ids, problems)
                renamed = [alert_id for alert_id, _, is_renamed in read if is_renamed]
                self._connection.execute(_SQL["unlink"], {"ids": array(renamed)})
                if read:
                    Tables(self._connection).replace([item[:2] for item in read])

        try:
            retry(attempt, errors.DeadlockDetected)
        except (psycopg.IntegrityError, psycopg.DataError, errors.RaiseException) as error:
            if half := len(ids) // 2:
                return self.replace(ids[:half]) + self.replace(ids[half:])
            reason = f"the database refused it: {error.diag.message_primary}."
            return [Outcome("failed", read[0][1].document.source, reason, "database")]
        return problems

    def renew_findings(self, ids: list[int]) -> None:
        read = list(self._read(ids, []))
        self._connection.execute(_SQL["drop_findings"], {"ids": array([item[0] for item in read])})
        rows = [
            (alert_id, *row) for alert_id, item, _ in read for row in finding_rows(item.findings)
        ]
        with self._connection.cursor() as cursor:
            cursor.executemany(_SQL["add_finding"], rows)

    def _read(
        self, ids: list[int], problems: list[Outcome]
    ) -> Iterator[tuple[int, PreparedAlert, bool]]:
        """Each alert's id and message, and whether that has another identity than it had."""
        params = {"ids": array(ids)}
        lines: dict[int, dict[tuple[str, str], int]] = {alert_id: {} for alert_id in ids}
        for alert_id, code, path, line in self._connection.execute(_SQL["findings"], params):
            lines[alert_id].setdefault((code, path), line)
        rows = self._connection.execute(_SQL["documents"], params, binary=True)
        for alert_id, source, content, sha256, zone, *identity in rows:
            try:
                if zone not in self._examiners:
                    self._examiners[zone] = Examiner(zone_named(zone))
                examined = self._examiners[zone].examine(content)
            except (UnusableError, UsageError) as error:
                problems.append(
                    Outcome("failed", source, f"it can't be read again: {error}", "reread")
                )
                continue
            _keep_lines(examined, lines[alert_id])
            message = to_rows(
                examined, Document(source, content), sha256, self._examiners[zone].zone
            )
            yield alert_id, message, message.identity != tuple(identity)


def _keep_lines(examined: Examined, old: dict[tuple[str, str], int]) -> None:
    """Findings count lines from the start of the file, which only an old finding still shows."""

    def shift(item: Finding) -> int | None:
        line = old.get((item.code, item.path))
        return line - item.line if line and item.line else None

    if lines := next((x for x in map(shift, examined.findings) if x is not None), 0):
        examined.findings = [replace(x, line=(x.line or 1) + lines) for x in examined.findings]
