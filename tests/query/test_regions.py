"""`stats --by region`, its files, and the same figures in SQL."""

import csv
import json
import statistics
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import psycopg
import pyogrio
import pyproj
import pytest
import shapely
from shapely import LineString, Point, box

import capstore
from capstore import Filters, UsageError
from capstore.export.choropleth import classes
from capstore.geo.overlaps import OverlapScreen
from tests.support import norway
from tests.support.alerts import NASTY, alert, area, cancel, hour, info, placed, ref
from tests.support.checks import cli, load_boxes, one, sql
from tests.support.manual import blocks
from tests.support.places import ROOT, SAMPLES


def regions_file(path, shapes):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    path = path / "regions.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def ring(shape):
    return " ".join(f"{y},{x}" for x, y in shape.exterior.coords)


def figures(item):
    hours = pytest.approx(item.hours), pytest.approx(item.hours_covered)
    return item.alerts, item.chains, *hours, item.days_covered, item.lead_time


def in_sql(store, shape, **options):
    named = "".join(f", {name} => %s" for name in options)
    query = f"SELECT * FROM cap.region_stats(%s::geometry{named})"
    return sql(store, query, shape.wkb_hex, *options.values())[0]


def counted(store, tmp_path, shapes, min_overlap=5):
    """The regions that have a warning. SQL must agree."""
    found = store.stats(regions=regions_file(tmp_path, shapes), min_overlap=min_overlap)
    assert {item.name: figures(item) for item in found} == {
        name: in_sql(store, shape, min_overlap=min_overlap) for name, shape in shapes.items()
    }
    return {item.name for item in found if item.alerts}


def test_what_counts_for_a_region(store, tmp_path):
    store.ingest(alert("a"), placed("spot", circle="0.5,0.5 0"))
    shapes = {
        "inside": box(10.2, 60.2, 10.3, 60.3),
        "around": box(5, 50, 30, 70),
        "just": box(10.95, 60, 11.95, 61),
        "grazed": box(10.96, 60, 11.96, 61),
        "neighbour": box(11, 60, 12, 61),
        "hole": box(5, 50, 30, 70) - box(9, 59, 12, 62),
        "holds spot": box(0, 0, 1, 1),
        "site": Point(10.5, 60.5),
        "far site": Point(12, 60),
        "long road": LineString([(10.5, 20), (10.5, 60.2)]),
        "road's end": LineString([(10.5, 20), (10.5, 60.01)]),
        "mixed": shapely.GeometryCollection([box(20, 20, 21, 21), Point(10.5, 60.5)]),
    }
    whole = {"inside", "around", "holds spot", "site", "mixed"}
    assert counted(store, tmp_path, shapes, 100) == whole
    assert counted(store, tmp_path, shapes) == whole | {"just", "long road"}
    assert counted(store, tmp_path, shapes, 0) == set(shapes) - {"hole", "far site"}


def test_shares_are_of_the_real_surface_and_cross_the_antimeridian(store, tmp_path):
    store.ingest(
        placed("arctic", polygon=ring(box(0, 86, 80, 90))),
        placed("south", polygon=ring(box(20, 50, 30, 61))),
        placed("fiji", polygon="-18,179 -18,-179 -16,-179 -16,179 -18,179"),
    )
    shapes = {
        # On a flat map these overlap by 5.7% and 3.3%; on the ground by 2.4% and 6.4%.
        "seems to": box(0, 76, 1, 86.6),
        "does": box(20, 60, 21, 90),
        "jumps": shapely.Polygon([(170, -20), (-170, -20), (-170, -10), (170, -10)]),
        "runs on": box(180.5, -18, 185, -16),
        "west": box(-179.5, -17, -179, -16),
        "other side": box(-170, -20, -10, -10),
        "ferry": LineString([(178, -17), (-178, -17)]),
        "site": Point(180.5, -17),
    }
    assert counted(store, tmp_path, shapes) == set(shapes) - {"seems to", "other side"}
    share = one(
        store, "SELECT cap.overlap(%s::geometry, %s)", box(20, 50, 30, 61).wkt, shapes["does"].wkt
    )
    sines = np.sin(np.radians([60, 61, 90]))
    assert share == pytest.approx(100 * (sines[1] - sines[0]) / (sines[2] - sines[0]), rel=0.01)


def true_area(shape):
    outline = shapely.orient_polygons(shapely.segmentize(shape, 0.02))
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]


