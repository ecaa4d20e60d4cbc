"""What the stored alerts lack, and what would give it to them."""

from collections.abc import Collection, Sequence

from capstore.common.text import one_line
from capstore.conventions.kinds import Code
from capstore.db import statements
from capstore.db.connection import Connection, array
from capstore.derive.gazetteer import Gazetteer
from capstore.derive.plots import Survey
from capstore.geocodes.catalogue import CatalogueSet, catalogue, set_for

_SQL = statements.load(__file__)
_LONGEST_SCHEME = 60


def is_needed(connection: Connection, group: CatalogueSet) -> bool:
    """Whether an area that is not wholly placed has a code of the kind that the set has."""
    forms = [f"^({form})$" for form in group.needed_by.values()]
    rows = connection.execute(_SQL["codes_like"], [list(group.needed_by), forms])
    ids = [row[0] for row in rows]
    return bool(ids and connection.execute(_SQL["any_unplaced"], {"ids": array(ids)}).fetchone())


def alerts_to_look_at(connection: Connection) -> list[int]:
    return [row[0] for row in connection.execute(_SQL["alerts_to_look_at"])]


def lacking_codes(connection: Connection, ids: Sequence[int]) -> list[Code]:
    """As the conventions look them up, so a fire zone is in UGC-FIRE. The newest alerts' first."""
    if not ids:
        return []
    gazetteer = Gazetteer(connection)
    sites = list(Survey(connection, gazetteer, ids).sites())
    codes = (code for site in reversed(sites) for x in site.plots.values() for code in x.codes)
    return [code for code in dict.fromkeys(codes) if not gazetteer.has(code)]


def fetched_sets(connection: Connection) -> list[CatalogueSet]:
    names = {row[0] for row in connection.execute(_SQL["fetched_sets"])}
    return [item for item in catalogue().values() if item.name in names]


def credits(connection: Connection) -> list[str]:
    return list(dict.fromkeys(item.credit for item in fetched_sets(connection)))


def remedy(scheme: str, code: str, fetched: Collection[CatalogueSet]) -> str:
    """For a code that no boundary matches."""
    if (group := set_for(scheme, code)) is None:
        name = one_line(scheme)[:_LONGEST_SCHEME]
        return f"No set in the catalogue has {name}. Use `capstore geocodes load` or `alias`."
    if group in fetched:
        return (
            f"The set {group.name} lacks them. Try `capstore geocodes fetch {group.name}`, "
            "or else `capstore geocodes load --merge`."
        )
    return f"Run `capstore geocodes fetch {group.name}`, or have [boundaries] do so."
