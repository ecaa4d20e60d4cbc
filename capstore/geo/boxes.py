"""Bounding boxes that may lie on both sides of the antimeridian."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# West, south, east and north.
Box = tuple[float, float, float, float]


def side_by_side(boxes: ArrayLike) -> NDArray[np.float64]:
    """With 360 added to the longitudes west of the widest gap, unless that is the antimeridian."""
    given = np.array(boxes, float)
    ordered = given[given[:, 0].argsort()]
    reach = np.maximum.accumulate(ordered[:, 2])
    gaps = ordered[1:, 0] - reach[:-1]
    if gaps.size and gaps.max() > ordered[0, 0] + 360 - reach[-1]:
        ordered[: gaps.argmax() + 1, ::2] += 360
    return ordered


def around(boxes: ArrayLike) -> Box:
    """The narrowest box around them all. Its east is beyond 180 if it crosses the antimeridian."""
    whole = side_by_side(boxes)
    (west, south), (east, north) = whole[:, :2].min(axis=0), whole[:, 2:].max(axis=0)
    return float(west), float(south), float(east), float(north)
