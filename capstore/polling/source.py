"""What every kind of source has in common."""

from datetime import datetime
from typing import NamedTuple, Protocol

from capstore.derive.lists import Listed
from capstore.ingest.intake import Intake


class Polled(NamedTuple):
    """What came of one poll, beyond the outcomes in the intake's report."""

    # Why the source itself could not be read.
    failure: str | None = None
    # The server refused the client, or is overloaded, so it should be asked less often.
    back_off: bool = False
    # The time and the alerts of a complete source's list, if the whole of it was read.
    at: datetime | None = None
    listed: set[Listed] | None = None
    # Files that are still being written.
    growing: int = 0


class Source(Protocol):
    """It lives as long as the runner, and holds no database connection between its steps."""

    def poll(self, intake: Intake) -> Polled: ...

    def close(self) -> None: ...
