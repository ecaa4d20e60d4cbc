"""Made-up boundaries in their publishers' forms, and a mirror of them."""

import io
import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pyogrio
import shapely


def zipped_shapefile(name, rows, crs="EPSG:4269"):
    """Each row is a geometry and its fields."""
    with tempfile.TemporaryDirectory() as folder:
        fields = list(rows[0][1])
        columns = [np.array([row[field] for _, row in rows], dtype=object) for field in fields]
        shapes = shapely.to_wkb([shape for shape, _ in rows])
        path = Path(folder, f"{name}.shp")
        pyogrio.raw.write(path, shapes, columns, fields, crs=crs, geometry_type="MultiPolygon")
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for part in Path(folder).iterdir():
                archive.write(part, part.name)
    return packed.getvalue()


def feature(shape, fields):
    return {"type": "Feature", "properties": fields, "geometry": shape and shape.__geo_interface__}


def geojson(rows):
    features = [feature(*row) for row in rows]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def cell(lon, lat):
    return shapely.box(lon, lat, lon + 1, lat + 1)


def zone(code, shape):
    return shape, {"STATE": code[:2], "ZONE": code[3:], "NAME": f"Made-up zone {code}"}


def county(state, fips, shape):
    return shape, {"STATE": state, "COUNTYNAME": f"Made-up county {fips}", "FIPS": fips}


def sea(code, shape):
    return shape, {"ID": code, "NAME": f"Made-up waters {code}"}


def us_files(edition="16ap26", **rows):
    """By the start of each file's name: z_, fz, mz, oz and c_."""
    usual = {
        "z_": [zone(f"KSZ00{n}", cell(-100 + n, 38)) for n in range(1, 6)],
        "fz": [zone("KSZ001", cell(-99, 40))],
        "mz": [sea("GMZ001", cell(-90, 26))],
        "oz": [sea("ANZ800", cell(-65, 40))],
        "c_": [county("KS", "20001", shapely.box(-99, 36, -90, 42))],
    }
    return {
        f"{start}{edition}.zip": zipped_shapefile(f"{start}{edition}", found)
        for start, found in (usual | rows).items()
    }


def regions(*codes, shift=0):
    """Side by side from 10 E, at 50 N."""
    return [
        (cell(10 + n + shift, 50), {"code": code, "name": f"Made-up {code}", "type": "EMMA_ID"})
        for n, code in enumerate(codes)
    ]


REGIONS = "IE006", "HU001", "HU002", "CZ02101", "MK001", "MK002", "CZ010", "DE801"
ALIASES = b"""CODE,ALIAS_CODE,ALIAS_TYPE
IE006,EI07,FIPS
HU001,HU21,NUTS2
HU002,HU21,NUTS2
MK001,MK002,NUTS3
DE801,501000005,WARNCELLID
"""


def meteoalarm_files(edition="2026_11_13", rows=None, aliases=ALIASES):
    return {
        f"MeteoAlarm_Geocodes_{edition}.json": geojson(rows or regions(*REGIONS)),
        f"MeteoAlarm_Geocodes-Aliases_{edition}.csv": aliases,
    }


def dwd_files():
    layers = {
        "Kreise": 109162000,
        "Kueste": 501000005,
        "Binnenseen": 208438000,
        "Gemeinden": 809162000,
    }
    return {
        f"Warngebiete_{layer}.json": geojson([(cell(7 + n, 50), {"WARNCELLID": code})])
        for n, (layer, code) in enumerate(layers.items())
    }


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def routes(files):
    """As a web server shows a folder."""
    listing = "".join(f'<a href="{name}">{name}</a>\n' for name in files)
    return {"/": listing.encode()} | {f"/{name}": content for name, content in files.items()}


def from_shared(shared):
    """The real boundaries in ../shared, put back into their publishers' forms."""

    def read(scheme):
        with zipfile.ZipFile(shared / "geocodes" / f"{scheme}.zip") as archive:
            features = json.loads(archive.read(f"{scheme}.geojson"))["features"]
        found = ((x["properties"]["code"], shapely.geometry.shape(x["geometry"])) for x in features)
        return {code: shape for code, shape in found if "Polygon" in shape.geom_type}

    ugc, same = read("UGC"), read("SAME")
    # Neither set says which state has which number, but they draw the same counties.
    by_centre = {
        (code[3:], *np.round(x.bounds[:2], 1)): code[:2]
        for code, x in ugc.items()
        if code[2] == "C"
    }
    states = {}
    for code, shape in same.items():
        if state := by_centre.get((code[3:], *np.round(shape.bounds[:2], 1))):
            states.setdefault(code[1:3], state)
    waters = "AM AN GM LC LE LH LM LO LS PH PK PM PS PZ SL"
    zones = [zone(code, x) for code, x in ugc.items() if code[2] == "Z" and code[:2] not in waters]
    seas = [sea(code, x) for code, x in ugc.items() if code[:2] in waters]
    counties = [
        county(states[code[1:3]], code[1:], shape)
        for code, shape in same.items()
        if code[0] == "0" and code[1:3] in states and code[3:] != "000"
    ]
    aliases = (shared / "corpus/forms/meteoalarm/geocodes-aliases.csv").read_bytes()
    emma = [(shape, {"code": code}) for code, shape in read("EMMA_ID").items()]
    # The set of zones has forecast and fire zones in one, and coastal and offshore ones.
    return us_files(z_=zones, fz=zones, mz=seas[100:], oz=seas[:100], c_=counties) | (
        meteoalarm_files(rows=emma, aliases=aliases)
    )
