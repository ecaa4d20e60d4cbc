"""Keeping a fetched file as an edition, and placing the stored alerts by it.

Live alerts wait for the lock on derived rows, so all slow work is done without it.
"""

import threading
import time
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple
from uuid import UUID

from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.derive import features
from capstore.derive.gazetteer import Gazetteer
from capstore.derive.places import Placer
from capstore.derive.plots import Survey
from capstore.errors import InputError
from capstore.geocodes import aliases
from capstore.geocodes.boundaries import own_name
from capstore.geocodes.catalogue import CatalogueFile, CatalogueSet
from capstore.geocodes.contents import Box, FileContents
from capstore.geocodes.outlines import Outlines, digest

_SQL = statements.load(__file__)
# One publisher renumbers a country or a state at a time, never a third of its codes.
_MOST_MOVED = 1 / 3
# Of the box round both, the share that the old and the new outline of one place have in common.
_LEAST_OVERLAP = 0.25
# The lock is held for about this long at a time. Less would take more round trips.
_LOCK_SECONDS = 0.2
_FIRST_BATCH, _LARGEST_BATCH = 16, 1000


class HeldEdition(NamedTuple):
    """One row of cap.boundary_file."""

    file: str
    valid_from: date
    published_as: str
    digest: str | None
    codes: int
    age: timedelta
    is_applied: bool


def held(connection: Connection) -> list[HeldEdition]:
    """The newest first."""
    return [HeldEdition(*row) for row in connection.execute(_SQL["held"])]


def check(connection: Connection, file: CatalogueFile, contents: FileContents, where: str) -> None:
    """Refuse what contradicts the boundaries that are there, whoever loaded them."""
    remedy = "If it is right, load it by hand, or run `capstore geocodes remove` first."
    last = next((item for item in held(connection) if item.file == file.key), None)
    if last and last.digest == contents.digest:
        return
    if last and 2 * contents.codes < last.codes:
        raise InputError(
            f"{where} has {contents.codes:,} codes, where the last had {last.codes:,}. {remedy}"
        )
    if contents.aliases:
        known, moved = aliases.count_moved(connection, contents.aliases, file.key)
        if moved > _MOST_MOVED * known:
            raise InputError(
                f"{where} would move {moved:,} of {known:,} aliases to other places. {remedy}"
            )
    for scheme, boxes in contents.boxes.items():
        params = {"scheme": own_name(connection, scheme), "codes": list(boxes)}
        old = {row[0]: row[1:] for row in connection.execute(_SQL["boxes"], params)}
        moved = sum(_overlap(box, boxes[code]) < _LEAST_OVERLAP for code, box in old.items())
        if moved > _MOST_MOVED * len(old):
            raise InputError(
                f"{where} would move {moved:,} of the {len(old):,} {scheme} codes that have "
                f"boundaries to other places. {remedy}"
            )


def _overlap(one: Box, other: Box) -> float:
    share = 1.0
    for low, high in (0, 2), (1, 3):
        common = min(one[high], other[high]) - max(one[low], other[low])
        share *= max(common, 0) / (max(one[high], other[high]) - min(one[low], other[low]))
    return share


def keep(
    connection: Connection,
    group: CatalogueSet,
    file: CatalogueFile,
    contents: FileContents,
    name: str,
    day: date | None,
) -> bool:
    """Says whether anything is new. No code loses its boundary, and the user's rows stay."""
    with features.deriving(connection, locked=False):
        connection.execute(_SQL["one_at_a_time"])
        mine = [item for item in held(connection) if item.file == file.key]
        same = next((item for item in mine if day in (None, item.valid_from)), None)
        row = {"file": file.key, "name": name, "digest": contents.digest, "codes": contents.codes}
        if same and same.digest == contents.digest:
            connection.execute(_SQL["checked"], row | {"day": same.valid_from})
            return False
        day = day or scalar(connection, _SQL["today"])
        for scheme, outlines in contents.by_scheme.items():
            _write(connection, own_name(connection, scheme), day, file.key, outlines)
        # Aliases have no editions, so an older table must not undo a newer one.
        if contents.aliases and file.aliases_of and not (mine and mine[0].valid_from > day):
            aliases.store(connection, file.aliases_of, contents.aliases, file.key)
        for alias, scheme in group.scheme_aliases.items():
            connection.execute(_SQL["name_scheme"], {"alias": alias, "scheme": scheme})
        connection.execute(_SQL["record"], row | {"day": day})
        connection.execute("ANALYZE cap.boundary (scheme, code)")
        # So that no ingest sees the rows change under it, and all that missed them has committed.
        features.lock(connection)
    return True


def _write(connection: Connection, scheme: str, day: date, file: str, outlines: Outlines) -> None:
    params = {"scheme": scheme, "day": day, "codes": list(outlines.by_code)}
    connection.execute(_SQL["drop_fetched"], params)
    by_hand = {row[0] for row in connection.execute(_SQL["remaining"], params)}
    with connection.cursor().copy(_SQL["copy"]) as copy:
        copy.set_types(["text", "date", "text", "uuid", "bytea", "text", "text"])
        for code, ewkb in outlines.by_code.items():
            if code not in by_hand:
                key = UUID(digest(ewkb))
                copy.write_row((scheme, day, code, key, ewkb, outlines.names.get(code), file))


def apply(connection: Connection, stop: threading.Event, codes: Sequence[str] | None = None) -> int:
    """Place the alerts, the latest first, if an edition waits. Counts the areas that changed.

    With `codes`, only alerts that use one. If this is cut short, the next call starts again.
    """
    waiting = [item for item in held(connection) if not item.is_applied]
    if not waiting:
        return 0
    params = {"codes": None if codes is None else list(codes)}
    ids = [row[0] for row in connection.execute(_SQL["coded_alerts"], params)]
    changed, start, size = 0, 0, _FIRST_BATCH
    while some := sorted(ids[start : start + size]):
        if stop.is_set():
            return changed
        gazetteer = Gazetteer(connection)
        Placer(connection, gazetteer).unite_ahead(Survey(connection, gazetteer, some).sites())
        with features.deriving(connection):
            began = time.monotonic()
            changed += features.place_again(connection, some).changed
        is_quick = time.monotonic() - began < _LOCK_SECONDS
        start += size
        size = min(size + size // 2 + 1, _LARGEST_BATCH) if is_quick else max(size // 2, 1)
    for item in waiting:
        connection.execute(_SQL["applied"], item._asdict())
    return changed
