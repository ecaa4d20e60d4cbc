"""The codes that have boundaries, and the edition of each that applies on a day."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from capstore.cap.model import Pair
from capstore.conventions.kinds import Code
from capstore.db.connection import Connection

_EDITIONS = """
SELECT code, valid_from, uuid_send(digest) FROM cap.boundary WHERE scheme = %s AND code = ANY (%b)
ORDER BY code, valid_from
"""
_STARTING_WITH = """
SELECT DISTINCT code FROM cap.boundary WHERE scheme = %s AND starts_with(code, %s) ORDER BY code
"""
_ALIASES = """
SELECT alias_code, scheme, code FROM cap.code_alias
WHERE alias_scheme = %s AND alias_code = ANY (%b) ORDER BY alias_code, scheme, code
"""
_VALID_FROM = attrgetter("valid_from")


class Edition(NamedTuple):
    """One row of cap.boundary."""

    digest: bytes
    scheme: str
    code: str
    valid_from: date


class Gazetteer:
    """Reads each code once, so it must not outlive the lock on derived rows."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._codes: dict[Pair, Code] = {}
        # By scheme and then value. A code with no boundary has an empty list.
        self._schemes: defaultdict[str, dict[str, list[Edition]]] = defaultdict(dict)
        # By scheme and value, what those with no boundary stand for.
        self._targets: dict[tuple[str, str], list[Code]] = {}
        self._expected: defaultdict[str, set[str]] = defaultdict(set)
        self._starting_with: dict[tuple[str, str], list[str]] = {}

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return dict(
            self._connection.execute("SELECT alias, scheme FROM cap.scheme_alias").fetchall()
        )

    def code(self, geocode: Pair) -> Code:
        """Ask for all before looking any up, and one query will do for each scheme."""
        if (code := self._codes.get(geocode)) is None:
            name = geocode.name.upper()
            code = Code(name, self._aliases.get(name, name), geocode.value.upper())
            self._codes[geocode] = code
            self._expected[code.scheme].add(code.value)
        return code

    def _all_editions(self, code: Code) -> list[Edition]:
        scheme = self._schemes[code.scheme]
        if code.value not in scheme:
            wanted = self._expected.pop(code.scheme, set()) | {code.value}
            unread = [value for value in wanted if value not in scheme]
            scheme |= {value: [] for value in unread}
            rows = self._connection.execute(_EDITIONS, [code.scheme, unread], binary=True)
            for value, valid_from, digest in rows:
                scheme[value].append(Edition(digest, code.scheme, value, valid_from))
            self._read_aliases(code.scheme, [value for value in unread if not scheme[value]])
        return scheme[code.value]

    def _read_aliases(self, scheme: str, values: list[str]) -> None:
        rows = self._connection.execute(_ALIASES, [scheme, values]) if values else ()
        for value, target_scheme, target in rows:
            found = Code(target_scheme, target_scheme, target)
            self._targets.setdefault((scheme, value), []).append(found)
            self._expected[target_scheme].add(target)

    def _boundaries(self, code: Code) -> list[list[Edition]]:
        """The editions of its own boundary, or else of each that it is an alias of."""
        if own := self._all_editions(code):
            return [own]
        return list(filter(None, map(self._all_editions, self._targets.get(code[1:], ()))))

    def has(self, code: Code) -> bool:
        return bool(self._boundaries(code))

    def has_own(self, code: Code) -> bool:
        return bool(self._all_editions(code))

    def starting_with(self, code: Code, prefix: str) -> list[Code]:
        if (key := (code.scheme, prefix)) not in self._starting_with:
            found = [row[0] for row in self._connection.execute(_STARTING_WITH, key)]
            self._starting_with[key] = found
            self._expected[code.scheme].update(found)
        return [code._replace(value=value) for value in self._starting_with[key]]

    def editions(self, codes: Iterable[Code], day: date) -> list[Edition]:
        """Of each code that has a boundary: the one valid on that day, or else the earliest."""
        found = []
        for known in chain.from_iterable(map(self._boundaries, codes)):
            later = bisect_right(known, day, key=_VALID_FROM)
            found.append(known[max(later - 1, 0)])
        return found