def true_share(shape, other):
    common = shape.intersection(other)
    return common.area and 100 * true_area(common) / min(true_area(shape), true_area(other))


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_settles_most_pairs_and_none_wrongly(seed):
    random = np.random.default_rng(seed)
    latitude, percent = [(0, 5), (70, 5), (-84, 30), (45, 1)][seed]

    def blob():
        turns = np.sort(random.uniform(0, 2 * np.pi, random.choice([4, 30, 300])))
        radii = random.uniform(0.1, 0.8) * random.uniform(0.8, 1, len(turns))
        points = np.c_[radii * np.cos(turns), radii * np.sin(turns)] + random.uniform(-1, 1, 2)
        # Rounding makes shared and upright edges.
        points = np.round(points + np.array([0, latitude]), random.choice([1, 6]))
        return shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)

    shapes = [[blob(), blob() - blob(), blob() | blob()][at % 3] for at in range(45)]
    shapes = [shape for shape in shapes if shape.area]
    regions, surfaces = shapes[:30], shapes[25:]
    doubts = meetings = 0
    sorted_out = OverlapScreen(regions, percent).sort(surfaces)
    for surface, (sure, doubtful) in zip(surfaces, sorted_out, strict=True):
        shares = np.array([true_share(surface, region) for region in regions])
        assert set(sure) <= set(np.flatnonzero(shares >= percent)) <= {*sure, *doubtful}
        doubts, meetings = doubts + len(doubtful), meetings + np.count_nonzero(shares)
    assert doubts < meetings / 8


def test_a_scheme_for_the_owner_the_reader_and_a_read_only_session(cluster, store):
    load_boxes(store, "ZONE", {"A": (10, 60, 11, 61), "B": (0, 0, 1, 1)})
    sql(store, "UPDATE cap.boundary SET name = 'Zone ' || code")
    nowhere = area(geocode=("ZONE", "X"))
    store.ingest(
        alert("a", info(event="Wind", onset=hour(15))),
        alert("secret", info(event="Flood", expires=hour(60)), scope="Private", addresses="x"),
        alert("lost", *(info(language=tag, area=[nowhere, nowhere]) for tag in ("en", "nb"))),
        alert("half", info(event="Fog", area=area(geocode=[("ZONE", "A"), ("ZONE", "X")]))),
        cancel("end", ref("half")),
    )
    read_only = capstore.connect(store.url + "&options=-c%20default_transaction_read_only%3Don")
    found = read_only.stats(by="region")
    assert (found.unplaced, found.partly_placed) == (2, 1)
    assert [(item.group, item.name, *figures(item)) for item in found] == [
        ({"region": "A"}, "Zone A", 3, 3, 75, 48, 3, timedelta()),
        ({"region": "B"}, "Zone B", 0, 0, 0, 0, 0, None),
    ]
    assert [item.group for item in store.stats(Filters(hazard="wind"), by="hazard,region")] == [
        {"hazard": "wind", "region": "A"},
        {"hazard": None, "region": "B"},
    ]
    heard = {}
    store.stats(by="region", on_progress=lambda unit, *counts: heard.update({unit: counts}))
    assert heard == {"alerts": (5, 5), "chains": (4, 4), "shapes": (2, 2), "regions": (2, 2)}
    store.grant_reader("stats_reader")
    cluster.admin("ALTER ROLE stats_reader LOGIN")
    reader = SimpleNamespace(url=store.url.replace("//capstore@", "//stats_reader@"))
    for who, filters, options in [
        (store, {}, ""),
        (reader, {"scope": "Public"}, ""),
        (store, {"hazard": "wind,fog"}, ", hazard => 'Wind, fog'"),
        (store, {"level": "yellow"}, ", level => 'yellow'"),
        (store, {"min_level": "red"}, ", min_level => 'red'"),
        (store, {"sender": "other"}, ", sender => 'other'"),
        (store, {"timezone": "+12:00"}, ", timezone => '+12:00'"),
        (store, {"timezone": "+13:00", "until": hour(36)}, None),
        (store, {"since": hour(24), "until": hour(40)}, None),
    ]:
        options = options or "".join(
            f", {key} => '{value}'" for key, value in filters.items() if key != "scope"
        )
        rows = sql(who, f"SELECT * FROM cap.scheme_stats('zone'{options})")
        expected = store.stats(Filters(**filters), regions="zone")
        assert [row[2:-1] for row in rows] == list(map(figures, expected)), filters
    assert in_sql(reader, Point(10.5, 60.5))[0] == 2
    assert one(reader, "SELECT max(cap.overlap(geom, 'POINT(10.5 60.5)')) FROM cap.alert_area")
    for wrong in "'none'", "'zone', hazard => 'gale'", "'zone', min_overlap => 101":
        with pytest.raises(psycopg.errors.InvalidParameterValue):
            sql(reader, f"SELECT * FROM cap.scheme_stats({wrong})")

    result = cli("stats", "--regions", "zone", "--json", db=store)
    assert "Not counted: 2 areas with no place" in result.stderr
    assert json.loads(result.stdout)[1] == {"region": "B", "name": "Zone B"} | dict.fromkeys(
        ["alerts", "chains", "hours", "hours_covered", "days_covered"], 0
    ) | {"lead_hours": None}


