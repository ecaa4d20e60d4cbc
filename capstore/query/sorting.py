"""The orders in which alerts can be listed."""

from typing import NamedTuple

from capstore.common.text import quoted, suggestion
from capstore.errors import UsageError
from capstore.query.conditions import STATE

# The SQL of each key, for one match.
_KEYS = {
    "severity": "-cap_internal.severity_rank(i.severity_code)",
    "state": f"cap_internal.state_rank({STATE})",
    "sent": "a.sent",
    "starts_at": "f.starts_at",
    "ends_at": "f.ends_at",
    "event": "lower(i.event)",
    "sender": "lower(a.sender_identifier)",
    "identifier": "a.identifier",
}


class Order(NamedTuple):
    """Alerts that tie come newest first."""

    key: str
    is_reversed: bool = False

    @property
    def sql(self) -> str:
        return _KEYS[self.key]


MOST_SEVERE_FIRST = Order("severity")
NEWEST_FIRST = Order("sent", is_reversed=True)


def order_named(text: str | None) -> Order:
    if text is None:
        return MOST_SEVERE_FIRST
    name = text.strip().lower().removeprefix("-").replace("-", "_")
    for key in name, f"{name}_at":
        if key in _KEYS:
            return Order(key, text.strip().startswith("-"))
    raise UsageError(f"--sort: {quoted(text)} is unknown. {suggestion(name, _KEYS)}")
