"""The files under assets/, the same for the exported site and the server."""

import importlib
from functools import cache
from pathlib import Path

from capstore.common.palette import ENDED_COLOUR, PALETTES
from capstore.web import basemap, wording

_HERE = Path(__file__).parent
# Joined into site.js in this order: a page opened from disk can't import modules.
_SCRIPTS = (
    *("common", "address", "words", "clock", "alerts", "base", "ground", "drawing"),
    *("sources", "timebar", "hazards", "stories", "cards", "results", "places", "locate"),
    *("index", "controls", "prose", "page"),
)
_STYLES = ("common", "index", "search", "page")
_LEAFLET = ("leaflet.js", "leaflet.css")


def names() -> list[str]:
    coasts = [f"base-{level}.js" for level in basemap.LEVELS] if basemap.folder() else []
    return ["site.js", "site.css", "cap.xsl", *_LEAFLET, *coasts]


@cache
def content(name: str) -> bytes:
    """Of one of `names()`."""
    if name in _LEAFLET:
        return Path(importlib.import_module("xstatic.pkg.leaflet").BASE_DIR, name).read_bytes()
    if name == "site.js":
        scripts = b"\n".join((_HERE / "scripts" / f"{part}.js").read_bytes() for part in _SCRIPTS)
        return b'"use strict";\n{\n' + wording.script() + scripts + b"}\n"
    if name == "site.css":
        rules = [
            (f'[data-{name}="{value}"]', style.colour, style.ink)
            for name, palette in PALETTES.items()
            for value, style in palette.styles.items()
        ]
        rules.append((".card.ended", ENDED_COLOUR, ENDED_COLOUR))
        colours = "".join(
            f"{which} {{ --colour: {colour}; --mark: {ink}; }}\n" for which, colour, ink in rules
        )
        sheets = [(_HERE / "styles" / f"{part}.css").read_bytes() for part in _STYLES]
        return b"\n".join([*sheets, colours.encode()])
    if name.startswith("base-") and (home := basemap.folder()):
        return basemap.script(home, name.removeprefix("base-").removesuffix(".js"))
    return (_HERE / "assets" / name).read_bytes()
