"""Conditions that read much of an info, worked out once for it and not for each of its areas.

One real alert has 8 infos and 1,352 areas. PostgreSQL would read the text again for each.
"""

from collections.abc import Sequence
from typing import NamedTuple

from capstore.db import statements

_SQL = statements.load(__file__)


class InfoTest(NamedTuple):
    # The costly part. It may use i, and f's cap_alert_id, info_id and hazards.
    value: str
    # What must hold for an area, with {} for that value. It may use f's three ids.
    test: str = "{}"
    # A looser test that an index can answer.
    prefilter: str | None = None

    @property
    def for_each_feature(self) -> str:
        return self.test.format(self.value)


def once_for_each_info(tests: Sequence[InfoTest], among: str) -> str:
    """The condition that a feature passes `among` and the tests. All of `among` is read first."""
    return _SQL["passing"].format(
        among=among,
        values=", ".join(f"{item.value} AS value_{at}" for at, item in enumerate(tests)),
        tests=" AND ".join(item.test.format(f"info.value_{at}") for at, item in enumerate(tests)),
    )
