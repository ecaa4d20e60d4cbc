"""What a convention is made of.

Rules of time are SQL, so that periods follow a change made in any client. `sql.py` puts them into
the view of periods. They see `a` (cap.cap_alert) and `i` (cap.alert_info), and these marks:

    <text NAME>   the values of the info's parameter NAME, as lines in any order; null if none
    <time NAME>   the latest of them, as a time

Rules of place are Python, because footprints are made there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from capstore.cap.model import Area, Pair


class Never(NamedTuple):
    """Where the condition holds, an info is never in force. `r` is its area (cap.area)."""

    # notice or all_clear.
    state: str
    condition: str
    # Completes "never in force: ...".
    reason: str


class Expiry(NamedTuple):
    """Where the condition holds, `value` stands for <expires>.

    Both may use <expires>, which is its value so far, and <start>.
    """

    condition: str
    value: str
    # Completes "until 06:00, by ...".
    reason: str


class Clock(NamedTuple):
    """Where the condition holds, the time `t` means `value`. Both see `sent` and `utc_offset`."""

    condition: str
    value: str


class Ends(NamedTuple):
    """A query for the keys that the message `a` names. It ends earlier messages with such a key."""

    keys: str
    # If not, a key is the hash of a sender and identifier. If so, a message has the keys it names.
    shared: bool = False


class Code(NamedTuple):
    """A geocode in upper case, with the scheme that its name stands for."""

    name: str
    scheme: str
    value: str


class Boundaries(Protocol):
    def has(self, code: Code) -> bool:
        """Whether it has a boundary, or is an alias of a code that has."""

    def has_own(self, code: Code) -> bool: ...

    def starting_with(self, code: Code, prefix: str) -> list[Code]: ...


@dataclass(slots=True, eq=False)
class Plot:
    """How an area is to be placed. With no convention, that is by the letter of CAP."""

    area: Area
    # Empty if the area has shapes.
    codes: Sequence[Code]
    holes: Sequence[str] = ()
    swapped: bool = False
    cut_to: Sequence["Plot"] = ()
    conventions: list[str] = field(default_factory=list)


class ShapeRule(NamedTuple):
    """A rule that changes the plots of one info, by giving their fields new values."""

    change: Callable[[Sequence[Plot]], None]
    # It is asked only about alerts with one of these geocodes; with none listed, about all.
    geocodes: tuple[str, ...] = ()


class GeocodeRule(NamedTuple):
    """A rule that picks the boundaries of an area that has no shapes."""

    pick: Callable[[Sequence[Code], Sequence[Pair], Boundaries], Sequence[Code]]
    # The parameters of the info that it is given.
    parameters: tuple[str, ...] = ()
    # The further codes of a scheme that `--geocode` matches for a value.
    also_matches: tuple[str, Callable[[str], list[str]]] | None = None


@dataclass(frozen=True)
class Convention:
    name: str
    default: bool
    # For the command and the manual.
    rule: str
    never: Sequence[Never] = ()
    expiry: Expiry | None = None
    clock: Clock | None = None
    ends: Ends | None = None
    # A condition under which the reference `r` ends its target as an Update does.
    reference_ends: str | None = None
    drawing: ShapeRule | None = None
    coding: GeocodeRule | None = None
    # Patterns of further senders that it is on for, unless a setting says otherwise.
    senders: Sequence[str] = ()

    @property
    def moves_places(self) -> bool:
        return bool(self.drawing or self.coding)
