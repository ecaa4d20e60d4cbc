import numpy as np
import pytest
import shapely
from pyproj import Geod

from capstore.cap import examine
from capstore.geo import shapes
from tests.support.alerts import SQUARE, alert, area, info, placed
from tests.support.checks import at_point, column, found, one, sql
from tests.support.places import WORLD


def box(south, west, north, east):
    return f"{south},{west} {south},{east} {north},{east} {north},{west} {south},{west}"


def hole(*edges):
    return "EXCLUDE_POLYGON", box(*edges)


OVER = [(179.5, 10.5), (-179.5, 10.5), (180, 10.5), (-180, 10.5), (180.5, 10.5)]
NOT_OVER = [(0, 10.5), (178, 10.5), (-178, 10.5)]
SEAM = "10,179 10,180 10,-180 10,-179 11,-179 11,-180 11,180 11,179 10,179"
# Shapes, and longitudes and latitudes inside and outside.
CASES = {
    "plain": ({"polygon": SQUARE}, [(10.5, 60.5)], [(60.5, 10.5)]),
    "179 to -179": ({"polygon": box(10, 179, 11, -179)}, OVER, NOT_OVER),
    "179 to 181": ({"polygon": box(10, 179, 11, 181)}, OVER, NOT_OVER),
    "-181 to -179": ({"polygon": box(10, -181, 11, -179)}, OVER, NOT_OVER),
    "steps across the seam": ({"polygon": SEAM}, OVER, NOT_OVER),
    "up to the seam": ({"polygon": box(10, 179, 11, -180)}, [(179.5, 10.5)], NOT_OVER),
    "world": ({"polygon": box(-90, -180, 90, 180)}, [(0, 0), (179, 89), (-179, -89)], []),
    "band": ({"polygon": box(10, -180, 11, 180)}, OVER + NOT_OVER, [(0, 12)]),
    "ring round the pole": (
        {"polygon": "80,0 80,120 80,-120 80,0"},
        [(0, 85), (180, 85), (-60, 89.9)],
        [(0, 79)],
    ),
    "polar circle": (
        {"circle": "88,30 500"},
        [(0, 90), (-150, 88), (30, 84)],
        [(-150, 87), (30, 83)],
    ),
    "south polar circle": ({"circle": "-90,0 200"}, [(77, -89), (-180, -88.5)], [(0, -88)]),
    "circle on the seam": ({"circle": "10.5,180 100"}, OVER, NOT_OVER),
    "both poles": ({"circle": "0,0 15000"}, [(0, 0), (90, 0), (180, 89)], [(180, 0)]),
    "open ring": ({"polygon": "60,10 60,11 61,11 61,10"}, [(10.1, 60.5)], [(9.9, 60.5)]),
    "bow tie": ({"polygon": "0,0 2,2 0,2 2,0 0,0"}, [(0.2, 1), (1.8, 1)], [(1, 0.2)]),
    "star": ({"polygon": "0,2 10,5 0,8 6,0 6,10 0,2"}, [(5, 4)], [(5, 0.5)]),
    "union": (
        {"polygon": SQUARE, "circle": ["0,0 9", "5,6 0"]},
        [(10.5, 60.5), (0, 0), (6, 5)],
        [(3, 3)],
    ),
    "hole with an enclave": (
        {
            "polygon": [box(4, 4, 6, 6), box(0, 0, 10, 10)],
            "geocode": [hole(2, 2, 8, 8), hole(4.8, 4.8, 5.2, 5.2)],
        },
        [(1, 1), (4.2, 4.2)],
        [(3, 3), (5, 5)],
    ),
    "enclave that fills its hole": (
        {"polygon": [box(2, 2, 8, 8), box(0, 0, 10, 10)], "geocode": hole(2, 2, 8, 8)},
        [(1, 1), (5, 5)],
        [],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_inside_and_outside(store, case):
    given, inside, outside = CASES[case]
    store.ingest(placed("a", **given))
    assert [point for point in inside + outside if at_point(store, *point)] == inside
    assert one(store, "SELECT ST_IsValid(geom) AND placed_by = 'shapes' FROM cap.alert_area")


@pytest.mark.parametrize("lat", [0, 60, 85])
@pytest.mark.parametrize("kilometres", [0.05, 10, 550, 560, 3000])
def test_a_circles_edge_is_within_half_a_percent(lat, kilometres):
    edge = shapes.circle(f"{lat},20 {kilometres}").geometry.boundary
    points = shapely.get_coordinates(shapely.segmentize(edge, edge.length / 5000))
    # The cuts along the antimeridian and to the pole are no part of the circle.
    points = points[(np.abs(points[:, 0]) < 180) & (points[:, 1] < 90)]
    centre = np.full(len(points), 20), np.full(len(points), lat)
    metres = Geod(ellps="WGS84").inv(*centre, points[:, 0], points[:, 1])[2]
    assert np.abs(metres / (1000 * kilometres) - 1).max() < 0.005


@pytest.mark.parametrize(
    ("ring", "says"),
    [
        ("1,1 1,1 1,1 1,1", "only a point or a line"),
        ("100,13 101,13 101,14 100,13", "looks like lon,lat"),
    ],
)
def test_an_unusable_ring_leaves_the_alert_stored_and_unplaced(store, ring, says):
    store.ingest(placed("a", polygon=ring))
    assert sql(store, "SELECT geom, placed_by FROM cap.alert_area") == [(None, None)]
    assert says in one(store, "SELECT message FROM cap.finding")


def test_capan_locations_stay_apart_from_the_area(store):
    name = "layer:CAPAN:eventLocation:"
    spill = [(name + "point", "44.5,-76.5"), (name + "polygon", "44,-76 44,-77 45,-77 44,- \n76")]
    roads = [
        ("layer:CAPAN: eventLocation:line", "44,-76\n44.1,-76.1"),
        (name + "line", "45,-76 45,-77"),
    ]
    store.ingest(
        alert("spill", info(parameter=spill)),
        alert("roads", info(parameter=roads, area=[area(), area()])),
    )
    assert column(store, "SELECT ST_AsText(geom) FROM cap.event_point") == ["POINT(-76.5 44.5)"]
    assert column(store, "SELECT ST_Area(geom) FROM cap.event_area") == [0.5]
    assert column(store, "SELECT identifier FROM cap.event_line") == ["roads", "roads"]
    for view, count in ("point", 1), ("line", 2), ("area", 1):
        boxed = (
            f"SELECT id FROM cap.event_{view} WHERE geom && ST_MakeEnvelope(-90, 0, 0, 90, 4326)"
        )
        assert len(column(store, boxed)) == count
    assert column(store, "SELECT ST_XMin(geom) FROM cap.alert_area ORDER BY id") == [10, None, None]
    assert found(store, point="44.5,-76.5") == []


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("gdacs-cap_1470644.xml", [(-179.4, -22.1), (179.9, -22.1)], [(0, -22.1), (179, -22.1)]),
        ("gdacs-cap_1001150.xml", [(179.9, -23)], [(0, -23)]),
        ("ru-20250301222516-0086037.xml", [(175, 67), (-178, 67)], [(0, 67), (100, 67)]),
        ("gdacs-cap_1023542.xml", [], [(0, 0)]),
    ],
)
def test_real_shapes_at_the_antimeridian(store, shared, name, inside, outside):
    store.ingest(WORLD / "KDE+foss-public-alert-server" / name)
    assert one(store, "SELECT bool_and(ST_IsValid(geom)) FROM cap.alert_area")
    assert [(x, y) for x, y in inside + outside if found(store, point=(y, x))] == inside


def test_real_holes(store, shared):
    path = WORLD / "wdr-data+unwetter" / "alert_1.xml"
    store.ingest(path)
    first = examine.message_in(path.read_bytes()).infos[0].areas[0]
    outer = shapes.polygon(first.polygons[0]).geometry
    holes = [shapes.polygon(code.value).geometry for code in first.geocodes]
    assert len(holes) == 2
    for point in map(shapely.point_on_surface, holes):
        assert outer.contains(point) and found(store, point=(point.y, point.x)) == []
    rest = outer.difference(shapely.union_all(holes)).point_on_surface()
    assert len(found(store, point=(rest.y, rest.x))) == 1
