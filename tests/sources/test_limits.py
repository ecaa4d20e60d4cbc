import bz2
import gzip
import io
import json
import lzma
import random
import resource
import zipfile
import zlib

import pytest

import capstore
from capstore.common import limits
from capstore.geo import shapes
from capstore.sources.files import read_source
from capstore.sources.items import Document
from tests.support.alerts import DECLARATION, SQUARE, alert, area, element, info, ref
from tests.support.checks import cli, codes, found


def bomb(start, filler):
    packer = zlib.compressobj(9, wbits=31)
    block = packer.compress(start + filler * (limits.MB // len(filler))) + packer.flush()
    return block + gzip.compress(filler * (8 * limits.MB // len(filler))) * 500


def zipped(content):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.xml", content)
    return data.getvalue()


def nested(depth):
    return gzip.compress(nested(depth - 1)) if depth else alert()


ENTITIES = '<!DOCTYPE alert [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'
PAST = {
    "message": lambda: alert("a", info(description="x" * limits.MESSAGE_BYTES)),
    "tags": lambda: alert(note="<b/>" * (limits.TAGS + 1)),
    "depth": lambda: alert(note="<b>" * 200 + "</b>" * 200),
    "great depth": lambda: alert(note="<b>" * 99_000 + "</b>" * 99_000),
    "wrapper depth": lambda: b"<x>" * 200 + element().encode() + b"</x>" * 200,
    "JSON depth": lambda: b"[" * 100_000,
    "nesting": lambda: nested(limits.ARCHIVE_NESTING + 1),
    "endless text": lambda: bomb(b"<x>", b" "),
    "endless alert": lambda: bomb(alert()[:-9], b" "),
    "endless comments": lambda: bomb(b"<x>", b"<!--" + b" " * 1000 + b"-->"),
    "endless tags": lambda: bomb(b"<x>", b"<y/>"),
    "endless string": lambda: bomb(b'{"originalMessage": "', b"x"),
}
# Each must be stopped by its own limit, and not by another further on.
REASONS = {
    "message": "the message is larger than the limit of 16 MB",
    "tags": "the message has more tags than the limit, 1,000,000",
    "depth": "elements are nested more than 100 deep",
    "great depth": "elements are nested more than 100 deep",
    "wrapper depth": "elements are nested past the limit of 100",
    "JSON depth": "JSON is nested past the limit of 100",
    "nesting": "archives are nested past the limit of 8",
    "endless text": "one message or text is larger than the limit of 16 MB",
    "endless alert": "the message is larger than the limit of 16 MB",
    "endless comments": "it expands past the limit of 128 MB",
    "endless tags": "more than the limit of 1,000,000 tags and no alert",
    "endless string": "one string is larger than the limit of 48 MB",
}


@pytest.mark.parametrize("kind", PAST)
@pytest.mark.slow
def test_past_a_limit_is_refused_within_a_gigabyte(store, tmp_path, kind):
    (tmp_path / "big").write_bytes(PAST[kind]())
    (tmp_path / "next").write_bytes(alert("next"))

    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))

    result = cli(
        "ingest", tmp_path / "big", tmp_path / "next", db=store, code=1, preexec_fn=cap_memory
    )
    assert REASONS[kind] in result.stderr
    assert found(store) == ["next"]


def test_an_oversize_alert_costs_no_other_in_its_wrapper(store):
    huge = element("huge", note="x" * (limits.MESSAGE_BYTES + limits.MB))
    report = store.ingest(f"<x>{element('a')}{huge}{element('b')}</x>".encode())
    assert report.rejected == 1 and found(store) == ["a", "b"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_an_archive_may_not_expand_without_bound_to_what_is_no_alert(monkeypatch, pack):
    padding = f"<!--{' ' * 1000}-->" * 6000
    data = pack(f"<x>{element('a')}{padding}{element('b')}</x>".encode())
    assert [type(item) for item in read_source(data)] == [Document] * 2
    monkeypatch.setattr(limits, "EXPANSION_BYTES", 2 * limits.MB)
    first, refusal = read_source(data)
    assert isinstance(first, Document) and "it expands past the limit of 2 MB" in refusal.reason


def test_many_ordinary_alerts_are_past_no_limit(monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_BYTES", 2 * limits.MB)
    monkeypatch.setattr(limits, "EXPANSION_RATIO", 1)
    monkeypatch.setattr(limits, "TAGS", 1000)
    data = gzip.compress(f"<x>{f'<y>{element()}</y>' * 40_000}</x>".encode())
    assert [type(item) for item in read_source(data)] == [Document] * 40_000


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
def test_entities_are_never_expanded(tmp_path, codec):
    (tmp_path / "mine").write_text("the test's own text")
    external = f'<!DOCTYPE alert [<!ENTITY b SYSTEM "{(tmp_path / "mine").as_uri()}">]>'
    for doctype in ENTITIES, external:
        assert codes((DECLARATION + doctype + element(note="&b;")).encode(codec)) == ["not-xml"]


_PIECES = [
    *(
        b"<",
        b">",
        b"&",
        b"</",
        b"<alert>",
        b"</alert>",
        b"<![CDATA[",
        b"]]>",
        b"<!--",
        b"-->",
        b'"',
    ),
    *(b"<?xml ", b"?>", b"\0", b"\xff", b"&#x", b"&#99999999;", b":", b"-", b",", b" ", b"9" * 400),
    *(b"<info/>", b"xmlns:a='", b"1e999", b"\\", b"{", b"\\ud800", b"<a:b>", b"\xed\xa0\x80"),
]


def test_fuzzed_input_gives_only_alerts_or_clean_rejections(store):
    rich = info(
        area=area(
            polygon=SQUARE, circle="60,10 5", geocode=("EXCLUDE_POLYGON", SQUARE), altitude="1"
        ),
        parameter=("layer:CAPAN:eventLocation:line", "1,2 3,4"),
        web="http://example.org/",
    )
    whole = alert("a", rich, references=ref("b"))
    seeds = [
        whole,
        whole * 2,
        b"<feed><entry>%b</entry></feed>" % whole[len(DECLARATION) :],
        json.dumps([{"originalMessage": whole.decode()}]).encode(),
        whole.decode().encode("utf-16"),
    ]
    dice, inputs = random.Random(7), []
    for number in range(2500):
        data = bytearray(dice.choice(seeds).replace(b">a<", b">a%d<" % number))
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(data))
            data[at : at + dice.choice([0, 0, 1, 9])] = dice.choice(_PIECES)
        inputs.append(gzip.compress(data)[:-2] if number % 50 == 0 else bytes(data))
    report = store.ingest(*inputs)
    assert report.stored > 300 and report.rejected > 300
    assert [item for item in store.rejected() if item.code in ("database", "internal")] == []
    assert len(list(store.query(capstore.Filters()))) == report.stored


@pytest.mark.slow
def test_fuzzed_coordinates_give_valid_geometry_or_a_reason():
    dice = random.Random(11)
    lats = [0, 1, -1, 45.5, 89.9, 90, -90, 1e-9, 91]
    lons = [0, 1, 90, 179, 180, -180, -179, 181, 359, 360, -360, 0.1]
    for _ in range(5000):
        pairs = [f"{dice.choice(lats)},{dice.choice(lons)}" for _ in range(dice.randint(1, 7))]
        written = " ".join(pairs) + dice.choice(["", "", "", " x", ",", ")", " nan,inf"])
        disc = f"{pairs[0]} {dice.choice([0, 1e-9, 0.01, 11.17, 500, 10002, 15000, 19949, 1e9])}"
        for geometry, problems in (
            shapes.polygon(written),
            shapes.line(written),
            shapes.circle(disc),
        ):
            if geometry is None:
                assert problems
            else:
                west, south, east, north = geometry.bounds
                assert geometry.is_valid, (written, disc)
                assert -180 <= west <= east <= 180 and -90 <= south <= north <= 90, (written, disc)
