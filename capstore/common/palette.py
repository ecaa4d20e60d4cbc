"""How warnings look, and which lie on top: by level, or by CAP's severity."""

from typing import NamedTuple, Protocol


class Style(NamedTuple):
    colour: str
    # The outline and the mark carry the meaning where colour can't be seen.
    width: float
    dashes: str
    mark: str
    # The colour of both. A yellow that looks yellow is too pale for a line or for text.
    ink: str


class Ranked(Protocol):
    @property
    def level_rank(self) -> int: ...

    @property
    def severity_rank(self) -> int: ...


class Palette(NamedTuple):
    # The field that it draws by.
    name: str
    # By that field's value, from the highest to the lowest.
    styles: dict[str, Style]
    # The value that stands in for a missing one.
    default: str
    opacity: float

    def rank(self, match: Ranked) -> int:
        """0 is the lowest, and is drawn first."""
        return match.level_rank if self.name == "level" else match.severity_rank

    def value(self, match: Ranked) -> str:
        return list(self.styles)[-1 - self.rank(match)]


BY_LEVEL = Palette(
    "level",
    {
        "violet": Style("#8a1fc4", 6.5, "", "▲▲▲▲", "#4d0d73"),
        "red": Style("#e00010", 4, "", "▲▲▲", "#8f0008"),
        "orange": Style("#ff8500", 3, "14 6", "▲▲", "#a34a00"),
        "yellow": Style("#ffe100", 2, "5 5", "▲", "#7a6700"),
        "blue": Style("#3d8fe8", 2.5, "1 5", "●", "#14529a"),
        "grey": Style("#969ca3", 1.5, "9 4 1 4", "?", "#555c64"),
        "green": Style("#3db54e", 1, "9 4 1 4 1 4", "○", "#1c6b29"),
    },
    default="grey",
    # Any paler, and red is pink.
    opacity=0.65,
)
BY_SEVERITY = Palette(
    "severity",
    {
        "Extreme": Style("#8f1d7a", 4.5, "", "▲▲▲", "#8f1d7a"),
        "Severe": Style("#cf2318", 3, "14 5", "▲▲", "#cf2318"),
        "Moderate": Style("#e07b00", 2.5, "7 5", "▲", "#e07b00"),
        "Minor": Style("#b89b00", 2.5, "1 5", "●", "#b89b00"),
        "Unknown": Style("#3f6f9f", 1.5, "9 4 1 4", "?", "#3f6f9f"),
    },
    default="Unknown",
    opacity=0.4,
)
PALETTES = {palette.name: palette for palette in (BY_LEVEL, BY_SEVERITY)}
ENDED_COLOUR = "#7b8591"


def palette_named(name: str | None) -> Palette:
    return PALETTES[name] if name else BY_LEVEL
