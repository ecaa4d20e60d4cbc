"""What a subscriber to the alerts in force must also be told."""

from collections.abc import Iterator

from capstore.db import statements
from capstore.query.selected import Chunk
from capstore.query.selection import Selection

_SQL = statements.load(__file__)


def endings(selection: Selection) -> Iterator[Chunk]:
    """The messages that ended a selected alert, newest first."""
    criteria = selection.criteria
    if not criteria.in_force:
        return iter(())
    admitted = " AND ".join(criteria.status + criteria.scope) or "true"
    rows = selection.rows(_SQL["endings"], admitted=admitted, where=criteria.where(when=False))
    return selection.chunks_of([row[0] for row in rows])
