"""The chains of many alerts at once, as an audience may know them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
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


def chains(selection: Selection, ids: Sequence[int]) -> dict[int, tuple[list[ChainMember], int]]:
    """Each alert's chain, oldest first, and its own place in it.

    A hidden message joins nothing: two chains that met only in it would give it away.
    """
    connection, visible = selection.connection, selection.conditions.visible
    rows = connection.execute(_SQL["members"].format(visible=visible("a")), [array(ids)]).fetchall()
    members = {"ids": array([row[0] for row in rows])}
    links = connection.execute(_SQL["links"], members).fetchall()
    named = {key for _, target, key in links if target is None}
    parents: dict[Hashable, Hashable] = {}

    def root(node: Hashable) -> Hashable:
        while (parent := parents.get(node, node)) != node:
            parents[node] = parents.get(parent, parent)
            node = parents[node]
        return node

    pairs = [(source, target or key) for source, target, key in links if target or key]
    for one, other in pairs + [(row[0], row[-1]) for row in rows if row[-1] in named]:
        parents[root(one)] = root(other)
    grouped: defaultdict[Hashable, list[ChainMember]] = defaultdict(list)
    found = {}
    for row in rows:
        chain = grouped[root(row[0])]
        found[row[0]] = chain, len(chain)
        chain.append(ChainMember(*row[:-1]))
    return found
