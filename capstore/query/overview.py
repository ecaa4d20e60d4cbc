"""Small questions that need no message to be read."""

from dataclasses import replace

from capstore.db.connection import Connection, Database
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filter_values import words
from capstore.query.filters import Filters
from capstore.query.selection import selecting


def senders(connection: Connection) -> list[str]:
    query = "SELECT DISTINCT sender_identifier FROM cap.cap_alert ORDER BY 1"
    return [row[0] for row in connection.execute(query)]


def count_unplaced(database: Database, filters: Filters) -> int:
    with selecting(database, Conditions(filters, Audience.OWNER)) as selection:
        return selection.unplaced()


def ids(database: Database, filters: Filters) -> list[int]:
    with selecting(database, Conditions(filters, Audience.OWNER)) as selection:
        return selection.ids()


def to_delete(database: Database, filters: Filters) -> tuple[list[int], list[str], bool]:
    """The alerts, the sources that they are selected by, and whether by nothing else."""
    if Conditions(filters, Audience.OWNER).selects_all:
        raise UsageError("delete needs a filter, such as --source NAME or --identifier TEXT.")
    only_by_source = Conditions(replace(filters, source=None), Audience.OWNER).selects_all
    return ids(database, filters), words(filters.source, "source"), only_by_source
