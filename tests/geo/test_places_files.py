"""The forms of a file of places, and what becomes of a bad one. All are made up."""

import gzip
import io
import json
import os
import random
import zipfile

import openpyxl
import pytest
import shapely
import xlsxwriter

import capstore
from capstore.common import limits
from capstore.geo import buffers, named, shapes
from capstore.geo.named import read_places, read_places_leniently
from capstore.geo.vectors import read_features

MILL, QUAY = shapely.Point(10.5, 60.25), shapely.Point(15, 65)
KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document xsi:schemaLocation="undeclared">
<Folder><name>Inland</name><Placemark><name>Mølle</name>
  <Point><coordinates> 10.5, 60.25,0 </coordinates></Point></Placemark></Folder>
<Folder><name>Coast</name><Placemark><name>Quay</name>
  <ExtendedData><Data name="code"><value>Q1</value></Data></ExtendedData>
  <MultiGeometry><Polygon>
    <outerBoundaryIs><LinearRing><coordinates>14,64 18,64 18,66 14,66</coordinates></LinearRing>
    </outerBoundaryIs><innerBoundaryIs><LinearRing>
    <coordinates>16,65 17,65 17,65.5 16,65</coordinates></LinearRing></innerBoundaryIs>
  </Polygon></MultiGeometry></Placemark></Folder>
