"""The chains of many alerts at once, as an audience may know them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from capstore.db import statements
from capstore.db.connection import array
from capstore.query.selection import Selection

_SQL = statements.load(__file__)


class ChainMember(NamedTuple):
    cap_alert_id: int
    sender: str
    identifier: str
    sent: datetime
    # In seconds, as a page's name has it. `sent` is held to years that can be shown.
    timestamp: float
    msg_type: str
    status: str
    variant: int


def chains(selection: Selection, ids: Sequence[int]) -> dict[int, tuple[list[ChainMember], int]]:
    """Each alert's chain, oldest first, and its own place in it."""
    column = selection.conditions.chain_column
    grouped: defaultdict[int, list[ChainMember]] = defaultdict(list)
    found = {}
    for chain_id, *row in selection.rows(_SQL["members"], {"ids": array(ids)}, chain=column):
        chain = grouped[chain_id]
        found[row[0]] = chain, len(chain)
        chain.append(ChainMember(*row))
    return found
