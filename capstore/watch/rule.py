"""What one watch asks to be told."""

from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any

from capstore.common.states import STATES
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.conditions import Conditions
from capstore.query.filter_values import codes, option
from capstore.query.filters import Filters, Joint, given
from capstore.query.matches import Match
from capstore.query.place import reading_options, shapes_of


@dataclass(frozen=True)
class WatchRule:
    name: str
    filters: Filters
    # Of a site or server that has a page for each alert.
    base_url: str | None = None

    def check(self) -> None:
        """The file of places is not read: whatever is wrong with it must not stop the runner."""
        if unfit := {"at", "limit", "whole_chains"} & given(self.filters).keys():
            name = option(min(unfit))
            raise UsageError(f"a watch follows all that is current. Leave out {name}.")
        if set(codes(self.filters.state, "state", STATES)) - {"active", "pending"}:
            raise UsageError('state takes "active", to be told only from the start.')
        reading_options(self.filters)
        shapes_of(self.region if self.filters.intersects else self.filters)
        self.conditions()

    def conditions(self) -> Conditions:
        """Of what is current anywhere. Places are tested apart, as each has its own news."""
        unset: dict[str, Any] = {
            item.name: item.default
            for item in fields(Filters)
            if item.metadata["sql"] in (Joint.TIME, Joint.PLACE)
        }
        return Conditions(replace(replace(self.filters, **unset), current=True), Audience.READERS)

    @property
    def region(self) -> Filters:
        """The place filters but for the file."""
        filters = self.filters
        is_for_file = filters.intersects is not None and filters.point is None
        within = None if is_for_file else filters.within
        return Filters(point=filters.point, bbox=filters.bbox, within=within)

    @property
    def waits_for_start(self) -> bool:
        filters = self.filters
        only_active = codes(filters.state, "state", STATES) == ["active"]
        return filters.active or filters.underway or only_active

    def start_of(self, match: Match) -> datetime:
        """For a watch that waits: when it may first be told."""
        onset = match.onset if self.filters.underway else None
        return max(match.starts_at, onset or match.starts_at)
