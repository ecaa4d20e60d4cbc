import json
import re
import resource
import subprocess
import zipfile

import pytest
from lxml import etree, html
from pyarrow import parquet

from tests.support import gis
from tests.support.alerts import NASTY, alert, info, nasty_alert, ref
from tests.support.checks import CAPSTORE, cap_files, cli, eventually, exported, sql

FORMATS = ["cap", "gml", "geojson", "kml", "gpkg", "rss", "atom", "site"]
FORMATS += ["csv", "xlsx", "shp", "parquet"]


def unpacked(path):
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return b"".join(map(archive.read, archive.namelist()))
    data = path.read_bytes()
    return repr(parquet.read_table(path).to_pylist()).encode() if data[:4] == b"PAR1" else data


def everything_in(folder):
    return b"".join(unpacked(path) for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("format", FORMATS)
def test_secrets_stay_out_of_default_exports(store, tmp_path, format):
    store.ingest(
        alert("open", version="1.0", password="hunter2", scope=None),
        alert("SECRET-1", scope="Private", msgType="Update", references=ref("open")),
        alert("SECRET-2", scope="Restricted"),
    )
    message = cli("export", format, "-o", tmp_path / "out", db=store).stderr
    assert "Left out 2 Restricted or Private alerts" in message
    assert b"open" in everything_in(tmp_path)
    assert not re.search(b"SECRET|hunter2", everything_in(tmp_path))
    cli("export", format, "--scope", "all", "-o", tmp_path / "out", db=store)
    assert b"SECRET" in everything_in(tmp_path) and b"hunter2" not in everything_in(tmp_path)


@pytest.mark.parametrize("format", ["gpkg", "shp", "xlsx"])
def test_a_private_alert_does_not_date_a_public_file(store, format):
    store.ingest(alert("open"))
    before = exported(store, format)
    store.ingest(alert("secret", scope="Private", sent="2023-04-05T06:07:08+00:00"))
    assert exported(store, format) == before


def test_a_password_leaves_only_as_the_original(store):
    store.ingest(alert(version="1.0", password="hunter2"))
    assert (
        "hunter2"
        not in cli("show", "a", db=store).stdout + cli("show", "a", "--json", db=store).stdout
    )
    assert b"hunter2" in b"".join(cap_files(store, original=True).values())


def assert_inert(markup):
    page = html.fromstring(markup)
    assert not page.xpath("//img | //*[@onerror] | //script[not(@src or @type='application/json')]")
    assert not [link for link in page.xpath("//@href") if "script:" in link.lower()]


def test_alert_text_stays_text_everywhere(store, tmp_path):
    store.ingest(nasty_alert())
    out = tmp_path / "a" / "b" / "out"
    for format in FORMATS:
        store.export(format, out / f"x.{format}")
    for dialect in "capgml-0.9", "gml3":
        store.export("gml", out / f"{dialect}-layer.gml", dialect=dialect)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert all(out in path.parents and re.fullmatch(r"[\w.-]+", path.name) for path in files)
    for path in files:
        if path.suffix in (".xml", ".gml", ".kml", ".rss", ".atom"):
            root = etree.parse(path).getroot()
            assert NASTY in root.itertext() and not list(root.iter("{*}script", "{*}img"))
        elif path.suffix == ".html":
            assert_inert(path.read_text())
            assert NASTY in html.parse(path).getroot().text_content()
    # These elements are HTML to their readers.
    for format, parent in ("rss", "item"), ("kml", "Placemark"):
        for element in (
            etree.parse(out / f"x.{format}")
            .find(f".//{{*}}{parent}")
            .iterchildren("{*}title", "{*}name", "{*}description")
        ):
            assert_inert(f"<div>{element.text}</div>")
    assert (
        json.loads((out / "x.geojson").read_text())["features"][0]["properties"]["headline"]
        == NASTY
    )
    assert gis.read(out / "x.gpkg", "areas")[3]["headline"][0] == NASTY


def test_a_control_character_from_sql_does_not_break_xml(store):
    store.ingest(alert())
    sql(store, "UPDATE cap.alert_info SET headline = E'a\\x01b'")
    for data in [
        *cap_files(store).values(),
        *(exported(store, name) for name in ("gml", "kml", "rss")),
    ]:
        assert "ab" in etree.fromstring(data).itertext()


@pytest.fixture(scope="module")
def large(cluster):
    store = cluster.store()
    store.ingest(
        *(alert(f"n{number}", *[info(description="x" * 2000)] * 4) for number in range(2500))
    )
    return store


@pytest.mark.parametrize("format", ["gml", "gpkg"])
def test_a_killed_export_leaves_the_old_file(large, tmp_path, format):
    path = tmp_path / f"layer.{format}"
    path.write_text("old")
    with subprocess.Popen([*CAPSTORE, "--db", large.url, "export", format, "-o", path]) as process:
        eventually(
            lambda: any(
                draft.stat().st_size
                for draft in tmp_path.glob(f".*/draft.{'part' if format == 'gml' else format}")
            )
        )
        process.kill()
    assert path.read_text() == "old"
    cli("export", format, "--limit", 1, "-o", path, db=large)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("format", ["gml", "geojson", "gpkg", "csv", "xlsx", "shp"])
def test_running_out_of_room_keeps_the_old_file(large, tmp_path, format):
    path = tmp_path / f"layer.{format}"
    path.write_text("old")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    result = cli("export", format, "-o", path, db=large, code=1, preexec_fn=little_room)
    assert f"Can't write {path}" in result.stderr and len(result.stderr.splitlines()) == 1
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_closed_pipe_is_no_error_to_report(large):
    for arguments in ["export", "gml"], ["query", "--format", "json"]:
        command = [*CAPSTORE, "--db", large.url, *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            process.stdout.read(10)
            process.stdout.close()
            assert process.stderr.read() == b""
