"""What every command that takes the filters says about them."""

from datetime import tzinfo

from capstore.cli.common import say
from capstore.query.filters import Filters
from capstore.text import counted


def check_filters(filters: Filters) -> tzinfo:
    """Catch mistakes before the database is opened, and say what had to be assumed."""
    from capstore.query.audience import Audience
    from capstore.query.criteria import Criteria

    criteria = Criteria(filters, Audience.OWNER)
    if criteria.zone_assumed:
        say(f"Times with no offset are taken as {criteria.zone}. --timezone changes that.")
    return criteria.zone


def tell_unplaced(number: int) -> None:
    if number:
        say(
            f"Left out {counted(number, 'unplaced alert')}, with no geometry to test. "
            "See --include-unplaced and `capstore geocodes`."
        )
