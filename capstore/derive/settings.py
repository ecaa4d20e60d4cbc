"""Turning conventions on and off, and saying what each does to the stored alerts."""

from dataclasses import dataclass

from capstore.common.text import quoted, suggestion
from capstore.conventions.kinds import Convention
from capstore.conventions.table import CONVENTIONS
from capstore.db.connection import Connection
from capstore.db.stale import mark_places, mark_senders
from capstore.derive.features import deriving
from capstore.derive.senders import sender_pattern
from capstore.errors import UsageError

_EVERY_SENDER = "*"
_SETTINGS = "SELECT name, sender_pattern, is_on FROM cap.convention_setting ORDER BY 2"
_AFFECTED = """
SELECT name, count(DISTINCT cap_alert_id)
FROM cap.feature, unnest(period_conventions || place_conventions) AS name
WHERE period_conventions IS NOT NULL OR place_conventions IS NOT NULL GROUP BY name
"""
_RESET = "DELETE FROM cap.convention_setting WHERE (name, sender_pattern) = (%s, %s)"
_SET = """
INSERT INTO cap.convention_setting AS old (name, sender_pattern, is_on) VALUES (%s, %s, %s)
ON CONFLICT (name, sender_pattern) DO UPDATE SET is_on = excluded.is_on
WHERE old.is_on <> excluded.is_on
"""


@dataclass(frozen=True)
class ConventionStatus:
    """A rule for reading what issuers mean, and how it is set in a store."""

    name: str
    rule: str
    default: bool
    # For the store; `senders` has the exceptions, by pattern.
    on: bool
    senders: dict[str, bool]
    # The stored alerts whose period or place it changes, as it is set now.
    alerts: int


def statuses(connection: Connection) -> list[ConventionStatus]:
    settings = connection.execute(_SETTINGS).fetchall()
    affected: dict[str, int] = dict(connection.execute(_AFFECTED).fetchall())
    found = []
    for name, convention in CONVENTIONS.items():
        senders = {pattern: on for which, pattern, on in settings if which == name}
        on = senders.pop(_EVERY_SENDER, convention.default)
        alerts = affected.get(name, 0)
        found.append(
            ConventionStatus(name, convention.rule, convention.default, on, senders, alerts)
        )
    return found


def convention_named(name: str) -> Convention:
    if (convention := CONVENTIONS.get(name.strip().lower().replace("_", "-"))) is None:
        raise UsageError(
            f"The convention {quoted(name)} is unknown. {suggestion(name, CONVENTIONS)}"
        )
    return convention


def change(connection: Connection, name: str, on: bool | None, sender: str | None) -> None:
    """Store the setting, or reset it with None, and mark the alerts that it may affect."""
    convention = convention_named(name)
    pattern = _EVERY_SENDER if sender is None else sender_pattern(sender)
    with deriving(connection):
        key = [convention.name, pattern]
        cursor = (
            connection.execute(_RESET, key) if on is None else connection.execute(_SET, [*key, on])
        )
        if cursor.rowcount:
            if convention.never or not convention.moves_places:
                mark_senders(connection, pattern)
            if convention.moves_places:
                mark_places(connection, pattern, [convention])
