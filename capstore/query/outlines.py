"""The loaded boundaries that anyone may see on the map. No alert has a say in which they are."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from capstore.db import statements
from capstore.db.connection import Connection

_SQL = statements.load(__file__)


class ShownBoundary(NamedTuple):
    scheme: str
    code: str
    valid_from: date
    digest: str
    name: str | None
    box: tuple[float, float, float, float]


def shown(connection: Connection) -> list[ShownBoundary]:
    return [ShownBoundary._make([*row[:5], row[5:]]) for row in connection.execute(_SQL["shown"])]


def version(connection: Connection) -> str:
    """Equal for as long as `shown` and the outlines are unchanged."""
    return repr(connection.execute(_SQL["version"]).fetchone())


def lines(connection: Connection, chosen: Sequence[ShownBoundary], tolerance: float) -> list[bytes]:
    """Their outlines as WKB, simplified by so many degrees. One that is too small is left out."""
    values = {
        "schemes": [item.scheme for item in chosen],
        "codes": [item.code for item in chosen],
        "days": [item.valid_from for item in chosen],
        "tolerance": tolerance,
    }
    return [bytes(wkb) for (wkb,) in connection.execute(_SQL["lines"], values) if wkb]
