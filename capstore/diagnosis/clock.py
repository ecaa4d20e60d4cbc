"""This machine's clock against the database's and the sources'."""

from collections.abc import Iterator, Sequence

from capstore.diagnosis.report import Note

_DATABASE_SECONDS = 30
# A reply's Date is from before its body was sent, and some caches don't say how old it is.
_SERVER_SECONDS = 300


def notes(database_ahead: float | None, servers_ahead: Sequence[float]) -> Iterator[Note]:
    """Each is the seconds by which that clock is ahead of this one."""
    if database_ahead is not None and abs(database_ahead) > _DATABASE_SECONDS:
        yield (
            "fault",
            f"The database's clock is {_gap(database_ahead)} this machine's, and it decides what "
            "is in force. Set both by NTP.",
        )
    elif database_ahead is not None:
        yield "ok", "It agrees with the database's."
    if not servers_ahead:
        return
    # One server that agrees shows that the others are wrong.
    if abs(nearest := min(servers_ahead, key=abs)) > _SERVER_SECONDS:
        yield (
            "fault",
            f"No source's clock agrees with this machine's: the nearest is {_gap(nearest)} it. "
            "Alerts would start and end at the wrong time. Set it by NTP.",
        )
    else:
        yield "ok", "It agrees with a source's."


def _gap(ahead: float) -> str:
    size = f"{abs(ahead):.0f} s" if abs(ahead) < 120 else f"{abs(ahead) / 60:,.0f} minutes"
    return f"{size} {'ahead of' if ahead > 0 else 'behind'}"
