"""The stories that the map's cards tell, for the exported site and the server."""

from collections.abc import Collection
from typing import Any

from capstore.db.connection import array
from capstore.query.chains import ChainMember, chains
from capstore.query.conditions import UNCERTAIN
from capstore.query.selection import Selection
from capstore.query.story import stories

_VISIBLE = """
SELECT cap_alert_id FROM cap.cap_alert a WHERE cap_alert_id = ANY (%(ids)s::bigint[]) AND {visible}
ORDER BY 1
"""
_UNCERTAIN = f"""
SELECT DISTINCT cap_alert_id FROM cap.feature f
WHERE cap_alert_id = ANY (%(ids)s::bigint[]) AND {UNCERTAIN}
"""


def chain_stories(selection: Selection, chain_ids: Collection[int]) -> dict[int, dict[str, Any]]:
    """Of the chains that have more than one message. Times are in seconds since 1970."""
    # A chain's id is that of an alert, and anyone may guess a hidden one's.
    visible = selection.conditions.visible("a")
    rows = selection.rows(_VISIBLE, {"ids": array(list(chain_ids))}, visible=visible)
    members = chains(selection, ids := [row[0] for row in rows])
    long: dict[int, list[ChainMember]] = {x: members[x][0] for x in ids if len(members[x][0]) > 1}
    alerts = [[member.cap_alert_id for member in chain] for chain in long.values()]
    told = stories(selection.connection, alerts, selection.at)
    return {
        chain_id: {
            "sent": [round(member.timestamp) for member in chain],
            "steps": [
                {
                    "at": round(step.at.timestamp()),
                    "changes": step.changes,
                    "level": step.level,
                    "from": round(step.starts_at.timestamp()),
                    "until": round(step.ends_at.timestamp()),
                    "reason": step.reason,
                }
                for step in steps
            ],
        }
        for (chain_id, chain), steps in zip(long.items(), told, strict=True)
    }


def uncertainly_placed(selection: Selection, ids: Collection[int]) -> set[int]:
    """Those of the alerts that may cover more than the map shows."""
    return {row[0] for row in selection.rows(_UNCERTAIN, {"ids": array(list(ids))})}
