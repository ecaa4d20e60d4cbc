"""The report's options. The command line, the scheduler and Python all read this class."""

import os
from dataclasses import dataclass, field
from typing import Any

from capstore.errors import UsageError


def _option(metavar: str, help: str) -> Any:
    return field(default=None, metadata={"metavar": metavar, "help": help, "many": False})


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    regions: str | os.PathLike[str] | None = _option(
        "SCHEME_OR_FILE", "Map a loaded scheme, or a file's areas, lines or sites. Default: a grid."
    )
    min_overlap: float | str | None = _option("PERCENT", "As for stats. Default: 5.")
    regions_field: str | None = _option("NAME", "The field that tells the file's regions apart.")
    regions_layer: str | None = _option("NAME", "The file's layer or sheet.")
    regions_crs: str | int | None = _option("CRS", "The file's CRS, such as EPSG:25833.")
    title: str | None = _option("TEXT", "The title, which the dates follow. Default: Warnings.")
    attribution: str | None = _option("TEXT", "A credit for the data, at the foot of the page.")

    def __post_init__(self) -> None:
        reading = self.regions_field, self.regions_layer, self.regions_crs
        if self.regions is None and reading != (None, None, None):
            raise UsageError("--regions-layer, -crs and -field need --regions FILE.")

    def checked_overlap(self) -> float:
        from capstore.query.stats import checked_overlap

        return checked_overlap(5 if self.min_overlap is None else self.min_overlap)
