"""Telling which selected alerts have changed, without reading them.

An alert's version is a hash of all that its features are made from: which of them matched and
their states, the xmin of their rows, of its own and of its event locations, its chain, and the
store's version. A row's xmin changes whenever the row does.
"""

from capstore.common.palette import Palette
from capstore.db import statements
from capstore.db.connection import Connection, scalar
from capstore.query.conditions import CHAIN_ID, STATE
from capstore.query.matches import PALETTE_RANKS
from capstore.query.selection import Selection
from capstore.query.sorting import MOST_SEVERE_FIRST, Order

_SQL = statements.load(__file__)
# Over one row of the source.
OF_FEATURE = _SQL["of_feature"].format(state=STATE)
# Over f, an alert's id with the bit_xor of the above as `features`. It takes the parameter `seed`.
OF_ALERT = _SQL["of_alert"].format(chain_id=CHAIN_ID)
_SEVERITY_OF_LEAD = _SQL["severity_of_lead"].format(state=STATE)
# The list is held in memory, and no cache has room for the text of more.
_MOST_ALERTS = 200_000


def store_version(connection: Connection) -> int:
    return int(scalar(connection, _SQL["store"]))


def versions(selection: Selection, order: Palette | Order) -> list[tuple[int, int, int]] | None:
    """Each alert's id and version, and a bit for each rank that it has. None if too many.

    With a palette they come oldest first. Otherwise, in `MOST_SEVERE_FIRST` or `NEWEST_FIRST`.
    """
    palette = order if isinstance(order, Palette) else None
    rows = selection.rows_by_time(
        _SQL["versions"],
        {"seed": store_version(selection.connection), "most": _MOST_ALERTS + 1},
        of_alert=OF_ALERT,
        of_feature=OF_FEATURE,
        rank=PALETTE_RANKS[palette.name] if palette else "0",
        first=_SEVERITY_OF_LEAD if order == MOST_SEVERE_FIRST else "0",
        direction="ASC" if palette else "DESC",
        where=selection.limited,
    )
    return rows if len(rows) <= _MOST_ALERTS else None
