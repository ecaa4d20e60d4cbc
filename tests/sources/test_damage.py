"""Damaged archives, awkward folders and misleading HTTP replies."""

import gzip
import io
import tarfile
import threading
import tracemalloc
import zlib
from contextlib import closing

import pytest

from capstore.cap import examine
from capstore.common.limits import MB
from capstore.net.http import Fetcher, FetchError, FetchOptions
from capstore.sources.files import read_source
from capstore.sources.items import Document, Refusal
from tests.support.alerts import alert, element, info
from tests.support.server import reply, serving


def tar_of(names, form=tarfile.USTAR_FORMAT):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=form) as archive:
        for name in names:
            entry = tarfile.TarInfo(f"{name}.xml")
            entry.size = 1024
            archive.addfile(entry, io.BytesIO(alert(name[0]).ljust(1024)))
    return buffer.getvalue()


def outcome(source):
    items = list(read_source(source))
    names = [
        examine.message_in(item.content).identifier for item in items if type(item) is Document
    ]
    return "".join(names), [item for item in items if isinstance(item, Refusal)]


@pytest.mark.parametrize("header", [b"x" * 512, bytes(512)])
def test_a_damaged_tar_header_costs_one_member_and_keeps_its_bytes(header):
    whole = tar_of("abc")
    names, (refusal,) = outcome(whole[:1536] + header + whole[2048:])
    assert (names, refusal.code) == ("ac", "not-xml") and alert("b") in refusal.content


def test_a_tar_that_is_cut_anywhere_says_so():
    for size in range(512, 3 * 1536 + 1, 128):
        assert outcome(tar_of("abc")[:size])[1], size


@pytest.mark.parametrize("form", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
def test_long_names_and_joined_tars(form):
    name = "a" + "å" * 200
    items = list(read_source(tar_of([name], form) + tar_of("b", form)))
    assert [item.source for item in items] == [f"<bytes>!{name}.xml", "<bytes>!b.xml"]
    assert [item.code for item in read_source(tar_of(["a" * 2 * MB], form))] == ["limit"]


def test_a_looping_link_hides_no_other_file(tmp_path):
    (tmp_path / "a").symlink_to(tmp_path / "a")
    (tmp_path / "b.xml").write_bytes(alert("b"))
    (tmp_path / "license-c.xml").write_text(f"<x>{element('c')}</x>")
    names, (refusal,) = outcome(tmp_path)
    assert (names, refusal.source) == ("bc", str(tmp_path / "a"))


@pytest.fixture(scope="module")
def fetch():
    with serving({}) as server:

        def get(*arguments, **headers):
            server.routes["/"] = reply(*arguments, **headers)
            with fetcher.get(f"{server.url}/", 4 * MB, public=False).body as body:
                return body.read()

        with closing(Fetcher(server.url, FetchOptions(), threading.Event())) as fetcher:
            yield get


@pytest.mark.parametrize(
    ("coding", "pack"),
    [
        ("gzip", gzip.compress),
        ("deflate", zlib.compress),
        ("deflate", lambda data: zlib.compress(data, wbits=-15)),
        ("deflate, GZIP", lambda data: gzip.compress(zlib.compress(data))),
    ],
)
def test_a_compressed_reply_is_whole_or_an_error(fetch, coding, pack):
    data = alert(note="x" * MB)
    assert fetch(pack(data), Content_Encoding=coding) == data
    with pytest.raises(FetchError, match="truncated"):
        fetch(pack(data)[:-9], Content_Encoding=coding)


def test_a_reply_that_is_compressed_twice_is_stopped_at_the_limit(fetch):
    bomb = gzip.compress(gzip.compress(bytes(8 * MB)) * 100)
    tracemalloc.start()
    try:
        with pytest.raises(FetchError, match="limit of 4 MB"):
            fetch(bomb, Content_Encoding="gzip, gzip")
        assert tracemalloc.get_traced_memory()[1] < 16 * MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("declaration", "codec", "charset"),
    [
        ("", "cp1251", "windows-1251"),
        ("<?xml version='1.0'?>", "koi8-r", "KOI8-R"),
        ("<?xml version='1.0' encoding='KOI8-R'?>", "koi8-r", "windows-1251"),
        ("", "utf-8", "ISO-8859-1"),
        ("", "utf-8", "nonsense"),
    ],
)
def test_the_charset_counts_where_the_document_declares_none(fetch, declaration, codec, charset):
    data = (declaration + element("a", info(headline="Шторм"))).encode(codec)
    (document,) = read_source(fetch(data, Content_Type=f"text/xml; charset={charset}"))
    assert examine.message_in(document.content).infos[0].headline == "Шторм"
    packed = gzip.compress(data)
    assert fetch(packed, Content_Type=f"text/xml; charset={charset}") == packed


def test_no_content_is_a_quiet_day(store):
    with serving({"/": reply(status=204)}) as server:
        report = store.ingest(f"{server.url}/")
    assert (report.stored, report.problems) == (0, [])
