"""Adding and removing users' own conventions, and marking the alerts that they bear on."""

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
    connection: Connection,
    conventions: Sequence[OwnConvention | Setting],
    run_file: str | None = None,
) -> bool:
    """All or none. Each replaces any of its name, and those that `run_file` has lost are removed.

    False if there was nothing to add or remove.
    """
    own = [item for item in conventions if isinstance(item, OwnConvention)]
    params = {"run_file": run_file, "names": [item.name for item in own]}
    left_out = [row[0] for row in connection.execute(_SQL["left_out"], params)]
    if not conventions and not left_out:
        return False
    with deriving(connection):
        stored = {item.name: item for item in settings.own_conventions(connection)}
        for name in left_out:
            _delete(connection, name)
        for item in own:
            named = {"name": item.name, "run_file": run_file}
            if item != stored.get(item.name):
                _delete(connection, item.name)
                connection.execute(_SQL["insert"], item._asdict())
                connection.execute(_SQL["mark_matched"], named)
            connection.execute(_SQL["set_run_file"], named)
        for setting in conventions:
            if isinstance(setting, Setting):
                settings.change(connection, *setting)
    return True


def remove(connection: Connection, written: str) -> None:
    name = settings.usual_name(written)
    if name in CONVENTIONS:
        raise UsageError(f"{name} is built in, and stays. Use: capstore conventions off {name}")
    with deriving(connection):
        names = [item.name for item in settings.own_conventions(connection)]
        if name not in names:
            hint = suggestion(name, names) if names else "You have added none."
            raise UsageError(f"The convention {quoted(written)} is unknown. {hint}")
        _delete(connection, name)


def _delete(connection: Connection, name: str) -> None:
    connection.execute(_SQL["mark_matched"], {"name": name})
    connection.execute(_SQL["delete"], {"name": name})
