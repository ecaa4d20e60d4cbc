"""Which column holds which field of a message: one list for both writing and reading.

It is made from the dataclasses in `capstore.cap.model`, and a test holds it to `capstore.models`.
Those can't be used here: importing SQLAlchemy would double the time of a small query.
"""

from collections.abc import Collection, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

from capstore.cap.model import Alert, Area, Info, Resource


class Texts:
    """The fields of a dataclass that are stored as the text that they are."""

    def __init__(
        self, kind: Any, table: str, renamed: dict[str, str], but: Collection[str]
    ) -> None:
        self.table = table
        self.fields = [
            item.name
            for item in fields(kind)
            if item.type in (str, str | None) and item.name not in but
        ]
        self.columns = ", ".join(renamed.get(name, name) for name in self.fields)
        self._get = attrgetter(*self.fields)
        self._kind = kind
        self._come_first = self.fields == [item.name for item in fields(kind)][: len(self.fields)]

    def of(self, part: object) -> tuple[str | None, ...]:
        """In the order of `columns`."""
        values: Any = self._get(part)
        return values if len(self.fields) > 1 else (values,)

    def new(self, values: Sequence[Any]) -> Any:
        """An instance with these values, in the order of `columns`, and no others."""
        # By position it is three times as quick.
        return self._kind(*values) if self._come_first else self._kind(**self.named(values))

    def named(self, values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.fields, values, strict=True))


def _codes(*names: str) -> dict[str, str]:
    return {name: f"{name}_code" for name in names}


ALERT = Texts(
    Alert,
    "cap_alert",
    {"version": "cap_version", "sender": "sender_identifier", "source": "source_identifier"}
    | _codes("status", "msg_type", "scope"),
    # The password is written but never read, and the lists have tables of their own.
    but=("namespace", "password", "addresses", "references", "incidents"),
)
INFO = Texts(Info, "alert_info", _codes("urgency", "severity", "certainty"), but=())
# What these two leave out is stored as numbers.
RESOURCE = Texts(Resource, "resource", {"description": "resource_desc"}, but=("size",))
AREA = Texts(Area, "area", {"description": "area_desc"}, but=("altitude", "ceiling"))
