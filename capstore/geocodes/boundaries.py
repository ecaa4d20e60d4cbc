"""Geocode boundaries: loading them, naming their schemes, and finding the codes without one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date
from functools import partial
from typing import Any

import psycopg

from capstore.cap.model import Pair
from capstore.common.text import quoted, suggestion
from capstore.common.times import When, parse_time
from capstore.conventions.kinds import Code
from capstore.conventions.places import emma_codes, parents
from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.derive import features
from capstore.derive.gazetteer import Gazetteer
from capstore.derive.plots import DRAWN_BY
from capstore.errors import UsageError
from capstore.geocodes import needs
from capstore.geocodes.catalogue import catalogue
from capstore.geocodes.outlines import Outlines, digest

_SQL = statements.load(__file__)
_UNDATED = date.min
# What codes look like in the schemes that are known, for a store that has no alerts yet.
_USUAL = {"SAME": ["006037"], "UGC": ["CAZ307"], "UGC-FIRE": ["CAZ354"]}


def _later(default: Any) -> Any:
    """A field that takes no part in comparisons, so that those written for 0.1.0 still hold."""
    if default == []:
        return field(default_factory=list, compare=False)
    return field(default=default, compare=False)


@dataclass(frozen=True)
class GeocodeReport:
    """What loading or removing boundaries did, or would do."""

    scheme: str
    codes: int
    # Features with no code or no polygon.
    skipped: int
    areas_changed: int
    # Codes, against what the scheme or edition had.
    added: int = _later(0)
    changed: int = _later(0)
    dropped: int = _later(0)
    # Stored areas that gained a place, and that lost theirs.
    areas_placed: int = _later(0)
    areas_unplaced: int = _later(0)
    warnings: list[str] = _later([])
    # False after a dry run, or a change that was not confirmed.
    applied: bool = _later(True)


# Asked before a change that would leave areas unplaced.
Confirm = Callable[[GeocodeReport], bool]


@dataclass(frozen=True)
class GeocodeScheme:
    """A scheme that has boundaries."""

    name: str
    codes: int
    aliases: list[str]
    # The first day of each dated edition.
    editions: list[date] = _later([])
    # How many of its codes stand for those of another scheme.
    code_aliases: int = _later(0)


@dataclass(frozen=True)
class GeocodeSet:
    """A set of boundaries that can be fetched."""

    name: str
    title: str
    licence: str
    credit: str
    # Those that the store has of it.
    files: list[str]


@dataclass(frozen=True)
class UnmatchedGeocode:
    """A code that alerts use and no boundary matches."""

    scheme: str
    code: str
    alerts: int
    unplaced_alerts: int
    # Those in which it is missing from an area that its other codes place.
    partly_placed_alerts: int = _later(0)
    remedy: str = _later("")


def edition_day(valid_from: When | None) -> date | None:
    if valid_from is None:
        return None
    return parse_time(valid_from, UTC, "--valid-from")[0].date()


def load(
    connection: Connection,
    scheme: str,
    found: Outlines,
    day: date | None,
    merge: bool,
    dry_run: bool,
    confirm: Confirm | None,
) -> GeocodeReport:
    change = partial(_store, connection, scheme, found, day, merge)
    return apply_or_roll_back(connection, change, dry_run, confirm)


def unload(
    connection: Connection,
    scheme: str,
    valid_from: When | None,
    dry_run: bool,
    confirm: Confirm | None,
) -> GeocodeReport:
    change = partial(_remove, connection, scheme, edition_day(valid_from))
    return apply_or_roll_back(connection, change, dry_run, confirm)


def apply_or_roll_back(
    connection: Connection,
    change: Callable[[], GeocodeReport],
    dry_run: bool,
    confirm: Confirm | None,
) -> GeocodeReport:
    """Make a change and place the alerts, all or nothing."""
    with features.deriving(connection):
        report, moves = change(), _place_again(connection)
        report = replace(
            report,
            areas_changed=moves.changed,
            areas_placed=moves.gained,
            areas_unplaced=moves.lost,
        )
        if not dry_run and not (confirm and moves.lost):
            return report
        # The question is asked with nothing locked, as an answer may take hours.
        raise psycopg.Rollback
    report = replace(report, applied=False)
    if not dry_run and confirm and confirm(report):
        return apply_or_roll_back(connection, change, False, None)
    return report


def _store(
    connection: Connection, scheme: str, outlines: Outlines, day: date | None, merge: bool
) -> GeocodeReport:
    """Replace or extend one edition of a scheme."""
    params = {"scheme": own_name(connection, scheme), "day": day or _UNDATED}
    old: dict[str, str] = dict(connection.execute(_SQL["edition"], params).fetchall())
    new = {code: digest(ewkb) for code, ewkb in outlines.by_code.items()}
    differing = [code for code in new if new[code] != old.get(code)]
    dropped = [] if merge else [code for code in old if code not in new]
    connection.execute(_SQL["drop_codes"], params | {"codes": differing + dropped})
    statement = "COPY cap.boundary (scheme, valid_from, code, digest, geom, name) FROM STDIN"
    with connection.cursor().copy(statement) as copy:
        for code in differing:
            outline = outlines.by_code[code].hex()
            copy.write_row((*params.values(), code, new[code], outline, outlines.names.get(code)))
    named = {"codes": list(outlines.names), "names": list(outlines.names.values())}
    connection.execute(_SQL["rename"], params | named)
    connection.execute("ANALYZE cap.boundary (scheme, code)")
    added = len(new.keys() - old.keys())
    return GeocodeReport(
        *(str(params["scheme"]), len(new), outlines.skipped, 0),
        added=added,
        changed=len(differing) - added,
        dropped=len(dropped),
        warnings=_warnings(connection, params, list(new)),
    )


def _remove(connection: Connection, scheme: str, day: date | None) -> GeocodeReport:
    """One edition, or the whole scheme."""
    scheme, known = own_name(connection, scheme), [item.name for item in schemes(connection)]
    if scheme not in known:
        others = suggestion(scheme, known) if known else "None are loaded."
        raise UsageError(f"The scheme {quoted(scheme)} has no boundaries. {others}")
    rows = connection.execute(_SQL["remove"], {"scheme": scheme, "day": day}).fetchall()
    if not (codes := {code for code, _ in rows}):
        raise UsageError(f"{scheme} has no edition valid from {day}. See: capstore geocodes")
    files = {"files": list({file for _, file in rows if file})}
    connection.execute(_SQL["mark_files"], files)
    connection.execute(_SQL["forget_files"], files)
    return GeocodeReport(scheme, 0, 0, 0, dropped=len(codes))


def _warnings(connection: Connection, params: dict[str, Any], codes: list[str]) -> list[str]:
    found = []
    scheme = params["scheme"]
    used = [row[0] for row in connection.execute(_SQL["used_codes"], params)]
    used = used or _USUAL.get(scheme, [])
    shapes = set(map(_shape, used))
    if (
        used
        and 2 * sum(_shape(code) in shapes for code in codes) < len(codes)
        and not set(used) <= set(codes)
    ):
        unlike = next(code for code in codes if _shape(code) not in shapes)
        found.append(
            f"These codes look like {quoted(unlike)}, but alerts give {scheme} codes like "
            f"{quoted(used[0])}. Check the file and --code."
        )
    if params["day"] == _UNDATED and (later := scalar(connection, _SQL["later_edition"], params)):
        found.append(
            f"{scheme} has dated editions, the last from {later}, and those come first for later "
            "alerts. Add --valid-from to load a newer one."
        )
    return found


def _shape(code: str) -> str:
    return re.sub(r"[^\W\d]", "A", re.sub(r"\d", "9", code))


def _place_again(connection: Connection) -> features.Moves:
    return features.place_again(
        connection, [row[0] for row in connection.execute(_SQL["shapeless"])]
    )


def own_name(connection: Connection, name: str) -> str:
    if not name.strip():
        raise UsageError("The scheme has no name. Give the geocode's valueName, such as SAME.")
    query = "SELECT scheme FROM cap.scheme_alias WHERE alias = %s"
    name = name.strip().upper()
    return scalar(connection, query, [name]) or name


def add_alias(connection: Connection, alias: str, scheme: str) -> int:
    """Counts the stored areas that changed."""
    with features.deriving(connection):
        alias, scheme = alias.strip().upper(), own_name(connection, scheme)
        if alias in ("", scheme):
            raise UsageError(f"An alias needs a name other than {scheme}.")
        if scalar(connection, "SELECT 1 FROM cap.boundary WHERE scheme = %s LIMIT 1", [alias]):
            raise UsageError(f"{alias} has boundaries of its own, so it can't be an alias.")
        names = {"alias": alias, "scheme": scheme}
        connection.execute("DELETE FROM cap.scheme_alias WHERE alias = %(alias)s", names)
        connection.execute("INSERT INTO cap.scheme_alias VALUES (%(alias)s, %(scheme)s)", names)
        connection.execute(
            "UPDATE cap.scheme_alias SET scheme = %(scheme)s WHERE scheme = %(alias)s", names
        )
        connection.execute(_SQL["rename_code_aliases"], names)
        return _place_again(connection).changed


def schemes(connection: Connection) -> list[GeocodeScheme]:
    return [GeocodeScheme(*row) for row in connection.execute(_SQL["schemes"])]


def sets(connection: Connection) -> list[GeocodeSet]:
    files: dict[str, list[str]] = {}
    for name, published_as in connection.execute(_SQL["fetched_files"]):
        files.setdefault(name, []).append(published_as)
    return [
        GeocodeSet(x.name, x.title, x.licence, x.credit, files.get(x.name, []))
        for x in catalogue().values()
    ]


def unmatched(connection: Connection) -> list[UnmatchedGeocode]:
    """Those that leave the most alerts unplaced come first."""
    gazetteer, fetched = Gazetteer(connection), needs.fetched_sets(connection)
    rows = connection.execute(_SQL["unmatched"], {"not_places": list(DRAWN_BY)}).fetchall()
    for scheme, code, *_ in rows:
        gazetteer.code(Pair(scheme, code))

    def has_stand_in(codes: Sequence[Code]) -> bool:
        """A code that a convention placed by others needs no boundary of its own."""
        return any(map(gazetteer.has, parents(emma_codes(codes, (), gazetteer), (), gazetteer)))

    return [
        UnmatchedGeocode(
            scheme, code, alerts, unplaced, partly, needs.remedy(scheme, code, fetched)
        )
        for scheme, code, alerts, unplaced, partly, names in rows
        if not gazetteer.has(Code(scheme, scheme, code))
        and not has_stand_in([Code(name, scheme, code) for name in names or ()])
    ]
