"""A watch's places: those of its file, and the last good ones where the file has gone wrong."""

import shapely
from shapely.geometry.base import BaseGeometry as Geometry

from capstore.db.connection import Connection
from capstore.geo.named import PlacesReading, read_places_leniently
from capstore.query.filters import Filters
from capstore.query.place import reading_options

_STORED = "SELECT place, outline FROM cap.watched_place WHERE name = %s ORDER BY place"
_FORGET = "DELETE FROM cap.watched_place WHERE name = %s AND place = ANY (%s)"
_ADD = "COPY cap.watched_place (name, place, outline) FROM STDIN (FORMAT binary)"


def read(filters: Filters) -> PlacesReading | None:
    """The same object for as long as the file is unchanged. None if there is no file."""
    if filters.intersects is None:
        return None
    return read_places_leniently(filters.intersects, *reading_options(filters))


def with_last_good(
    connection: Connection, watch: str, reading: PlacesReading
) -> dict[str, Geometry]:
    """The places to watch, which are stored for the next time that the file is bad.

    A bad row may have lost its name, so no place is let go until the whole file reads well.
    """
    stored: dict[str, bytes] = dict(connection.execute(_STORED, [watch], binary=True).fetchall())
    places = dict(reading.places)
    if not reading.is_whole:
        for name in [x for x in stored if x not in places or x in reading.bad_names]:
            places[name] = shapely.from_wkb(stored[name])
    outlines = dict(zip(places, shapely.to_wkb(list(places.values())), strict=True))
    with connection.transaction():
        outdated = [name for name in stored if outlines.get(name) != stored[name]]
        connection.execute(_FORGET, [watch, outdated])
        with connection.cursor().copy(_ADD) as copy:
            copy.set_types(["text", "text", "bytea"])
            for name, outline in outlines.items():
                if stored.get(name) != outline:
                    copy.write_row((watch, name, outline))
    return places
