"""Adding and removing the user's own conventions. The alerts that they match are marked stale."""

from collections.abc import Sequence

from capstore.common.text import quoted, suggestion
from capstore.conventions.own import OwnConvention, Setting
from capstore.conventions.table import CONVENTIONS
from capstore.db import statements
from capstore.db.connection import Connection
from capstore.derive import settings
from capstore.derive.features import deriving
from capstore.errors import UsageError

_SQL = statements.load(__file__)


def add(
    connection: Connection, given: Sequence[OwnConvention | Setting], run_file: str | None = None
) -> list[str]:
    """Add or replace all of these, or none.

    With a `run_file`, those that have left it are removed. Gives their names.
    """
    own = [item for item in given if isinstance(item, OwnConvention)]
    stored = {item.name: item for item in settings.own_conventions(connection)}
    from_file = {row[0] for row in connection.execute(_SQL["from_file"], [run_file])}
    gone = sorted(from_file.difference(item.name for item in own))
    changed = [item.name for item in own if stored.get(item.name) != item]
    to_write = [item for item in own if item.name in changed or item.name not in from_file]
    with connection.transaction():
        for item in given:
            if isinstance(item, Setting):
                settings.change(connection, *item)
        if gone or to_write:
            with deriving(connection):
                connection.execute(_SQL["mark_matched"], [gone + changed])
                connection.execute(_SQL["remove"], [gone + [item.name for item in to_write]])
                for item in to_write:
                    connection.execute(_SQL["add"], item._asdict() | {"run_file": run_file})
                connection.execute(_SQL["mark_matched"], [changed])
    return gone


def remove(connection: Connection, written: str) -> None:
    name = settings.usual_name(written)
    if name in CONVENTIONS:
        raise UsageError(f"{name} is built in. To turn it off: capstore conventions off {name}")
    with deriving(connection):
        names = [item.name for item in settings.own_conventions(connection)]
        if name not in names:
            advice = suggestion(name, names) if names else "You have added none."
            raise UsageError(f"No convention of your own is called {quoted(written)}. {advice}")
        connection.execute(_SQL["mark_matched"], [[name]])
        connection.execute(_SQL["remove"], [[name]])
