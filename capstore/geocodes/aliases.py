"""Aliases of single codes: one that has no boundary may stand for several that have."""

from collections import defaultdict
from functools import partial

from capstore.common.text import counted
from capstore.db import statements
from capstore.db.connection import Connection
from capstore.geocodes.alias_table import AliasTable
from capstore.geocodes.boundaries import GeocodeReport, apply_or_roll_back, own_name

_SQL = statements.load(__file__)


def load(connection: Connection, scheme: str, table: AliasTable) -> GeocodeReport:
    """Replace the aliases that the table has, keep the others, and place the stored alerts."""
    return apply_or_roll_back(connection, partial(store, connection, scheme, table), False, None)


def store(
    connection: Connection, scheme: str, table: AliasTable, file: str | None = None
) -> GeocodeReport:
    """A fetched `file` leaves the user's aliases alone, and never only narrows one."""
    scheme = own_name(connection, scheme)
    names = {name: own_name(connection, name) for name in {name for name, _ in table.targets}}
    new: defaultdict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
    for (name, alias), codes in table.targets.items():
        new[names[name], alias] |= {(scheme, code) for code in codes}
    old: defaultdict[tuple[str, str], set[tuple[str, str]]] = defaultdict(set)
    by_hand = set()
    for row in connection.execute(_SQL["of_schemes"], {"schemes": list(names.values())}):
        old[row[:2]].add(row[2:4])
        by_hand |= set() if row[4] else {row[:2]}
    keys = [key for key in new if not file or not (key in by_hand or new[key] <= old[key])]
    with connection.cursor() as cursor:
        cursor.executemany(_SQL["drop"], keys)
        cursor.executemany(_SQL["add"], [(*key, *x, file) for key in keys for x in new[key]])
    warnings = []
    if unknown := len(missing_targets(connection, scheme, table)):
        warnings.append(
            f"The table names {counted(unknown, 'code')} with no boundary in {scheme}. "
            "Check --scheme, or load those boundaries."
        )
    return GeocodeReport(
        *(scheme, len(new), table.skipped, 0),
        added=sum(not old[key] for key in keys),
        changed=sum(bool(old[key]) and old[key] != new[key] for key in keys),
        warnings=warnings,
    )


def count_moved(connection: Connection, table: AliasTable, file: str) -> tuple[int, int]:
    """How many of its aliases this file gave before, and how many of those lose all their codes."""
    names = {name: own_name(connection, name) for name in {name for name, _ in table.targets}}
    old: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    for row in connection.execute(_SQL["of_schemes"], {"schemes": list(names.values())}):
        if row[4] == file:
            old[row[:2]].add(row[3])
    pairs = [(old[names[name], alias], codes) for (name, alias), codes in table.targets.items()]
    moved = [was.isdisjoint(codes) for was, codes in pairs if was]
    return len(moved), sum(moved)


def missing_targets(connection: Connection, scheme: str, table: AliasTable) -> set[str]:
    codes = set[str]().union(*table.targets.values())
    found = connection.execute(_SQL["known_codes"], [own_name(connection, scheme), list(codes)])
    return codes - {row[0] for row in found}
