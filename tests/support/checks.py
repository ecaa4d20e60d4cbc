"""Ways to look at what capstore did."""

import io
import json
import os
import pty
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import psycopg
import shapely
from lxml import etree

import capstore
from tests.support.alerts import NAMESPACES, hour
from tests.support.places import SHARED

CAPSTORE = [sys.executable, "-m", "capstore"]
NOON = "2022-02-19T13:00:00+00:00"
VIEWS = {
    "alert_area": "Multi Polygon",
    "active_area": "Multi Polygon",
    "current_area": "Multi Polygon",
    "current_point": "Multi Point",
    "alert_point": "Multi Point",
    "active_point": "Multi Point",
    "event_point": "Point",
    "event_line": "Multi Line String",
    "event_area": "Multi Polygon",
}
_REQUIRED = {"identifier", "sender", "event", "areaDesc", "resourceDesc", "valueName", "value"}


def sql(store, query, *params):
    with psycopg.connect(store.url, autocommit=True, options="-c TimeZone=UTC") as connection:
        cursor = connection.execute(query, params or None)
        return cursor.fetchall() if cursor.description else None


def column(store, query, *params):
    return [row[0] for row in sql(store, query, *params)]


def one(store, query, *params):
    (value,) = column(store, query, *params)
    return value


def found(store, **filters):
    return sorted(item.identifier for item in store.query(capstore.Filters(**filters)))


def state(store, identifier, at):
    """At an hour of the made-up alerts' day."""
    filters = capstore.Filters(identifier=identifier, state="all", status="all", at=hour(at))
    (summary,) = store.query(filters)
    return summary.state


def load_boxes(store, scheme, boxes, **options):
    """Boundaries from a box for each code."""
    features = [
        {"properties": {"code": code}, "geometry": shapely.box(*box).__geo_interface__}
        for code, box in boxes.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "boxes.geojson")).write_text(json.dumps({"features": features}))
        return store.load_geocodes(path, scheme=scheme, code_field="code", **options)


def derived(store):
    """All that is derived, by identity and not by id."""
    alerts = (
        "(SELECT *, concat_ws(',', sender_identifier, identifier, sent) AS name FROM cap.cap_alert)"
    )
    return [
        sorted(sql(store, query), key=repr)
        for query in (
            f"""SELECT name, info_id, area_id, starts_at, ends_at, end_state, period_conventions,
                placed_by, place_conventions, place_reason, redrawn, digest, f.bbox,
                partly_placed, hazards, level, hazard_conventions
            FROM cap.feature f JOIN {alerts} a USING (cap_alert_id)
            LEFT JOIN cap.footprint USING (footprint_id)""",
            f"""SELECT a.name, reference_text, is_exact, target.name
            FROM cap.reference r JOIN {alerts} a USING (cap_alert_id)
            LEFT JOIN {alerts} target ON target.cap_alert_id = r.refer_to_cap_alert_id""",
            f"""SELECT name, info_id, parameter_id, kind, geom
            FROM cap.event_location JOIN {alerts} a USING (cap_alert_id)""",
            f"""SELECT a.name, head.name, own_scope.name
            FROM cap_internal.chain_member m LEFT JOIN {alerts} a USING (cap_alert_id)
            LEFT JOIN {alerts} head ON head.cap_alert_id = m.chain_id
            LEFT JOIN {alerts} own_scope ON own_scope.cap_alert_id = m.scope_chain_id""",
        )
    ]


def at_point(store, lon, lat, at=NOON):
    return sorted(column(store, "SELECT identifier FROM cap.alerts_at(%s, %s, %s)", lon, lat, at))


def cli(*arguments, db=None, code=0, env=None, **options):
    """Run the real command. No run may end in a traceback."""
    where = ["--db", getattr(db, "url", db)] if db else []
    result = subprocess.run(
        [*CAPSTORE, *where, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == code, result.stderr
    return result


def on_terminal(*arguments, db, typed="", columns=80):
    """The exit code, and all that the terminal showed."""
    ours, theirs = pty.openpty()
    os.write(ours, typed.encode())
    env = os.environ | {"TERM": "xterm", "COLUMNS": str(columns)}
    command = [*CAPSTORE, "--db", db.url, *map(str, arguments)]
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=env)
    os.close(theirs)
    shown = b""
    # Linux reports the closing of the other end as an error.
    with suppress(OSError):
        while chunk := os.read(ours, 65536):
            shown += chunk
    os.close(ours)
    return process.wait(), shown.decode().replace("\r\n", "\n")


def exported(store, format, filters=None, **options):
    output = io.BytesIO()
    store.export(format, output, capstore.Filters(**filters or {}), **options)
    return output.getvalue()


def cap_files(store, filters=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        store.export(
            "cap", folder, capstore.Filters(**{"scope": "all"} | (filters or {})), **options
        )
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def codes(data, **options):
    return [item.code for result in capstore.validate(data, **options) for item in result.findings]


def outline(xml):
    """A message element by element, less what regeneration is allowed to leave out."""

    def walk(element):
        children = [
            walk(child)
            for child in element
            if "xmldsig" not in child.tag and not child.tag.endswith("}password")
        ]
        children = [child for child in children if child]
        text = "" if len(element) else (element.text or "").strip(" \t\r\n")
        if children or text or etree.QName(element).localname in _REQUIRED:
            return element.tag, text, tuple(children)
        return None

    parser = etree.XMLParser(remove_comments=True, remove_pis=True, huge_tree=True)
    return walk(etree.fromstring(xml, parser))


@cache
def schema(path):
    return etree.XMLSchema(etree.parse(SHARED / "schemas" / path))


def xsd_errors(xml):
    """The official XSD's complaints. CAP 0.9 has none."""
    root = etree.fromstring(xml)
    version = {value: key for key, value in NAMESPACES.items()}.get(
        etree.QName(root).namespace, "1.2"
    )
    if version == "0.9" or root.tag.endswith("/0.9}alert"):
        return []
    official = schema(f"cap/CAP-v{version}.xsd")
    return [] if official.validate(root) else [error.message for error in official.error_log]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result
