"""The conventions' rules of place."""

import re
from collections.abc import Sequence
from itertools import islice

from capstore.cap.holes import holes_of
from capstore.cap.model import Pair
from capstore.conventions.kinds import Boundaries, Code, Plot

THREAT = "LAYER:EC-MSC-SMC:DLC:1.1"
_FIRE_WEATHER = re.compile(r"/[OTEX]\.[A-Z]{3}\.[A-Z]{4}\.FW\.")
_TAIWAN, _CHINA = "TAIWAN_GEOCODE", "CPEAS"
# The digits of a province, prefecture, county, township and village. Zeros fill the rest.
_CHINESE_LEVELS = 2, 4, 6, 9, 12
_EMMA_CODE = re.compile(r"[A-Z]{2}[0-9]{3,5}")
_METEOALARM_SCHEMES = "NUTS2", "NUTS3", "FIPS", "WARNCELL", "WARNCELLID", "CISORP", "EMMA"
# Here a NUTS code can look like the EMMA code of another place: CZ010 is Prague, or Vysočina.
# North Macedonia has NUTS codes too, but what it sends under that name are EMMA codes.
_NUTS_COUNTRIES = re.compile(
    "A[LT]|B[EG]|C[HYZ]|D[EK]|E[ELS]|F[IR]|GR|H[RU]|I[EST]|L[ITUV]|M[ET]|N[LO]|P[LT]|R[OS]|S[EIK]|"
    "TR|UK"
)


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


def emma_codes(
    codes: Sequence[Code], parameters: Sequence[Pair], boundaries: Boundaries
) -> Sequence[Code]:
    found = [_as_emma(code, boundaries) for code in codes]
    return codes if found == codes else found


def _as_emma(code: Code, boundaries: Boundaries) -> Code:
    if code.scheme not in _METEOALARM_SCHEMES or boundaries.has_own(code):
        return code
    value = f"CZ0{code.value}" if code.scheme == "CISORP" and code.value.isdigit() else code.value
    if not _EMMA_CODE.fullmatch(value) or (
        code.scheme.startswith("NUTS") and _NUTS_COUNTRIES.match(value)
    ):
        return code
    emma = code._replace(scheme="EMMA_ID", value=value)
    return emma if boundaries.has(emma) else code


def parents(
    codes: Sequence[Code], parameters: Sequence[Pair], boundaries: Boundaries
) -> Sequence[Code]:
    if all(map(boundaries.has, codes)):
        return codes
    return [found for code in codes for found in _stand_ins(code, boundaries)]


def _stand_ins(code: Code, boundaries: Boundaries) -> list[Code]:
    value = code.value
    if boundaries.has(code):
        return [code]
    if code.scheme == "NUTS2" and len(value) == 4:
        return boundaries.starting_with(code._replace(scheme="NUTS3"), value) or [code]
    if code.name.startswith(_TAIWAN):
        return _in_taiwan(code, boundaries) or [code]
    if not value.isdigit():
        return [code]
    if code.name.startswith(_CHINA):
        return _in_china(code, boundaries) or [code]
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


def _in_taiwan(code: Code, boundaries: Boundaries) -> list[Code]:
    """A county has 2 or 5 digits, a township 7 or 8, and a village 3 more, perhaps after a -."""
    if not re.fullmatch(r"[0-9]{2}|[0-9]{5}|[0-9]{7,8}(-?[0-9]{3})?", code.value):
        return []
    # A city is written both as 63 and as 63000.
    value = code.value[:2] if re.fullmatch(r"6[0-9]000", code.value) else code.value
    if children := boundaries.starting_with(code, value):
        return children
    shorter = [value[:size] for size in (8, 7, 5, 2) if size < len(value)]
    return _first_known(code, [*shorter, *([f"{value[:2]}000"] * (value[0] == "6"))], boundaries)


def _in_china(code: Code, boundaries: Boundaries) -> list[Code]:
    """Boundaries are published with 6 digits, with 12, or without the zeros."""
    if len(code.value) not in _CHINESE_LEVELS:
        return []
    own = next(size for size in _CHINESE_LEVELS if size >= len(code.value.rstrip("0")))
    for size in reversed([size for size in _CHINESE_LEVELS if size <= own]):
        stem = code.value[:size]
        found = _first_known(code, [stem.ljust(n, "0") for n in (12, 9, 6, 0)], boundaries)
        if found := found or (boundaries.starting_with(code, stem) if size == own else []):
            return found
    return []


def _first_known(code: Code, values: list[str], boundaries: Boundaries) -> list[Code]:
    candidates = (code._replace(value=value) for value in values)
    return list(islice(filter(boundaries.has, candidates), 1))


def same_relatives(value: str) -> list[str]:
    """The parts of a county, its state and the nation."""
    if not re.fullmatch(r"0[0-9]{5}", value) or value.endswith("000"):
        return []
    return [*(f"{part}{value[1:]}" for part in range(1, 10)), f"{value[:3]}000", "000000"]
