"""Turning conventions on and off, and saying what each does to the stored alerts."""

from dataclasses import dataclass

from capstore.common.text import quoted, suggestion
from capstore.conventions.kinds import Convention
from capstore.conventions.own import OwnConvention
from capstore.conventions.table import CONVENTIONS
from capstore.db.connection import Connection
from capstore.db.stale import mark_places, mark_senders
from capstore.derive.features import deriving
from capstore.derive.senders import fits, sender_pattern
from capstore.errors import UsageError

_EVERY_SENDER = "*"
_SETTINGS = "SELECT name, sender_pattern, is_on FROM cap.convention_setting ORDER BY 2"
_AFFECTED = """
SELECT name, count(DISTINCT cap_alert_id)
FROM cap.feature, unnest(period_conventions || place_conventions || hazard_conventions) AS name
WHERE num_nonnulls(period_conventions, place_conventions, hazard_conventions) > 0 GROUP BY name
"""
_OWN = f"SELECT {', '.join(OwnConvention._fields)} FROM cap.convention ORDER BY name"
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
    # The stored alerts whose period, place, hazards or level it decides, as it is set now.
    alerts: int
    # Whether it is one of your own.
    own: bool = False


def statuses(connection: Connection) -> list[ConventionStatus]:
    settings = connection.execute(_SETTINGS).fetchall()
    affected: dict[str, int] = dict(connection.execute(_AFFECTED).fetchall())
    found = []
    for name, convention in CONVENTIONS.items():
        senders = {pattern: on for which, pattern, on in settings if which == name}
        # Any setting that fits comes before a default.
        senders |= {
            usual: True
            for usual in convention.senders
            if not any(fits(usual, pattern) for pattern in senders)
        }
        on = senders.pop(_EVERY_SENDER, convention.default)
        alerts = affected.get(name, 0)
        found.append(
            ConventionStatus(name, convention.rule, convention.default, on, senders, alerts)
        )
    return found + [
        ConventionStatus(own.name, own.rule, True, True, {}, affected.get(own.name, 0), own=True)
        for own in own_conventions(connection)
    ]


def own_conventions(connection: Connection) -> list[OwnConvention]:
    return [OwnConvention(*row) for row in connection.execute(_OWN)]


def usual_name(written: str) -> str:
    return written.strip().lower().replace("_", "-")


def convention_named(name: str) -> Convention:
    if (convention := CONVENTIONS.get(usual_name(name))) is None:
        raise UsageError(
            f"The convention {quoted(name)} is unknown. {suggestion(name, CONVENTIONS)}"
        )
    return convention


def change(connection: Connection, name: str, on: bool | None, sender: str | None) -> None:
    """Store the setting, or reset it with None, and mark the alerts that it may affect."""
    if any(own.name == usual_name(name) for own in own_conventions(connection)):
        raise UsageError(
            f"{usual_name(name)} is your own, and has no settings. Change it with "
            "`capstore conventions add FILE`, or use `capstore conventions remove`."
        )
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
