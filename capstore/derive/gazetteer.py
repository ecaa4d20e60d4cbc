"""The codes that have boundaries, and the edition of each that applies on a day."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from typing import NamedTuple

from capstore.cap.model import Pair
from capstore.conventions.kinds import Code
from capstore.db.connection import Connection

_SCHEME = """
SELECT code, valid_from, uuid_send(digest) FROM cap.boundary WHERE scheme = %s
ORDER BY code, valid_from
"""


class Edition(NamedTuple):
    """One row of cap.boundary."""

    digest: bytes
    scheme: str
    code: str
    valid_from: date


class Gazetteer:
    """Reads each scheme once, so it must not outlive the lock on derived rows."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._schemes: dict[str, dict[str, list[Edition]]] = {}
        self._codes: dict[Pair, Code] = {}

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return dict(
            self._connection.execute("SELECT alias, scheme FROM cap.scheme_alias").fetchall()
        )

    def code(self, geocode: Pair) -> Code:
        if (code := self._codes.get(geocode)) is None:
            name = geocode.name.upper()
            code = Code(name, self._aliases.get(name, name), geocode.value.upper())
            self._codes[geocode] = code
        return code

    def _scheme(self, name: str) -> dict[str, list[Edition]]:
        if (scheme := self._schemes.get(name)) is None:
            scheme = self._schemes[name] = defaultdict(list)
            for code, valid_from, digest in self._connection.execute(_SCHEME, [name], binary=True):
                scheme[code].append(Edition(digest, name, code, valid_from))
        return scheme

    def has(self, code: Code) -> bool:
        return code.value in self._scheme(code.scheme)

    def starting_with(self, code: Code, prefix: str) -> list[Code]:
        values = self._scheme(code.scheme)
        return [code._replace(value=value) for value in values if value.startswith(prefix)]

    def editions(self, codes: Iterable[Code], day: date) -> list[Edition]:
        """Of each code that has a boundary: the one valid on that day, or else the earliest."""
        found = []
        for code in codes:
            if known := self._scheme(code.scheme).get(code.value):
                later = bisect_right(known, day, key=lambda edition: edition.valid_from)
                found.append(known[max(later - 1, 0)])
        return found
