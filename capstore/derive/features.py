"""Keeping cap.feature, the period and place of each area, in step with the messages."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from uuid import UUID

from capstore.db import statements
from capstore.db.connection import Connection, array, scalar
from capstore.derive.gazetteer import Gazetteer
from capstore.derive.places import AreaKey, Place, Placer
from capstore.derive.plots import DRAW_ALL, Survey
from capstore.geo.footprint import ewkb

_SQL = statements.load(__file__)
_ADD, _MOVE = (_SQL[name].format(places=_SQL["places"]) for name in ("add", "move"))
# More at once would take more memory, and save few queries.
_ALERTS_PER_SURVEY = 1000
# A command that is suspended with the lock would hold up every live alert, so the server ends it.
_LONGEST_PAUSE = "5min"


class Moves(NamedTuple):
    """How many stored areas changed place, and how many of those gained or lost it."""

    changed: int = 0
    gained: int = 0
    lost: int = 0


@contextmanager
def deriving(connection: Connection, *, locked: bool = True) -> Iterator[None]:
    """A transaction that keeps derived rows right by itself, and so needs no triggers."""
    with connection.transaction():
        connection.execute(_SQL["begin"], {"longest_pause": _LONGEST_PAUSE})
        if locked:
            lock(connection)
        yield


def lock(connection: Connection) -> None:
    """Held to the end of the transaction. Rows are copied before it, so ingests overlap."""
    connection.execute(_SQL["lock"])


def add(
    connection: Connection,
    ids: list[int],
    drawn: Mapping[AreaKey, int],
    unsettled: set[int],
    kept_ids: Mapping[str, int],
) -> None:
    """Derive the rows of alerts that this transaction wrote, and end what they end.

    The lock must be held. `drawn` has the footprints of areas' own shapes, which are final except
    in `unsettled` alerts. `kept_ids` has feature ids to use again, by cap_alert_id.info_id.area_id.
    """
    new = {"ids": array(ids)}
    older = scalar(connection, _SQL["link"], new)
    rows = connection.execute(_SQL["drawn_otherwise"], {**new, "names": DRAW_ALL})
    otherwise = [row[0] for row in rows]
    unsettled = unsettled.union(otherwise)
    places = {
        key: Place(found, "shapes") for key, found in drawn.items() if key[0] not in unsettled
    }
    if unsettled:
        gazetteer = Gazetteer(connection)
        survey = Survey(connection, gazetteer, sorted(unsettled))
        places |= Placer(connection, gazetteer).places(survey.sites())
        if otherwise:
            _locate_events(connection, sorted(unsettled), survey)
    kept = {"kept_keys": list(kept_ids), "kept_ids": array(list(kept_ids.values()))}
    connection.execute(_ADD, new | kept | _columns(places))
    refresh_periods(connection, older)
    rechain(connection, ids, older)


def increment_geocode_counts(connection: Connection, alerts_by_code: Mapping[int, int]) -> None:
    """Call this with the lock held. The caller knows the numbers, so no rows are read."""
    params = {"codes": array(list(alerts_by_code)), "alerts": array(list(alerts_by_code.values()))}
    connection.execute(_SQL["add_code_uses"], params)


def decrement_geocode_counts(connection: Connection, ids: Sequence[int]) -> None:
    """Call this, with the lock held, before these alerts' rows are deleted or replaced."""
    connection.execute(_SQL["remove_code_uses"], {"ids": array(ids)})


def refresh_periods(connection: Connection, ids: Sequence[int]) -> None:
    if ids:
        connection.execute(_SQL["refresh_periods"], {"ids": array(ids)})


def rechain(connection: Connection, ids: Sequence[int], named: Sequence[int] = ()) -> None:
    """Have the chains follow these alerts, which may be gone, and those that they name."""
    connection.execute(_SQL["rechain"], {"ids": array(ids), "named": array(named)})


def relink(connection: Connection, ids: Sequence[int], keys: Sequence[UUID] = ()) -> None:
    """Derive all but places again, for these alerts and all that they or `keys` name."""
    connection.execute(_SQL["rederive"], {"ids": array(ids), "keys": list(keys)})


def place_again(connection: Connection, ids: Sequence[int]) -> Moves:
    """Derive footprints and event locations again, with the lock held."""
    gazetteer = Gazetteer(connection)
    placer, total = Placer(connection, gazetteer), Moves()
    for start in range(0, len(ids), _ALERTS_PER_SURVEY):
        some = ids[start : start + _ALERTS_PER_SURVEY]
        survey = Survey(connection, gazetteer, some)
        params = {"ids": array(some)} | _columns(placer.places(survey.sites()))
        (moves,) = connection.execute(_MOVE, params)
        total = Moves(*map(sum, zip(total, moves, strict=True)))
        _locate_events(connection, some, survey)
    return total


def _columns(places: Mapping[AreaKey, Place]) -> dict[str, Any]:
    found = places.values()
    keys = {
        name: array([key[at] for key in places])
        for at, name in enumerate(("alerts", "infos", "areas"))
    }
    return keys | {
        "footprints": array([place.footprint_id for place in found]),
        "placed_by": [place.placed_by for place in found],
        "conventions": [" ".join(place.conventions or ()) or None for place in found],
        "reasons": [place.reason for place in found],
        "redrawn": [place.redrawn for place in found],
        "partly": [place.partly for place in found],
    }


def _locate_events(connection: Connection, ids: Sequence[int], survey: Survey) -> None:
    found = list(survey.event_locations())
    params = {
        "ids": array(ids),
        "alerts": [key[0] for key, _ in found],
        "infos": [key[1] for key, _ in found],
        "parameters": [item.parameter_id for _, item in found],
        "kinds": [item.kind for _, item in found],
        "shapes": [ewkb(item.geometry) for _, item in found],
    }
    connection.execute(_SQL["locate_events"], params)
