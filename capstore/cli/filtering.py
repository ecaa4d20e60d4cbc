"""What every command that takes the filters says about them."""

from datetime import tzinfo
from typing import TYPE_CHECKING

from capstore.cli.common import say
from capstore.common.text import counted, one_line, quoted
from capstore.query.filters import Filters

if TYPE_CHECKING:
    from capstore.export.job import ExportReport
    from capstore.store import Store


def check_filters(filters: Filters) -> tzinfo:
    """Catch mistakes before the database is opened, and say what had to be assumed."""
    from capstore.query.audience import Audience
    from capstore.query.conditions import Conditions

    conditions = Conditions(filters, Audience.OWNER)
    if conditions.zone_assumed:
        say(f"Times with no offset are taken as {conditions.zone}. --timezone changes that.")
    return conditions.zone


def tell_unplaced(number: int) -> None:
    if number:
        say(
            f"Left out {counted(number, 'unplaced alert')}, with no geometry, or only some. "
            "See --include-unplaced and `capstore geocodes`."
        )


def tell_left_out(store: "Store", filters: Filters, report: "ExportReport") -> None:
    """What a file that was written lacks, or holds unexpectedly."""
    if report.not_actual:
        alerts = counted(report.not_actual, "alert that is", "alerts that are")
        say(f"It holds {alerts} not Actual. --status Actual leaves such alerts out.")
    if report.not_public:
        alerts = counted(report.not_public, "Restricted or Private alert")
        say(f"Left out {alerts}. --scope all includes them.")
    if not report.alerts:
        tell_unknown_senders(store, filters)
    tell_unplaced(report.unplaced)


def tell_unknown_senders(store: "Store", filters: Filters) -> None:
    """For a selection that came out empty."""
    if not filters.sender:
        return
    from difflib import get_close_matches

    from capstore.query.filter_values import words

    known = {sender.lower(): sender for sender in store.senders()}
    for given in words(filters.sender, "sender"):
        if (word := given.lower()) not in known:
            near = [name for name in known if word in name][:3] or get_close_matches(word, known)
            hint = f"Did you mean {' or '.join(known[name] for name in near)}?"
            hint = hint if near else "See: capstore stats --by sender"
            say(one_line(f"No alert has the sender {quoted(given)}. {hint}"))
