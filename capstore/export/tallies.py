"""The rows of `stats` as a file: a map of regions, or a spreadsheet."""

import codecs
import csv
import json
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from capstore.errors import UsageError
from capstore.export.cells import csv_text
from capstore.export.output import explained, writing
from capstore.query.stats import Tallies

_FIGURES = {
    "alerts": "integer",
    "chains": "integer",
    "hours": "real",
    "hours_covered": "real",
    "days_covered": "integer",
    "lead_hours": "real",
}
_MAPS = ("gpkg", "geojson")
# The name and geometry type of a GeoPackage's layers, by dimension.
_LAYERS = {
    2: ("regions", "MultiPolygon"),
    1: ("region_lines", "MultiLineString"),
    0: ("region_points", "MultiPoint"),
}
# An outline is repeated in each row of its region, so few are held at once.
_ROWS_PER_STEP = 2000
# Excel's limit, less the header.
_MOST_ROWS = 1_048_575


def columns(found: Tallies) -> dict[str, str]:
    """Each with its kind. A geocode's name comes last, where it moves no released column."""
    names = list(found.keys)
    if "region" in names:
        names.insert(names.index("region") + 1, "name")
    last = {"name": "text"} if "geocode" in names else {}
    return dict.fromkeys(names, "text") | _FIGURES | last


def records(found: Tallies) -> Iterator[dict[str, Any]]:
    names = list(columns(found))
    for item in found:
        lead = None if item.lead_time is None else round(item.lead_time.total_seconds() / 3600, 2)
        hours = round(item.hours, 2), round(item.hours_covered, 2)
        figures = item.alerts, item.chains, *hours, item.days_covered, lead
        values = {**item.group, "name": item.name, **dict(zip(_FIGURES, figures, strict=True))}
        yield {name: values[name] for name in names}


def checked_format(output: str | os.PathLike[str], keys: list[str]) -> str:
    """From the file's name. It is asked before the counting, which may take a while."""
    from capstore.export.run import check_library

    name = Path(output).suffix.lower().removeprefix(".")
    if name not in _WRITERS:
        raise UsageError("-o takes a name that ends in .gpkg, .geojson, .xlsx or .csv.")
    if name in _MAPS and "region" not in keys:
        raise UsageError(f"A .{name} file is a map, so it needs --by region. Or use .xlsx or .csv.")
    check_library(name)
    return name


def write(found: Tallies, output: str | os.PathLike[str]) -> None:
    with explained(output):
        _WRITERS[checked_format(output, list(found.keys))](found, output)


def _csv(found: Tallies, output: str | os.PathLike[str]) -> None:
    with writing(output) as file:
        # Without the byte order mark, Excel would not take the file for UTF-8.
        writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
        writer.writerow(columns(found))
        for record in records(found):
            writer.writerow(csv_text(x) if isinstance(x, str) else x for x in record.values())


def _xlsx(found: Tallies, output: str | os.PathLike[str]) -> None:
    from capstore.export import xlsx

    if len(found) > _MOST_ROWS:
        raise UsageError(f"{len(found):,} rows don't fit on a sheet. Use .csv, or fewer keys.")
    names = columns(found)
    with xlsx.workbook(output, datetime.now(UTC)) as book:
        sheet = book.add_worksheet("Statistics")
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for at, name in enumerate(names):
            sheet.set_column(at, at, 30 if name in ("name", "event", "sender", "source") else 17)
            sheet.write_string(0, at, name, bold)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(found), len(names) - 1)
        for line, record in enumerate(records(found), 1):
            for at, value in enumerate(record.values()):
                if isinstance(value, str):
                    xlsx.write_text(sheet, line, at, value, text)
                elif value is not None:
                    sheet.write_number(line, at, value)


def _geojson(found: Tallies, output: str | os.PathLike[str]) -> None:
    import shapely

    outlines = {region.code: region.outline for region in found.regions}
    with writing(output) as file:
        file.write(b'{"type":"FeatureCollection","name":"regions","features":[')
        for number, record in enumerate(records(found), 1):
            # Escaped, so that the file is inert even when pasted into a page.
            text = json.dumps(record, ensure_ascii=False).replace("<", "\\u003c")
            shape = shapely.to_geojson(shapely.orient_polygons(outlines[record["region"]]))
            feature = f'{{"type":"Feature","id":{number},"properties":{text},"geometry":{shape}}}'
            file.write(f"{',' * (number > 1)}\n{feature}".encode())
        file.write(b"\n]}\n")


def _gpkg(found: Tallies, output: str | os.PathLike[str]) -> None:
    import shapely

    from capstore.export import choropleth, gpkg, ogr
    from capstore.geo import globe

    changed, kinds = datetime.now(UTC), columns(found)
    classes = choropleth.classes(item.days_covered for item in found)
    styles = {}
    with gpkg.drafted_package(output) as draft:
        for dimension, (layer, kind) in _LAYERS.items():
            shapes = {
                region.code: getattr(shapely, kind)(parts).wkb
                for region in found.regions
                if (parts := globe.parts(region.outline, dimension))
            }
            rows = [record for record in records(found) if record["region"] in shapes]
            for start in range(0, len(rows), _ROWS_PER_STEP):
                step = rows[start : start + _ROWS_PER_STEP]
                ogr.write_table(
                    draft,
                    {name: ogr.column(kinds[name], [row[name] for row in step]) for name in kinds},
                    changed,
                    np.array([shapes[row["region"]] for row in step], dtype=object),
                    field_mask=[np.array([row[name] is None for row in step]) for name in kinds],
                    geometry_type=kind,
                    crs="EPSG:4326",
                    layer=layer,
                    append=start > 0,
                    **gpkg.OPTIONS,
                )
                styles[layer] = choropleth.qml(dimension, classes)
        gpkg.write_styles(draft, changed, "Days under warning", styles)


_WRITERS = {"gpkg": _gpkg, "geojson": _geojson, "xlsx": _xlsx, "csv": _csv}
