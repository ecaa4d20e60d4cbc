"""One ingest of the files and addresses that a user names."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby
from typing import TYPE_CHECKING

from capstore.derive.lists import Listed
from capstore.errors import UsageError
from capstore.ingest import complete
from capstore.ingest.intake import Intake
from capstore.schedule.memory import linked
from capstore.sources.addresses import redact
from capstore.sources.files import Source, is_url, read_source

if TYPE_CHECKING:
    from capstore.sources.http import FetchOptions


def ingest(intake: Intake, sources: Sequence[Source], options: "FetchOptions | None") -> None:
    """`options` is needed if there is an address."""
    for remote, group in groupby(sources, is_url):
        if remote and options:
            from capstore.schedule.poll import poll

            for url in group:
                poll(intake, str(url), options)
        else:
            intake.ingest(item for source in group for item in read_source(source))


def ingest_lists(
    intake: Intake, sources: Sequence[Source], options: "FetchOptions | None", at: datetime | None
) -> None:
    """The same for a complete source."""
    name = intake.origin.name
    if options:
        if at or not all(map(is_url, sources)):
            raise UsageError(
                "A list that is fetched has the time of the fetch. Leave out --as-of and any files."
            )
        urls = list(map(str, sources))
        # Addresses under one name are the parts of one list.
        for parts in [urls] if name else [[url] for url in urls]:
            _poll_list(intake, name or redact(parts[0]), parts, options)
        return
    if not name:
        raise UsageError("--complete needs --name for files, to tell whose lists they are.")
    items = (item for source in sources for item in read_source(source, contents=True))
    with intake.database.connect() as connection:

        def memory(links: Sequence[str]) -> dict[str, list[Listed]]:
            return linked(connection, links)

        if at:
            complete.ingest_as_one(intake, items, name, at, memory)
        else:
            complete.ingest_each(intake, items, name, memory)


def _poll_list(intake: Intake, name: str, urls: list[str], options: "FetchOptions") -> None:
    from capstore.schedule.poll import poll

    at = datetime.now(UTC)
    parts = [poll(intake, url, options, complete=True).listed for url in urls]
    if None not in parts:
        complete.note(intake, name, at, (item for part in parts for item in part or ()))