</Document></kml>"""
GPX = """<gpx xmlns="http://www.topografix.com/GPX/1/1">
<wpt lat="60.25" lon="10.5"><name>Mølle</name></wpt>
<trk><name>Quay</name><trkseg><trkpt lat="64" lon="15"/><trkpt lat="66" lon="15"/></trkseg></trk>
</gpx>"""
ROWS = [["Our sites"], [], ["Name", None, "Lat", "Lon"], ["Mølle", None, 60.25, "10,5"]]
ROWS += [["Quay", "x", 65, 15]]


@pytest.fixture(autouse=True)
def no_settling(monkeypatch):
    monkeypatch.setattr(named, "_SETTLE_SECONDS", 0)


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def workbook(sheets, **options):
    with xlsxwriter.Workbook(data := io.BytesIO(), options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return data.getvalue()


def by_openpyxl():
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def geojson(**shapes):
    features = [{"properties": {"name": name}, "geometry": x} for name, x in shapes.items()]
    return json.dumps({"type": "FeatureCollection", "features": features})


def saved(tmp_path, data, name="places"):
    (path := tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return path


LINK = "<kml><NetworkLink><Link><href>files/a.kml</href></Link></NetworkLink></kml>"
FORMS = {
    "kml": KML,
    "kml in utf-16": KML.encode("utf-16"),
    "kml in cp1252": KML.encode("cp1252"),
    "kml.gz": gzip.compress(KML.encode()),
    "kmz": zipped({"doc.kml": KML, "files/icon.png": "x"}),
    "kmz of several": zipped({"doc.kml": LINK, "files/a.kml": KML}),
    "gpx": GPX,
    "xlsx": workbook({"Notes": [["Ask at the desk"]], "Sites": ROWS}),
    "xlsx with inline strings": workbook({"Sites": ROWS}, constant_memory=True),
    "xlsx by openpyxl": by_openpyxl(),
    "wkt": 'WKT,name\nPOINT Z (10.5 60.25 3),Mølle\n"LINESTRING (15 64, 15 66)",Quay\n',
    "wkt with semicolons": "name;geom\nMølle;Point(10.5 60.25)\nQuay;MULTIPOINT(15 65,1 1)\n",
    "a note of two lines": 'name,lat,lon,note\nMølle,60.25,10.5,"a,\nb" \nQuay,65,15,5" pipe\n',
    "geojson": geojson(Mølle=MILL.__geo_interface__, Quay=QUAY.__geo_interface__),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_every_place(tmp_path, form):
    path = saved(tmp_path, FORMS[form])
    assert [read_places(path, 0).touching([x]) for x in (MILL, QUAY)] == [("Mølle",), ("Quay",)]
    reading = read_places_leniently(path)
    assert (list(reading.places), reading.problems) == (["Mølle", "Quay"], [])
    assert reading.is_whole and reading.places["Mølle"] == MILL


def test_kml_gives_fields_and_holes_for_boundaries(tmp_path):
    ((fields, shape),) = read_features(saved(tmp_path, KML), layer="Coast")
    assert (fields, shape.area) == ({"name": "Quay", "code": "Q1"}, 8 - 0.25)


@pytest.mark.parametrize(
    ("data", "layer"),
    [(KML, "Coast"), (GPX, "tracks"), (workbook({"A": ROWS[:4], "B": ROWS[2::2]}), "B")],
    ids=["kml", "gpx", "xlsx"],
)
def test_a_layer_is_chosen_by_name(tmp_path, data, layer):
    path = saved(tmp_path, data)
    assert list(read_places_leniently(path, layer=layer).places) == ["Quay"]
    with pytest.raises(capstore.UsageError, match=r"places has no \w+ Other"):
        read_places(path, 0, layer="Other")


def test_two_sheets_of_places_are_not_guessed_between(tmp_path):
    with pytest.raises(capstore.UsageError, match="Choose with --places-layer: A, B"):
        read_places(saved(tmp_path, workbook({"A": ROWS, "B": ROWS})), 0)


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("name,x,y\nQuay,500000,7208454.58", "EPSG:25833"),
        ("name;Øst;Nord;lat;lon\nQuay;500 000,0;7.208.454,58;1;1", "25833"),
        ('name,Easting (m),Northing (m)\nQuay,"500,000.0","7,208,454.58"', "epsg:25833"),
        ("name,wkt\nQuay,SRID=25833;POINT(500000 7208454.58)", None),
        (geojson(Quay={"type": "Point", "coordinates": [500000, 7208454.58]}), "EPSG:25833"),
    ],
)
def test_a_crs(tmp_path, text, crs):
    assert (
        read_places_leniently(saved(tmp_path, text), crs=crs).places["Quay"].distance(QUAY) < 1e-5
    )


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ("15,65", "seems to be in degrees"),
        ("7208454,500000", "swapped"),
        ("500.000,7208454", "thousands or decimals"),
        ("nan,7208454", "is no easting"),
    ],
)
def test_what_does_not_fit_the_crs_is_not_misplaced(tmp_path, row, says):
    with pytest.raises(capstore.InputError, match=f"row 2 .*{says}"):
        read_places(saved(tmp_path, f"name,x,y\nQuay,{row}"), 0, crs="EPSG:25833")


BAD_ROWS = {
    "row 2 .*never closed": 'name,lat,lon\n"Bad,1,2\nA,3,4\n"B",5,6\n',
    "row 2 .* quote": 'name,lat,lon\n"Bad,1,2\nA,3,4\nB,5,6\n',
    "row 2 .* quote ": 'name,lat,lon,note\nBad,1,2,"big\nA,3,4,\nB,5,6,pipe 5"\n',
    "row 3 .*no coordinates": "name,lat,lon\nA,3,4\nBad,,\nB,5,6\n",
    "row 4 .*is no longitude": "name,lat,lon\nA,3,4\nB,5,6\nBad,7",
    "row 2 .*is no WKT": "name,wkt\nBad,POINT(1)\nA,POINT(4 3)\nB,POINT(6 5)",
    "row 2 .*no geometry": "name,wkt\nBad,POINT EMPTY\nA,POINT(4 3)\nB,POINT(6 5)",
    "sheet 'S', row 4 .*#N/A": workbook(
        {"S": [["name", "lat", "lon"], ["A", 3, 4], [], ["Bad", "#N/A", 1], ["B", 5, 6]]}
    ),
    "feature 2 .*no geometry": geojson(
        A=MILL.__geo_interface__, Bad=None, B=QUAY.__geo_interface__
    ),
    "the waypoint at line 2 .*can't be read": '<gpx><wpt lat="3" lon="4"><name>A</name></wpt>\n'
    '<wpt lat="3"><name>Bad</name></wpt><wpt lat="5" lon="6"><name>B</name></wpt></gpx>',
    "the placemark at line 12 .*no geometry": KML.replace("Mølle", "A")
    .replace("Quay", "B")
    .replace("</Document>", "<Placemark><name>Bad</name></Placemark></Document>"),
}


@pytest.mark.parametrize("says", BAD_ROWS)
def test_a_bad_row_stops_a_query_and_is_skipped_by_a_watch(tmp_path, says):
    path = saved(tmp_path, BAD_ROWS[says])
    with pytest.raises(capstore.InputError, match=f"places, {says}") as caught:
        read_places(path, 0)
    reading = read_places_leniently(path)
    assert (list(reading.places), reading.bad_names) == (["A", "B"], {"Bad"})
    assert (reading.problems, reading.is_whole) == ([str(caught.value)], False)


@pytest.mark.parametrize(
    ("data", "says"),
    [
        ("", "is empty"),
        ("name,lat,lon\n", "has no geometry"),
        (KML[: KML.index("<Folder><name>Coast")], "cut off"),
        (FORMS["xlsx"][:900], "cut off"),
        (FORMS["geojson"][:-9], "cut off"),
        (LINK, "not fetched"),
        (b"\xd0\xcf\x11\xe0", "Save it as plain .xlsx"),
        ("name,wkt\na," + "GEOMETRYCOLLECTION(" * 100_000, "is no WKT"),
    ],
    ids=range(8),
)
def test_a_file_that_gives_nothing_says_why(tmp_path, data, says):
    reading = read_places_leniently(saved(tmp_path, data))
    assert not reading.places and not reading.is_whole and says in reading.problems[0]


def test_a_missing_file_and_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "no such file" in read_places_leniently(tmp_path / "gone").problems[0]
    assert "not a regular file" in read_places_leniently(tmp_path / "pipe").problems[0]


def test_entities_are_not_expanded(tmp_path):
    other = saved(tmp_path, "words of another file", "other.txt")
    doctype = f'<!DOCTYPE gpx [<!ENTITY x SYSTEM "{other.as_uri()}">]>'
    with pytest.raises(capstore.InputError, match="uses XML entities"):
        read_places(saved(tmp_path, doctype + GPX.replace("Quay", "&x;")), 0)


@pytest.mark.parametrize("pack", [lambda x: zipped({"doc.kml": x}), gzip.compress])
def test_unpacking_has_a_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "EXPANSION_BYTES", limits.MB)
    with pytest.raises(capstore.InputError, match="unpacks to over 1 MB"):
        read_places(saved(tmp_path, pack(KML.encode() + b" " * 2 * limits.MB)), 0)


def test_no_damage_makes_a_watch_raise(tmp_path):
    chance = random.Random(21)
    for number in range(600):
        data = chance.choice(list(FORMS.values()))
        data = bytearray(data.encode() if isinstance(data, str) else data)
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.choice(b'",<>9e-\0\n\xff')
        data = data[: chance.choice([None, chance.randrange(len(data))])]
        reading = read_places_leniently(saved(tmp_path, bytes(data), str(number)), number % 2)
        assert reading.places if reading.is_whole else reading.problems
        assert all(shape.is_valid and not shape.is_empty for shape in reading.places.values())


def test_names_outlast_a_sort_and_a_shared_name_loses_nothing(tmp_path):
    rows = ["Depot,60.25,10.5", ",-1.5,2", "Depot,65,15"]
    for number, order in enumerate((rows, rows[::-1], ["Depot,0,0", *rows])):
        text = "\n".join(["name,lat,lon", *order])
        reading = read_places_leniently(saved(tmp_path, text, str(number)))
        assert set(reading.places) == {"Depot", "1.5000°S 2.0000°E"}
        assert reading.is_whole and reading.places["Depot"].covers(MILL | QUAY)
        assert "both named 'Depot'" in reading.problems[0]


def test_a_file_is_read_again_only_when_it_has_changed(tmp_path):
    path = saved(tmp_path, "name,lat,lon\nA,1,2")
    assert read_places_leniently(path) is read_places_leniently(path)
    # As `cp -p` or rsync leaves it: another file of the same size and time.
    other = saved(tmp_path, "name,lat,lon\nB,1,2", "other")
    os.utime(other, ns=(0, path.stat().st_mtime_ns))
    other.replace(path)
    assert list(read_places_leniently(path).places) == ["B"]


def test_a_file_that_is_being_written_is_waited_for(tmp_path, monkeypatch):
    path = saved(tmp_path, "name,lat,lon\nA,60.25,1")
    rest = ["0.5\n"]

    def write_more(_seconds):
        with path.open("a") as file:
            file.write(rest.pop() if rest else "")

    monkeypatch.setattr(named, "_SETTLE_SECONDS", 60)
    monkeypatch.setattr(named.time, "sleep", write_more)
    assert read_places_leniently(path).places == {"A": MILL}


def test_shapes_past_180_and_with_no_area_are_kept(tmp_path):
    text = "name;wkt\nIsle;POINT(190 5)\nCable;LINESTRING(179 0,-179 0)\n"
    places = read_places(saved(tmp_path, text + "Flat;POLYGON((1 1,2 2,3 3,1 1))"), 0)
    hits = [places.touching([shapely.Point(x)]) for x in ((-170, 5), (179.5, 0), (0, 0), (2, 2))]
    assert hits == [("Isle",), ("Cable",), (), ("Flat",)]


@pytest.mark.parametrize("kilometres", [0.5, 100, 900])
def test_circles_made_together_are_those_made_singly(kilometres):
    chance = random.Random(5)
    points = [(chance.uniform(-180, 180), chance.uniform(-90, 90)) for _ in range(60)]
    points += [(175, 75), (-179.99, 0)]
    found = buffers.widen([shapely.Point(x) for x in points], kilometres)
    for point, circle in zip(points, found, strict=True):
        assert (circle ^ shapes.disc(*point, kilometres)).area < circle.area * 0.002
