"""One set of alerts for all the parts of a site."""

from collections.abc import Iterator, Sequence
from typing import Any

from capstore.db.connection import array
from capstore.query.matches import Match
from capstore.query.selection import Selection

_END_STATES = """
SELECT cap_alert_id, info_id, area_id, end_state FROM cap.feature WHERE cap_alert_id = ANY (%s)
"""


class Pinned(Selection):
    """A limit keeps the most severe alerts, in whatever order they are then read.

    Otherwise a feed would take the newest, and link to pages that were never written.
    """

    def __init__(self, other: Selection) -> None:
        super().__init__(other.connection, other.conditions, other._thread)

    def groups(self, *, newest_first: bool = False) -> Iterator[list[Match]]:
        return self.groups_where(self.limited) if newest_first else super().groups()


def end_states(selection: Selection, ids: Sequence[int]) -> dict[tuple[Any, ...], str]:
    """The state that each info and area of these alerts has from its end on."""
    return {row[:3]: row[3] for row in selection.connection.execute(_END_STATES, [array(ids)])}
