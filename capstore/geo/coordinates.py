"""CAP's `lat,lon` text to numbers."""

import re

import numpy as np
from numpy.typing import NDArray

from capstore.common.text import quoted
from capstore.geo.notation import tidy

# Rows of longitude and latitude.
Points = NDArray[np.float64]
# A finding's code and detail.
Problem = tuple[str, str]

_PLAIN = r"[+-]?+[0-9]++(?:\.[0-9]++)?"
_NUMBER = r"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]{1,3}+)?"
_UNSOUND = re.compile(rf"\s(?!\s|{_PLAIN},{_PLAIN}(?:\s|\Z))", re.ASCII)
_PAIR = re.compile(rf"({_NUMBER}),({_NUMBER})(,0(?:\.0*)?)?")
_CIRCLE = re.compile(rf"({_NUMBER},{_NUMBER})[ ,]({_NUMBER})( ?km)?", re.IGNORECASE)


class ShapeError(Exception):
    """The text gives no geometry."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.problem = code, f"{detail}, so as written it gives no geometry"


def read_points(text: str, problems: list[Problem]) -> Points:
    if _UNSOUND.search(f" {text}"):
        pairs = [(token, _PAIR.fullmatch(token)) for token in tidy(text).split(" ")]
        for token, pair in pairs:
            if pair is None:
                raise ShapeError("coordinate-syntax", f"{quoted(token)} is not a lat,lon pair")
        cleaned = [f"{pair[1]},{pair[2]}" for _, pair in pairs if pair]
        if cleaned != text.split():
            problems.append(("coordinate-syntax", "stray characters or spaces were passed over"))
        text = " ".join(cleaned)
    points = np.array(text.replace(",", " ").split(), dtype=np.float64).reshape(-1, 2)[:, ::-1]
    _check_range(points, problems)
    return points


def read_circle(text: str, problems: list[Problem]) -> tuple[float, float, float]:
    """Longitude, latitude, and the radius in kilometres."""
    match = _CIRCLE.fullmatch(tidy(text))
    if match is None or not 0 <= float(match[2]) < float("inf"):
        raise ShapeError("coordinate-syntax", f"{quoted(text)} is not lat,lon and a radius")
    if text.split() != [match[1], match[2]]:
        problems.append(("coordinate-syntax", "stray characters or spaces were passed over"))
    lon, lat = read_points(match[1], problems)[0]
    return float(lon), float(lat), float(match[2])


def _check_range(points: Points, problems: list[Problem]) -> None:
    lon, lat = np.abs(points).max(axis=0)
    if lat > 90:
        hint = " (it looks like lon,lat; CAP wants lat,lon)" if lon <= 90 and lat <= 360 else ""
        raise ShapeError("coordinate-range", f"it has a latitude past 90{hint}")
    if lon > 360:
        raise ShapeError("coordinate-range", "it has a longitude past 360")
    if lon > 180:
        problems.append(("coordinate-range", "a longitude past 180 was wrapped round the globe"))