def test_a_scheme_has_its_present_outlines_and_the_codes_that_stand_for_others(store):
    for day, west in ("2020-01-01", 0), ("2021-01-01", 2), ("2098-01-01", 4):
        boxes = {"A": (west, 0, west + 1, 1), "B": (8, 0, 9, 1)}
        load_boxes(store, "ZONE", boxes, valid_from=day)
    members = "('STATE', 'S', 'ZONE', 'A'), ('STATE', 'S', 'ZONE', 'B')"
    sql(store, f"INSERT INTO cap.code_alias VALUES {members}")
    sql(store, "INSERT INTO cap.scheme_alias VALUES ('OTHER', 'ZONE')")

    def outlines(scheme):
        return {
            region.code: region.outline.bounds for region in store.stats(regions=scheme).regions
        }

    assert outlines("zone") == outlines("other") == {"A": (2, 0, 3, 1), "B": (8, 0, 9, 1)}
    assert outlines("state") == {"S": (2, 0, 9, 1)}
    with pytest.raises(UsageError, match="Loaded schemes: STATE, ZONE"):
        store.stats(by="region")


def test_the_cookbook_gives_the_numbers_of_stats(store, tmp_path):
    store.ingest(SAMPLES)
    store.load_geocodes(SAMPLES.parent / "boundaries.geojson", scheme="SAMPLE", code_field="code")
    recipes = [text for *_, kind, text in blocks(ROOT / "docs/cookbook.md") if kind == "sql"]
    sql(store, recipes[0])

    def recipe(words):
        (text,) = [text for text in recipes if words in text]
        return sorted(sql(store, text))

    def stats(table, **filters):
        shapes = dict(sql(store, f"SELECT name, geom FROM {table}"))
        path = regions_file(tmp_path, {key: shapely.from_wkb(x) for key, x in shapes.items()})
        return sorted(store.stats(Filters(**filters), regions=path), key=lambda item: item.name)

    winter = stats("region", since="2025-12-01", until="2026-03-01", timezone="Europe/Oslo")
    assert recipe("FROM region r, cap.region_stats") == [
        (x.name, x.chains, round(x.hours_covered), x.days_covered, x.lead_time) for x in winter
    ]
    assert len(recipe("cap.overlap")) == winter[0].alerts
    floods = stats("facility", hazard="flood", min_level="orange", until="2026-03-01")
    assert recipe("f, cap.region_stats") == [(x.name, x.days_covered) for x in floods]
    zones = store.stats(Filters(until="2026-03-01"), regions="SAMPLE")
    assert recipe("scheme_stats") == [(x.group["region"], x.name, x.days_covered) for x in zones]
    new = store.stats(Filters(status="Actual", msg_type="Alert"), by="month,severity")
    assert recipe("AS month") == sorted((*x.group.values(), x.alerts) for x in new if x.alerts)
    assert recipe("percentile_cont") == [(store.stats()[0].lead_time,)]


def test_the_rows_of_a_file_are_told_apart(store, tmp_path):
    def regions(text, **options):
        (path := tmp_path / "sites.csv").write_text(text)
        found = store.stats(regions=path, **options).regions
        return [(region.code, region.name, region.namesakes) for region in found]

    rows = "name,state,{},lat,lon\nLake,N,01,1,1\nLake,S,02,2,2\nHill,S,03,3,3\n"
    coded = [("01", "Lake", 1), ("02", "Lake", 1), ("03", "Hill", 1)]
    assert regions(rows.format("code")) == regions(rows.format("x1"), regions_field="X1") == coded
    assert regions(rows.format("x1")) == [("Lake", "Lake", 2), ("Hill", "Hill", 1)]
    assert regions(rows.format("code"), regions_field="state") == [("N", "Lake", 1), ("S", "S", 1)]
    for options, words in [
        ({"regions_field": "nam"}, "has no field"),
        ({"min_overlap": -1}, "percentage"),
        ({"output": tmp_path / "out.txt"}, "ends in .gpkg"),
    ]:
        with pytest.raises(UsageError, match=words):
            regions(rows, **options)
    with pytest.raises(UsageError, match=r"sites\.csv, row 3"):
        regions("name,lat,lon\nA,1,1\nB,,\n")
    for options, words in [
        ({"by": "region"}, "needs --regions"),
        ({"regions": "SAME"}, "no file and no loaded scheme"),
        ({"regions": "absent.gpkg"}, "no such file"),
        ({"output": tmp_path / "out.gpkg"}, "needs --by region"),
    ]:
        with pytest.raises(UsageError, match=words):
            store.stats(**options)


