"""How each severity looks, in KML and on the site."""

from typing import NamedTuple


class Style(NamedTuple):
    colour: str
    # The outline and the mark carry the severity where colour can't be seen.
    width: float
    dashes: str
    mark: str


STYLES = {
    "Extreme": Style("#8f1d7a", 4.5, "", "▲▲▲"),
    "Severe": Style("#cf2318", 3, "14 5", "▲▲"),
    "Moderate": Style("#e07b00", 2.5, "7 5", "▲"),
    "Minor": Style("#b89b00", 2.5, "1 5", "●"),
    "Unknown": Style("#3f6f9f", 1.5, "9 4 1 4", "?"),
}
ENDED_COLOUR = "#7b8591"
