"""Which of the geocodes that a source uses have no boundary."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache

from capstore.common.text import counted, one_line
from capstore.conventions.kinds import Code
from capstore.conventions.table import CONVENTIONS
from capstore.db.connection import Connection, scalar
from capstore.derive.gazetteer import Gazetteer
from capstore.derive.plots import DRAWN_BY
from capstore.diagnosis.database import SQL, DatabaseCheck
from capstore.diagnosis.report import Note
from capstore.diagnosis.sample import CodedArea
from capstore.geocodes import needs
from capstore.geocodes.catalogue import CatalogueSet, set_for
from capstore.schedule.jobs import BoundariesJob

_EXAMPLES = 5


def notes(
    database: DatabaseCheck, areas: Collection[CodedArea], job: BoundariesJob | None
) -> Iterator[Note]:
    if database.usable:
        with database.usable.snapshot() as connection:
            yield from _in_store(connection, areas, job)
        return
    pairs = {pair for area in areas for pair in area.geocodes}
    codes = [Code(pair.name, pair.name.upper(), pair.value.upper()) for pair in pairs]
    lead = "No boundary for" if database.is_new else "The store could not be asked about"
    yield from _by_scheme(codes, lead, job, ())


def _in_store(
    connection: Connection, areas: Collection[CodedArea], job: BoundariesJob | None
) -> Iterator[Note]:
    """By the same conventions as would place them."""
    gazetteer = Gazetteer(connection)
    names_for = cache(lambda sender: scalar(connection, SQL["conventions"], [sender]) or ())
    # All first, so that each scheme takes one query.
    written = {area: list(map(gazetteer.code, area.geocodes)) for area in areas}
    lacking: list[Code] = []
    for area in areas:
        codes: Sequence[Code] = written[area]
        for rule in CONVENTIONS.values():
            if rule.coding and rule.name in names_for(area.sender):
                codes = rule.coding.pick(codes, area.parameters, gazetteer)
        # An area is often listed in two schemes, and one will do.
        schemes = {code.scheme for code in codes if gazetteer.has(code)}
        lacking += [
            x for x in codes if not gazetteer.has(x) and x.scheme in (schemes or {x.scheme})
        ]
    if found := list(_by_scheme(lacking, "No boundary for", job, needs.fetched_sets(connection))):
        yield from found
    else:
        yield "ok", "Each area that has only geocodes has its boundaries."


def _by_scheme(
    codes: list[Code], lead: str, job: BoundariesJob | None, fetched: Collection[CatalogueSet]
) -> Iterator[Note]:
    by_scheme = defaultdict(set)
    for code in codes:
        if code.scheme not in DRAWN_BY:
            by_scheme[code.scheme].add(code.value)
    for scheme, values in sorted(by_scheme.items()):
        some = ", ".join(value[:20] for value in sorted(values)[:_EXAMPLES])
        what = one_line(f"{counted(len(values), f'{scheme[:60]} code')}, such as {some}")
        group = set_for(scheme, min(values))
        if job and group and group not in fetched and (job.as_needed or group.name in job.sets):
            yield "ok", f"The runner will fetch the set {group.name}, for {what}."
        else:
            yield (
                "warning",
                f"{lead} {what}. An area without one is missing from maps and from watches of "
                f"places. {needs.remedy(scheme, min(values), fetched)}",
            )
