"""What a subscriber to the alerts in force, or the current ones, must also be told."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from capstore.db import statements
from capstore.query.matches import Chunk
from capstore.query.selection import Selection

_SQL = statements.load(__file__)


class Withdrawal(NamedTuple):
    cap_alert_id: int
    identifier: str
    sender: str
    # As CAP spells it.
    sent: str
    at: datetime
    variant: int


def endings(selection: Selection) -> Iterator[Chunk]:
    """The messages that ended a selected alert, newest first."""
    conditions = selection.conditions
    if not conditions.is_live:
        return iter(())
    admitted = " AND ".join(conditions.status + conditions.scope) or "true"
    rows = _rows(selection, "endings", admitted=admitted, shown=_shown(selection))
    return selection.chunks_of([row[0] for row in rows])


def withdrawals(selection: Selection) -> list[Withdrawal]:
    """No message tells of these. The latest comes first."""
    if not selection.conditions.is_live:
        return []
    return [Withdrawal(*row) for row in _rows(selection, "withdrawals", shown=_shown(selection))]


def _shown(selection: Selection) -> str:
    """Whether the subscriber was to be shown the feature f while it was only pending."""
    return "false" if selection.conditions.in_force else "f.pending IS NOT NULL"


def _rows(selection: Selection, name: str, **parts: str) -> list[tuple[Any, ...]]:
    where = selection.conditions.where(when=False, among=_SQL[f"among_{name}"].format(**parts))
    return selection.rows(_SQL[name], where=where, lapses_at=_SQL["lapses_at"], **parts)
