"""Keeping each named source's state: its polls, its retirement and its name."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple

from capstore.common.text import quoted
from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.derive.features import deriving, refresh_periods
from capstore.errors import UsageError

_SQL = statements.load(__file__)
# A source is silent once it has given no list for both this long and this many turns.
_SILENT_AFTER = timedelta(hours=1)
_SILENT_TURNS = 3


class Scheduled(NamedTuple):
    """What a TOML file says of a source."""

    # The hash of its URL or path.
    target_key: str
    turn: timedelta


def note_poll(
    connection: Connection, name: str, *, is_sound: bool, no_list: str | None = None
) -> None:
    """`no_list` says why a complete source's answer was no list."""
    params = {"name": name, "is_sound": is_sound, "no_list": no_list}
    connection.execute(_SQL["note_poll"], params)


def is_retired(connection: Connection, name: str) -> bool:
    return bool(scalar(connection, _SQL["is_retired"], {"name": name}))


def register(connection: Connection, config: str, listed: Mapping[str, Scheduled]) -> None:
    """Retire the sources that have left this file. Call it before their jobs are forgotten.

    One that is there under a new name hands its lists on, so that what it drops meanwhile ends too.
    """
    by_target = {item.target_key: name for name, item in listed.items()}
    left = connection.execute(_SQL["left_file"], {"config": config, "names": list(listed)})
    for name, target_key in left.fetchall():
        with deriving(connection):
            if target_key in by_target:
                _move_lists(connection, {"old": name, "new": by_target[target_key]})
            _retire(connection, name)
    for name, (target_key, turn) in listed.items():
        silent_after = max(_SILENT_AFTER, _SILENT_TURNS * turn)
        params = {"name": name, "target_key": target_key, "silent_after": silent_after}
        connection.execute(_SQL["register"], params)


def retire(connection: Connection, name: str) -> None:
    with deriving(connection):
        _require_known(connection, name)
        _retire(connection, name)


def rename(connection: Connection, old: str, new: str) -> None:
    """`new` may be in use already, if its lists all come after those of `old`."""
    if old == new:
        raise UsageError("The new name is the same as the old one.")
    with deriving(connection):
        _require_known(connection, old)
        params = {"old": old, "new": new}
        if not _move_lists(connection, params):
            raise UsageError(
                f"The lists of {quoted(old)} don't all come before those of {quoted(new)}, so they "
                "can't be one source's. To let one go, use: capstore sources retire NAME"
            )
        connection.execute(_SQL["rename"], params)
        _refresh(connection, new)


def _require_known(connection: Connection, name: str) -> None:
    if not scalar(connection, _SQL["is_known"], {"name": name}):
        raise UsageError(f"No source is named {quoted(name)}. See: capstore sources")


def _retire(connection: Connection, name: str) -> None:
    connection.execute(_SQL["retire"], {"name": name})
    _refresh(connection, name)


def _move_lists(connection: Connection, params: dict[str, Any]) -> bool:
    """Says whether that could be done."""
    row = connection.execute(_SQL["both_lists"], params).fetchone()
    if row is None:
        connection.execute(_SQL["rename_lists"], params)
    elif row[2]:
        connection.execute(_SQL["merge_lists"], {"from": row[0], "to": row[1]})
        connection.execute(_SQL["drop_lists"], {"from": row[0]})
    else:
        return False
    _refresh(connection, params["new"])
    return True


def _refresh(connection: Connection, name: str) -> None:
    refresh_periods(connection, scalar(connection, _SQL["unsettled"], {"name": name}))
