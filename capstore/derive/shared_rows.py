"""Rows that many alerts share: event codes, geocodes and footprints.

They are committed ahead of a batch, so that two ingests never wait for each other's.
"""

import hashlib
from collections.abc import Iterable
from typing import Any

from psycopg import sql

from capstore.cap.model import Pair
from capstore.db.connection import Connection
from capstore.geo.footprint import Footprint

_FIND = "SELECT replace(digest::text, '-', ''), {id} FROM {table} WHERE digest = ANY (%s::uuid[])"
# In digest order, which rules out a deadlock.
_ADD = """
INSERT INTO {table} (digest, {columns})
SELECT * FROM unnest(%s::uuid[], %b::{type}[], %b::{type}[]) ORDER BY 1 ON CONFLICT DO NOTHING
"""


def pair_digest(first: str, second: str) -> str:
    """The text of a uuid. Stored keys depend on this, so it must never change."""
    return hashlib.sha256(f"{first}\0{second}".encode()).hexdigest()[:32]


def code_ids(connection: Connection, table: str, pairs: Iterable[Pair]) -> dict[Pair, int]:
    digests = {pair: pair_digest(pair.name, pair.value) for pair in set(pairs)}
    by_digest = {digest: (pair.name, pair.value) for pair, digest in digests.items()}
    ids = _ids(connection, table, "code_type, code_value", "text", by_digest)
    return {pair: ids[digest] for pair, digest in digests.items()}


def footprint_ids(connection: Connection, footprints: Iterable[Footprint]) -> dict[str, int]:
    """By digest."""
    by_digest = {item.digest: (item.polygons, item.points) for item in footprints}
    return _ids(connection, "footprint", "geom, points", "bytea", by_digest)


def _ids(
    connection: Connection, table: str, columns: str, kind: str, rows: dict[str, tuple[Any, Any]]
) -> dict[str, int]:
    name = sql.Identifier("cap", table)
    find = sql.SQL(_FIND).format(id=sql.Identifier(f"{table}_id"), table=name)
    add = sql.SQL(_ADD).format(table=name, columns=sql.SQL(columns), type=sql.SQL(kind))
    ids: dict[str, int] = {}
    missing = list(rows)
    while missing:
        ids.update(connection.execute(find, [f"{{{','.join(missing)}}}"]).fetchall())
        if missing := [digest for digest in missing if digest not in ids]:
            values = [[rows[digest][at] for digest in missing] for at in (0, 1)]
            connection.execute(add, [f"{{{','.join(missing)}}}", *values])
    return ids
