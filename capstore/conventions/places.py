"""The conventions' rules of place."""

import re
from collections.abc import Sequence

from capstore.cap.holes import holes_of
from capstore.cap.model import Pair
from capstore.conventions.kinds import Boundaries, Code, Plot

THREAT = "LAYER:EC-MSC-SMC:DLC:1.1"
_FIRE_WEATHER = re.compile(r"/[OTEX]\.[A-Z]{3}\.[A-Z]{4}\.FW\.")


def cut_holes(plots: Sequence[Plot]) -> None:
    for plot in plots:
        if plot.area.polygons:
            plot.holes = holes_of(plot.area)


def swap_axes(plots: Sequence[Plot]) -> None:
    for plot in plots:
        plot.swapped = bool(plot.area.polygons or plot.area.circles)


def cut_to_threat(plots: Sequence[Plot]) -> None:
    marks = {
        plot: {value.lower() for name, value, _ in plot.area.geocodes if name.upper() == THREAT}
        for plot in plots
    }
    threats = [plot for plot in plots if marks[plot] & {"issued", "continued"}]
    for plot in plots:
        if threats and not marks[plot] & {"issued", "continued", "ended", "cancelled"}:
            plot.cut_to = threats


def zones_first(
    codes: Sequence[Code], parameters: Sequence[Pair], boundaries: Boundaries
) -> Sequence[Code]:
    if any(_FIRE_WEATHER.search(pair.value) for pair in parameters if pair.name.upper() == "VTEC"):
        codes = [
            code._replace(scheme="UGC-FIRE")
            if code.scheme == "UGC" and code.value[2:3] == "Z"
            else code
            for code in codes
        ]
    zones = [code for code in codes if code.scheme in ("UGC", "UGC-FIRE")]
    if zones and all(map(boundaries.has, zones)):
        return [code for code in codes if code.scheme != "SAME"]
    return codes


def parents(
    codes: Sequence[Code], parameters: Sequence[Pair], boundaries: Boundaries
) -> Sequence[Code]:
    if all(map(boundaries.has, codes)):
        return codes
    return [found for code in codes for found in _stand_ins(code, boundaries)]


def _stand_ins(code: Code, boundaries: Boundaries) -> list[Code]:
    value = code.value
    if boundaries.has(code) or not value.isdigit():
        return [code]
    if code.name.startswith("PROFILE:CAP-CP:LOCATION") and len(value) in (2, 4):
        return boundaries.starting_with(code, value) or [code]
    # A SAME code is one digit for the part of a county, two for the state, three for the county.
    if code.scheme != "SAME" or len(value) != 6:
        return [code]
    if value[0] != "0":
        return _stand_ins(code._replace(value=f"0{value[1:]}"), boundaries)
    if value.endswith("000"):
        return boundaries.starting_with(code, "0" if value == "000000" else value[:3]) or [code]
    return [code]


def same_relatives(value: str) -> list[str]:
    """The parts of a county, its state and the nation."""
    if not re.fullmatch(r"0[0-9]{5}", value) or value.endswith("000"):
        return []
    return [*(f"{part}{value[1:]}" for part in range(1, 10)), f"{value[:3]}000", "000000"]
