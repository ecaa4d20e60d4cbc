import math
import random

import shapely

from capstore.geo import shapes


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
