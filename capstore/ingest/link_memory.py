"""The alerts that links gave when they were polled. A complete list may hold only the links."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from capstore.db.connection import Database
from capstore.derive.lists import Listed

_LINKED = """
SELECT DISTINCT link_key, alerts FROM cap.poll_entry
WHERE link_key = ANY (%s) AND alerts <> '[]' AND source_key = coalesce(%s, source_key)
"""


def key_of(text: str) -> str:
    """What is stored in place of a URL, which may be long or hold a secret."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def linked(
    database: Database, links: Sequence[str], source_key: str | None = None
) -> dict[str, list[Listed]]:
    """The alerts that these links last gave, to one source or else to any."""
    by_key = {key_of(link): link for link in links}
    found: dict[str, list[Listed]] = {}
    if links:
        with database.connect() as connection:
            for key, alerts in connection.execute(_LINKED, [list(by_key), source_key]):
                found.setdefault(by_key[key], []).extend(alerts_from_json(alerts))
    return found


def alerts_to_json(alerts: Iterable[Listed]) -> list[list[Any]]:
    return sorted(
        [*item[:2], item.sent and item.sent.astimezone(UTC).isoformat(), item.variant]
        for item in alerts
    )


def alerts_from_json(data: list[list[Any]]) -> list[Listed]:
    """0.2.0 wrote no variant."""
    return [Listed(row[0], row[1], datetime.fromisoformat(row[2]), *row[3:]) for row in data]
