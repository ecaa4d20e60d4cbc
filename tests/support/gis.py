"""Reading layers as their consumers do."""

import re
import subprocess

import pyogrio
import shapely
from lxml import etree


def read(path, layer=None):
    """GDAL's description of a layer, with its feature ids, geometries and fields."""
    meta, ids, shapes, columns = pyogrio.raw.read(
        path, layer=layer, return_fids=True, datetime_as_string=True
    )
    return (
        meta,
        list(ids),
        list(shapely.from_wkb(shapes)),
        dict(zip(meta["fields"], columns, strict=True)),
    )


def ogrinfo(path):
    return subprocess.run(
        ["ogrinfo", "-ro", "-al", "-so", path], capture_output=True, text=True, check=True
    )


def own_schema(path):
    """The XSD beside a layer. The catalog in ../shared supplies the official GML schemas."""
    return etree.XMLSchema(etree.parse(path.with_suffix(".xsd")))


def parsed(path):
    return etree.parse(path, etree.XMLParser(huge_tree=True))


def ogr_ids(path):
    """The feature ids of the first layer, from the system's GDAL, which is older than pyogrio's."""
    command = ["ogrinfo", "-ro", "-al", "-q", "-geom=NO", "-fields=NO", path]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return re.findall(r"^OGRFeature\(\w+\):(\d+)", text.split("Layer name:")[1], re.MULTILINE)
