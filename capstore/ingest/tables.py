"""Putting messages into Ham's tables with COPY, as new alerts or in place of stored ones."""

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import chain
from uuid import UUID

from psycopg import sql

from capstore.cap.model import Pair
from capstore.db import statements
from capstore.db.connection import Connection, array, scalar
from capstore.derive import features, linked_shapes, shared_rows
from capstore.ingest import signatures, variants
from capstore.ingest.copytext import keyed, values_of
from capstore.ingest.rows import COLUMNS, SHARED_CODES, PreparedAlert

_SQL = statements.load(__file__)
# Deleting an alert's rows from these takes all its other rows with them.
_CHILDREN = (
    "cap_alert_code",
    "cap_address",
    "incident",
    "reference",
    "alert_info",
    "finding",
    "signature",
)

Numbered = list[tuple[int, PreparedAlert]]


def named_keys(connection: Connection, ids: list[int]) -> list[UUID]:
    """The keys of these alerts and of all that they name, to relink once they have changed."""
    keys: list[UUID] = scalar(connection, _SQL["named_keys"], {"ids": array(ids)})
    return keys


class Tables:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def insert(self, messages: list[PreparedAlert], also: Callable[[Numbered], None]) -> Numbered:
        """In one transaction, to which `also` may add."""
        shared = _Shared(self._connection, messages)
        ids = scalar(self._connection, _SQL["new_ids"], {"count": len(messages)})
        numbered = list(zip(ids, messages, strict=True))
        with features.deriving(self._connection, locked=False):
            # In identity order, so that two ingests of the same alerts can't deadlock.
            self._copy("cap_alert", sorted(numbered, key=lambda item: item[1].identity), None)
            variants.mark(self._connection, numbered)
            self._copy_children(numbered, shared)
            also(numbered)
            self._derive(numbered, shared, {})
        return numbered

    def replace(self, numbered: Numbered) -> None:
        """Within `features.deriving`. Alerts, features and event locations keep their ids."""
        connection = self._connection
        numbered = variants.as_stored(connection, numbered)
        shared = _Shared(connection, [message for _, message in numbered])
        ids = {"ids": array([alert_id for alert_id, _ in numbered])}
        named = named_keys(connection, [alert_id for alert_id, _ in numbered])
        feature_ids: dict[str, int] = dict(
            connection.execute(_SQL["take_features"], ids).fetchall()
        )
        event_ids = connection.execute(_SQL["event_ids"], ids).fetchall()
        pruned = connection.execute(_SQL["pruned_targets"], ids).fetchall()
        features.decrement_geocode_counts(connection, [alert_id for alert_id, _ in numbered])
        for table in _CHILDREN:
            connection.execute(f"DELETE FROM cap.{table} WHERE cap_alert_id = ANY (%(ids)s)", ids)
        places = ", ".join("%s" for _ in COLUMNS["cap_alert"].split(","))
        with connection.cursor() as cursor:
            cursor.executemany(
                f"UPDATE cap.cap_alert SET ({COLUMNS['cap_alert']}) = ({places}) "
                "WHERE cap_alert_id = %s",
                [[*values_of(item.lines["cap_alert"]), alert_id] for alert_id, item in numbered],
            )
            variants.mark(connection, numbered)
            self._copy_children(numbered, shared)
            cursor.executemany(_SQL["restore_pruned_target"], pruned)
            self._derive(numbered, shared, feature_ids)
            names = "alert", "info", "parameter", "id"
            cursor.executemany(
                _SQL["restore_event_id"], [dict(zip(names, row, strict=True)) for row in event_ids]
            )
        features.relink(connection, [], named)
        if linked := linked_shapes.among(connection, [alert_id for alert_id, _ in numbered]):
            features.place_again(connection, linked)

    def _derive(self, numbered: Numbered, shared: "_Shared", kept_ids: Mapping[str, int]) -> None:
        features.lock(self._connection)
        signatures.record(
            self._connection, [(n, item.name[0], item.signature) for n, item in numbered]
        )
        has_boundaries = scalar(self._connection, "SELECT EXISTS (SELECT FROM cap.boundary)")
        drawn = {
            (alert_id, *area): shared.footprints[footprint.digest]
            for alert_id, message in numbered
            if not message.may_be_redrawn
            for area, footprint in message.footprints.items()
        }
        unsettled = {
            alert_id
            for alert_id, message in numbered
            if message.may_be_redrawn or (has_boundaries and message.has_codes_only)
        }
        features.add(self._connection, [item[0] for item in numbered], drawn, unsettled, kept_ids)
        features.increment_geocode_counts(self._connection, shared.geocode_uses)

    def _copy_children(self, numbered: Numbered, shared: "_Shared") -> None:
        for table in list(COLUMNS)[1:]:
            self._copy(table, numbered, shared.codes.get(table))
        links = ((alert_id, url) for alert_id, item in numbered for url in item.shape_links)
        linked_shapes.note(self._connection, links)

    def _copy(self, table: str, numbered: Numbered, code_ids: dict[Pair, int] | None) -> None:
        parts = [
            keyed(
                lines, alert_id, map(code_ids.__getitem__, item.codes[table]) if code_ids else None
            )
            for alert_id, item in numbered
            if (lines := item.lines.get(table))
        ]
        if parts:
            self._load(table, b"".join(parts))

    def _load(self, table: str, lines: bytes) -> None:
        statement = sql.SQL("COPY {} (cap_alert_id, {}) FROM STDIN").format(
            sql.Identifier("cap", table), sql.SQL(COLUMNS[table])
        )
        with self._connection.cursor().copy(statement) as copy:
            copy.write(lines)


class _Shared:
    """The ids of the codes and footprints that some messages use."""

    def __init__(self, connection: Connection, messages: list[PreparedAlert]) -> None:
        self.codes = {
            table: shared_rows.code_ids(
                connection, target, (pair for item in messages for pair in item.codes[table])
            )
            for table, target in SHARED_CODES.items()
        }
        geocode_id = self.codes["area_geo_code"].__getitem__
        # How many of the messages use each geocode.
        self.geocode_uses = Counter(
            chain.from_iterable(
                set(map(geocode_id, item.codes["area_geo_code"])) for item in messages
            )
        )
        final = (item for item in messages if not item.may_be_redrawn)
        self.footprints = shared_rows.footprint_ids(
            connection, (footprint for item in final for footprint in item.footprints.values())
        )
