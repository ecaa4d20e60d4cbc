import math
import random

import pytest
import shapely

from capstore.geo import shapes
from capstore.geo.footprint import outline


def round_of(count):
    turns = (2 * math.pi * step / count for step in range(count))
    return [f"{50 + math.sin(turn):.6f},{10 + math.cos(turn):.6f}" for turn in turns]


def ring(points):
    return " ".join([*points, points[0]])


def test_a_tangled_ring_gives_its_hull_and_a_finding():
    points = round_of(20_000)
    geometry, problems = shapes.polygon(ring(random.Random(1).sample(points, len(points))))
    assert [code for code, _ in problems] == ["ring-tangled"]
    assert math.isclose(geometry.area, math.pi, rel_tol=1e-4)


def test_a_long_ring_with_few_crossings_is_still_repaired():
    points = round_of(3000)
    points[10], points[20] = points[20], points[10]
    points[1400:1600] = ["50,10"]
    geometry, problems = shapes.polygon(ring(points))
    assert [code for code, _ in problems] == ["ring-self-crossing"]
    assert not geometry.contains(shapely.Point(9.5, 50.05))


def box(west, south, east, north):
    return ring([f"{south},{west}", f"{south},{east}", f"{north},{east}", f"{north},{west}"])


def grid(count):
    starts = [step / count for step in range(count)]
    across = [box(0, at, 1, at + 0.5 / count) for at in starts]
    return across + [box(at, 0, at + 0.5 / count, 1) for at in starts]


def area_of(drawn):
    return shapely.from_wkb(drawn.footprint().polygons).area


def codes(drawn):
    return [code for shape in drawn.polygons for code, _ in shape.problems]


@pytest.mark.parametrize("as_holes", [False, True])
def test_outlines_that_cross_each_other_millions_of_times_give_their_hull(as_holes):
    drawn = outline([box(0, 0, 1, 1)], [], grid(1000)) if as_holes else outline(grid(1000), [], [])
    assert codes(drawn) == ["ring-tangled"]
    assert math.isclose(area_of(drawn), 1, rel_tol=1e-3)


def test_outlines_that_cross_less_or_only_touch_are_united_exactly():
    crossing = outline(grid(30), [], [])
    assert math.isclose(area_of(crossing), 0.75)
    cells = [box(x, y, x + 1, y + 1) for x in range(40) for y in range(40) if x != 7]
    touching = outline(cells * 2, [], [])
    assert area_of(touching) == 39 * 40
    assert codes(crossing) == codes(touching) == []
