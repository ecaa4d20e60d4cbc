import base64
import bz2
import gzip
import io
import json
import lzma
import os
import tarfile
import zipfile
from xml.sax.saxutils import escape

import pytest

from capstore.cap import examine
from capstore.sources import streams
from capstore.sources.files import read_source
from capstore.sources.items import Document
from tests.support.alerts import DECLARATION, NAMESPACES, alert, element, info, text
from tests.support.checks import cli, found
from tests.support.server import atom

PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(**files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def both(template, make=element):
    return "".join(template.format(make(name, info(headline="Blåst"))) for name in "ab")


def with_prefix(*args):
    plain = element(*args).replace(f' xmlns="{NAMESPACES["1.2"]}"', "")
    return plain.replace("<", "<c:").replace("<c:/", "</c:")


A, B = (alert(name, info(headline="Blåst")) for name in "ab")
RECORDS = [{"id": 1, "originalMessage": data.decode()} for data in (A, B)]
FEED = f"<feed>{both('<entry><content>{}</content></entry>')}</feed>"
CONTAINERS = {
    "zip": zipped(x=A, y=B),
    "tar": tarred(x=A, y=B),
    "tar.gz": gzip.compress(tarred(x=A, y=B)),
    "tar.bz2": bz2.compress(tarred(x=A, y=B)),
    "xz": lzma.compress(A + B),
    "nested": tarred(z=zipped(x=gzip.compress(A)), y=B),
    "back to back": A + B,
    "back to back, no declarations": both("{}").encode(),
    "bulletins": b"\x01ZCZC 1\r\n" + A + b"NNNN\x03\x01ZCZC 2\r\n" + B + b"NNNN",
    "two encodings": A + B.decode().replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "Atom": FEED.encode(),
    "Atom in UTF-16": FEED.encode("utf-16"),
    "Atom in Latin-1": (DECLARATION.replace("UTF-8", "ISO-8859-1") + FEED).encode("latin-1"),
    "escaped": f"<rss>{both('<item><x>{}</x></item>', lambda *a: escape(text(*a)))}</rss>".encode(),
    "CDATA": f"<rss>{both('<item><x><![CDATA[{}]]></x></item>', text)}</rss>".encode(),
    "EDXL": f"<de xmlns='urn:edxl'>{both('<xmlContent>{}</xmlContent>')}</de>".encode(),
    "base64": "<de>{}</de>".format(
        both("<contentData>{}</contentData>", lambda *a: base64.b64encode(alert(*a)).decode())
    ).encode(),
    "outer prefix": f'<x xmlns:c="{NAMESPACES["1.2"]}">{both("{}", with_prefix)}</x>'.encode(),
    "foreign alert": f"<x><alert>3</alert><!-- {element('c')} -->{both('{}')}</x>".encode(),
    "OpenFEMA": json.dumps({"metadata": {}, "IpawsArchivedAlerts": RECORDS}, indent=1).encode(),
    "JSON array": b"\xef\xbb\xbf" + json.dumps(RECORDS).encode(),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)).encode(),
}


@pytest.mark.parametrize("chunk", [7, streams.CHUNK])
@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_are_known_by_content(kind, chunk, monkeypatch):
    monkeypatch.setattr("capstore.sources.window.CHUNK", chunk)
    items = list(read_source(CONTAINERS[kind]))
    assert [type(item) for item in items] == [Document, Document]
    results = [examine.Examiner().examine(item.content) for item in items]
    assert [(x.alert.identifier, x.alert.infos[0].headline) for x in results] == [
        ("a", "Blåst"),
        ("b", "Blåst"),
    ]
    assert {item.code for result in results for item in result.findings} <= {"bulletin-header"}


@pytest.mark.parametrize("empty", [zipped(), tarred(), b'{"IpawsArchivedAlerts": []}', atom()])
def test_an_empty_container_is_a_success(store, empty):
    assert str(store.ingest(empty)) == "0 stored, 0 duplicate, 0 conflict, 0 rejected"


