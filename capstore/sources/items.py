"""What a source yields."""

from dataclasses import dataclass
from typing import NamedTuple

from capstore.common import limits


@dataclass(slots=True)
class Document:
    """The bytes of what looks like one alert."""

    source: str
    content: bytes
    # Where it starts in its file, so that findings can name the file's own lines.
    line: int = 1


@dataclass(slots=True)
class Refusal:
    """Input that holds no alert that can be read."""

    source: str
    content: bytes
    reason: str
    code: str = "not-cap"


@dataclass(slots=True)
class Shapes(Refusal):
    """A sidecar file of shapes. It is refused unless its alert is found."""


@dataclass(slots=True)
class Unreadable(Refusal):
    """A file or folder that the system would not let be read."""


@dataclass(slots=True)
class Index:
    """A feed's entries that only link to alerts or summarize them."""

    source: str
    entries: int


@dataclass(slots=True)
class Skipped:
    """A file in a folder or archive that is plainly not input."""

    source: str


class Entry(NamedTuple):
    """One entry of a feed."""

    # Changes when the entry does.
    key: str
    # Likeliest to be CAP first.
    links: list[str]
    # Its id or guid.
    ids: tuple[str, ...] = ()


@dataclass(slots=True)
class Contents:
    """What a feed or envelope says of itself. It comes before its alerts, and only if asked for.

    The source of each of its alerts and refusals is this `source`, perhaps with # and a number.
    """

    source: str
    # The time that it gives itself, as written.
    updated: str | None
    # The entries that don't embed their alert, and the ids of those that do.
    entries: list[Entry]
    embedding_ids: tuple[str, ...] = ()
    # Whether it says that there is a further page.
    continued: bool = False
    reports_error: bool = False


class Pause:
    """Nothing more has come for now, so what has should be stored."""


Item = Document | Refusal | Index | Skipped | Contents | Pause


class LimitError(Exception):
    """The rest of this input is given up."""


def past_limit(source: str, content: bytes, reason: str) -> Refusal:
    advice = "Split the input or make it smaller; only its start is kept."
    return Refusal(source, content[: limits.KEPT_BYTES], f"{reason}. {advice}", "limit")
