"""What keeps a watch from knowing whether its places are warned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from capstore.common.text import counted
from capstore.db.connection import Connection

_WATCHES = """
SELECT name, unplaced, partly_placed, place_problems FROM cap.watch
WHERE removed_at IS NULL ORDER BY name
"""
_MOST_PROBLEMS = 5


@dataclass(frozen=True)
class WatchTrouble:
    """`kind` is `blind`, for alerts that it can't test, or `places`, for a fault in its file."""

    watch: str
    kind: str
    # With the remedy. That of `places` names the file.
    text: str


def watch_troubles(connection: Connection) -> list[WatchTrouble]:
    """As each watch found them at its last look."""
    return [item for row in connection.execute(_WATCHES) for item in troubles_of(*row)]


def troubles_of(
    watch: str, unplaced: int, partly_placed: int, problems: Sequence[str]
) -> Iterator[WatchTrouble]:
    if total := unplaced + partly_placed:
        counts = (unplaced, "unplaced"), (partly_placed, "only partly placed")
        detail = ", ".join(f"{number:,} {words}" for number, words in counts if number)
        yield WatchTrouble(
            watch,
            "blind",
            f"it can't test {counted(total, 'current alert')} for its places: {detail}. "
            "Load the boundaries that `capstore geocodes` lists as missing.",
        )
    if problems:
        more = len(problems) - _MOST_PROBLEMS
        text = " ".join([*problems[:_MOST_PROBLEMS], *([f"And {more:,} more."] * (more > 0))])
        yield WatchTrouble(watch, "places", f"{text} Any place that it had is still watched.")