def test_files_hold_the_rows_and_names_stay_text(store, tmp_path):
    store.ingest(alert("a"))
    name = "=" + NASTY
    shapes = {name: box(10, 60, 11, 61), "Road": LineString([(0, 0), (1, 1)]), "Site": Point(0, 0)}
    for kind in "gpkg", "geojson", "xlsx", "csv":
        store.stats(regions=regions_file(tmp_path, shapes), output=tmp_path / f"out.{kind}")
    row = (name, name, 1, 1, 24, 24, 2, 0)
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert (list(sheet.values)[1], sheet["A2"].data_type) == (row, "s")
    with open(tmp_path / "out.csv", encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["name"] == "'" + name
    text = (tmp_path / "out.geojson").read_text()
    first = json.loads(text)["features"][0]
    assert "<" not in text
    assert tuple(first["properties"].values()) == row
    assert shapely.geometry.shape(first["geometry"]).equals(shapes[name])
    layers = {"regions": row[:-1], "region_lines": ("Road", "Road", *[0] * 5)}
    for layer, expected in (layers | {"region_points": ("Site", "Site", *[0] * 5)}).items():
        *_, (shape,), columns = pyogrio.raw.read(tmp_path / "out.gpkg", layer=layer)
        assert tuple(value for (value,) in columns[:-1]) == expected
        assert np.isnan(columns[-1][0]) == (layer != "regions")
        assert shapely.from_wkb(shape).equals(shapes[expected[0]])


@pytest.mark.parametrize("values", [[], [0], [1], [7, 7], range(400), [1, 2, 3, 9000]], ids=str)
def test_each_value_has_one_class(values):
    found = classes(values)
    assert all(sum(low <= value <= high for low, high, _ in found) == 1 for value in values)
    assert len({colour for *_, colour in found}) == len(found)


_PLACES = {
    "Oslo": box(10.5, 59.8, 10.95, 60.1),
    "West": shapely.Polygon([(4.5, 59), (7, 59.4), (8.2, 61.6), (4.6, 62.2)]),
    "Trøndelag": Point(11, 63.6).buffer(1.1, 40),
    "Finnmark": shapely.Polygon([(22, 68.6), (31, 69.5), (30, 71.2), (21.5, 70.7)]),
    "Svalbard": box(10, 76.5, 28, 80.5),
    "Bergen": Point(5.32, 60.39),
    "Sahara": box(0, 20, 5, 25),
}


@pytest.fixture(scope="module")
def norway_by_region():
    def counts(text, region):
        shape = shapely.Polygon([pair.split(",")[::-1] for pair in text.split()])
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        return true_share(shape, region) >= 5 if region.area else shape.intersects(region)

    polygons = {row.polygon for row in norway.rows()} - {None}
    own = {name: {x for x in polygons if counts(x, shape)} for name, shape in _PLACES.items()}
    return {name: [row for row in norway.rows() if row.polygon in own[name]] for name in own}


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/St_Johns"])
@pytest.mark.parametrize(
    "span",
    # All of it; and weeks in which both zones change their clocks.
    [("2000-01-01", "2030-01-01"), ("2022-03-10", "2022-04-01"), ("2021-10-29", "2021-11-10")],
)
def test_norway_agrees_with_a_calculation_that_uses_no_database(
    met, norway_by_region, tmp_path, zone, span
):
    clocks = ZoneInfo(zone)
    since, until = (datetime.fromisoformat(x).replace(tzinfo=clocks).astimezone(UTC) for x in span)
    expected = {}
    for name, rows in norway_by_region.items():
        sent = [row for row in rows if since <= row.sent < until]
        cut = {(max(x.period[0], since), min(x.period[1], until)) for x in rows if x.period}
        days = set()
        for start, end in cut:
            while start < end:
                days |= {x.astimezone(clocks).date() for x in (start, end - timedelta(seconds=1))}
                start += timedelta(hours=6)
        leads = [norway.lead_times().get(chain) for chain in {row.chain for row in sent}]
        leads = [lead for lead in leads if lead is not None]
        lead = statistics.median(leads) if leads else None
        expected[name] = (*norway.figures(sent), norway.united_hours(cut), len(days), lead)
    assert expected["West"][3] > 24
    filters = Filters(since=span[0], until=span[1], timezone=zone)
    found = met.stats(filters, regions=regions_file(tmp_path, _PLACES))
    assert expected == {item.name: figures(item) for item in found}
    options = {"since": since, "until": until, "timezone": zone}
    assert {name: in_sql(met, shape, **options) for name, shape in _PLACES.items()} == {
        item.name: figures(item) for item in found
    }