@pytest.mark.parametrize(
    "data",
    [
        A + alert("cut")[:300] + B,
        A + B + alert("cut")[:300],
        A + B + DECLARATION.encode() + b"<al",
        A + alert("cut", info(headline="<![CDATA[x]]>")).partition(b"]]>")[0] + B,
        FEED.removesuffix("</feed>").encode(),
        FEED.replace("<entry>", f"<entry>{element('cut')[:200]}</entry><entry>", 1).encode(),
        tarred(x=A, y=B, z=alert("cut"))[: 2 * 1536 + 100],
        gzip.compress(tarred(x=A, y=B, z=os.urandom(9000)))[:-5000],
        zipped(x=A, bad=gzip.compress(A)[:50], y=B),
        "\n".join(
            [json.dumps(RECORDS[0]), '{"originalMessage": "<al', json.dumps(RECORDS[1])]
        ).encode(),
        json.dumps([*RECORDS, {"originalMessage": "cut off"}]).encode()[:-6],
    ],
    ids=range(11),
)
def test_damage_is_reported_and_costs_no_other_alert(store, data):
    assert store.ingest(data).rejected >= 1
    assert found(store) == ["a", "b"]


def test_an_index_invents_no_alert(store, tmp_path):
    (tmp_path / "feed.xml").write_bytes(atom("one.xml", "two.xml"))
    result = cli("ingest", tmp_path / "feed.xml", "--json", db=store)
    assert "a feed with 2 entries that only link" in result.stderr
    assert json.loads(result.stdout)["index_entries"] == 2
    assert found(store) == [] and "--complete" not in result.stderr


def test_an_archive_with_its_lists_gets_one_hint_that_hides_no_problem(store, tmp_path):
    for number in range(120):
        (tmp_path / f"list{number:03}.xml").write_bytes(atom(*["one.xml"] * (number % 2)))
    (tmp_path / "one.xml").write_bytes(alert("a"))
    (tmp_path / "z.xml").write_bytes(alert("b", sent="never"))
    result = cli("ingest", tmp_path, "--json", db=store, code=1)
    problem, feeds, hint, _ = result.stderr.splitlines()
    assert "z.xml: rejected" in problem and "--complete --name NAME" in hint
    assert "list000.xml and 119 more: feeds with 60 entries that only link" in feeds
    report = json.loads(result.stdout)
    assert (report["indexes"], report["index_entries"], report["stored"]) == (120, 60, 1)


def test_clutter_is_skipped_in_a_folder_and_rejected_by_name(store, tmp_path):
    clutter = {
        ".DS_Store": b"\0\0\0\1Bud1",
        "._a.xml": b"\0\5\x16\7",
        "README.md": b"For example:\n\n" + alert("example"),
        "notes": b"[![x](y)](z) hello",
        "map.png": PNG,
    }
    for name, content in {**clutter, "no-suffix": A, "more.zip": zipped(**clutter)}.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    report = store.ingest(tmp_path)
    assert (report.stored, report.skipped, report.rejected) == (1, 11, 0)
    assert store.ingest(tmp_path / "map.png", tmp_path / ".DS_Store").rejected == 2


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (
            b"<!DOCTYPE html><html><title>502 Bad Gateway</title>",
            "HTML page titled '502 Bad Gateway'",
        ),
        (b'{"features": [{"id": "https://api.weather.gov/alerts/1"}]}', "JSON holds no CAP alert"),
        ('{"originalMessage": "Blå"}'.encode("cp1252"), "not UTF-8"),
        (b"<kml></kml>", "holds no CAP alert"),
        (b"", "empty"),
        (b"out of memory", "not XML"),
    ],
)
def test_a_would_be_alert_in_a_folder_is_named_for_what_it_is(store, tmp_path, content, says):
    (tmp_path / "alert.xml").write_bytes(content)
    (problem,) = store.ingest(tmp_path).problems
    assert says in problem.reason and problem.source.partition("#")[0].endswith("alert.xml")


def test_members_are_never_written_by_their_names(store, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(tmp_path / "in")
    store.ingest(tarred(**{"../out.xml": A, "../bad.xml": b"<"}))
    store.export_rejected("kept")
    assert [str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.xml")] == [
        "in/kept/1-bad.xml"
    ]
