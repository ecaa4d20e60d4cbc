"""Alerts as the world sends them."""

import re
from datetime import UTC, datetime

import pytest

from capstore.cap import examine
from capstore.cap.compare import same_content
from capstore.cap.lists import references
from tests.support.alerts import DECLARATION, SENDER, SENT, SQUARE, alert, area, info, ref, text
from tests.support.checks import at_point, cap_files, codes, column, one, sql, xsd_errors

CLEAN = text("a", info(headline="Blåst € storm", description="One.\nTwo."))
NAMESPACE = ' xmlns="urn:oasis:names:tc:emergency:cap:1.2"'


def swap(old, new, source=CLEAN):
    assert old in source
    return source.replace(old, new).encode()


def prefixed(declaration):
    return re.sub(r"<(/?)(?=[a-z])", r"<\1c:", CLEAN).replace(NAMESPACE, declaration).encode()


SAME = {
    "byte-order mark": b"\xef\xbb\xbf" + CLEAN.encode(),
    "UTF-16": CLEAN.replace("UTF-8", "UTF-16").encode("utf-16"),
    "UTF-16 that claims UTF-8": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.replace("UTF-8", "UTF-16").encode("utf-16-be"),
    "UTF-8 that claims UTF-16": swap("UTF-8", "UTF-16"),
    "declared legacy encoding": CLEAN.replace("UTF-8", "ISO-8859-15").encode("iso-8859-15"),
    "blank lines first": b"\n\n  " + CLEAN.encode(),
    "comment first": b"<!-- <alert> -->\n" + CLEAN.encode(),
    "bulletin header": b"\x01\r\r\nXOUS53 KWBC 191200\r\r\nCAPXYZ\r\r\n" + CLEAN.encode() + b"\x03",
    "CRLF": swap("\n", "\r\n"),
    "prefix": prefixed(NAMESPACE.replace("xmlns", "xmlns:c")),
    "stylesheet": swap(DECLARATION, DECLARATION + '<?xml-stylesheet href="a.xsl"?>'),
    "DOCTYPE": swap(DECLARATION, DECLARATION + '<!DOCTYPE alert SYSTEM "absent.dtd">'),
    "CDATA": swap("Blåst € storm", "<![CDATA[Blåst € storm]]>"),
    "out of order": swap(
        "<alert" + NAMESPACE + ">",
        f"<alert{NAMESPACE}><scope>Public</scope>",
        CLEAN.replace("<scope>Public</scope>", ""),
    ),
    "empty optional": swap("<expires>", "<audience/><eventCode/><effective></effective><expires>"),
    "empty polygon": swap("<polygon>", "<polygon/><polygon>"),
    "padded": re.sub(r">([^<\n]+)<", r">\n  \1\t<", CLEAN).encode(),
    "letter case": swap("Severe", "SEVERE", CLEAN.replace("Actual", "actual")),
    "Z": swap("+00:00", "Z"),
    "fraction": swap("+00:00", ".250+00:00"),
    "coordinate breaks": swap(SQUARE, SQUARE.replace(" ", "\n\t")),
    "space after comma": swap(SQUARE, SQUARE.replace(",", ", ")),
    "parentheses": swap(SQUARE, "(60,10) (60,11), 61,(11 61),10 60,10"),
    "signature": swap(
        "</alert>", '<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"/></alert>'
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_same_result_as_a_clean_file(store, form):
    assert store.ingest(SAME[form]).stored == 1
    assert sql(store, "SELECT headline, description, severity, sent FROM cap.alert_area") == [
        ("Blåst € storm", "One.\nTwo.", "Severe", datetime(2022, 2, 19, 12, tzinfo=UTC))
    ]
    assert one(store, "SELECT ST_Area(geom) FROM cap.alert_area") == 1
    assert at_point(store, 10.5, 60.5) == ["a"]
    assert store.ingest(CLEAN.encode()).duplicate == 1
    assert list(cap_files(store, original=True).values()) == [SAME[form]]


def headline(raw):
    return swap("Blåst € storm", raw)


MENDED = [
    (CLEAN.encode("cp1252"), "encoding", "headline", "Blåst € storm"),
    (swap(NAMESPACE, ""), "namespace", "event", "Storm"),
    (swap("emergency:cap", "emergncy:cap"), "namespace", "event", "Storm"),
    (prefixed(""), "namespace", "event", "Storm"),
    (prefixed(NAMESPACE), "namespace", "event", "Storm"),
    (headline("Wind & rain &amp; hail"), "bare-ampersand", "headline", "Wind & rain & hail"),
    (headline("a&nbsp;b &c; <![CDATA[&]]>"), "bare-ampersand", "headline", "a\u00a0b &c; &"),
    (headline("a\x07b&#0;c\x00"), "control-character", "headline", "abc"),
    (headline("Go <b>now</b><br/>fast"), "markup-in-text", "headline", "Go now\nfast"),
    (headline("Go <b>now<br>fast"), "markup-in-text", "headline", "Go now\nfast"),
    (headline("Sight <50 m, gusts > 9"), "markup-in-text", "headline", "Sight <50 m, gusts > 9"),
    (swap("<event>", "<colour>red</colour><event>"), "unknown-element", "event", "Storm"),
    (swap("headline>", "Headline>"), "unknown-element", "headline", "Blåst € storm"),
    (swap("Severe", "Awful"), "unknown-code", "severity", "Unknown"),
    (swap("<urgency>Expected</urgency>", ""), "missing-element", "urgency", "Unknown"),
    (swap("Likely", ""), "empty-element", "certainty", "Unknown"),
    (swap("Likely", "Very Likely"), "unknown-code", "certainty", "Likely"),
    (swap(">Met<", ">Weather<"), "unknown-code", "categories", "Other"),
    (swap("<category>Met</category>", ""), "missing-element", "categories", "Other"),
    (swap("<scope>Public</scope>", ""), "missing-element", "scope", "Public"),
    (
        text(scope=None).replace("<event>", "<scope>Private</scope><event>").encode(),
        "unknown-element",
        "scope",
        "Private",
    ),
    (swap("+00:00", ""), "time-no-offset", "sent::text", "2022-02-19 12:00:00+00"),
    (alert("a", info(onset="01/02/2022 10:00")), "bad-value", "onset", None),
    (alert("a", info(onset="2022-02-30T10:00:00+00:00")), "bad-value", "onset", None),
    (alert("a", info(language="en_GB")), "bad-value", "language", "en-GB"),
    (alert("a", info(web="http://x.example/100%")), "bad-value", "web", "http://x.example/100%25"),
    (alert("a", info(area=area(altitude="high"))), "bad-value", "altitude", None),
    (
        alert("a", info(resource="<resourceDesc>r</resourceDesc>")),
        "missing-element",
        "event",
        "Storm",
    ),
    (alert("a", info(parameter="a=b")), "pair-form", "parameters", "a=b"),
    (
        alert("a", info(responseType="AllClear"), version="1.1"),
        "unknown-code",
        "state",
        "all_clear",
    ),
    (alert(references="junk"), "reference-malformed", "identifier", "a"),
]


@pytest.mark.parametrize(("data", "code", "name", "value"), MENDED, ids=[row[1] for row in MENDED])
def test_stored_with_a_finding(store, data, code, name, value):
    report = store.ingest(data)
    assert report.stored == 1 and report.findings[code] >= 1
    assert one(store, f"SELECT {name} FROM cap.alert_area") == value
    assert code in column(store, "SELECT code FROM cap.finding")
    assert store.ingest(*cap_files(store).values()).stored == 0


def test_whatever_is_stored_regenerates_as_valid_cap(store, shared):
    for number, (data, *_) in enumerate(MENDED):
        store.ingest(data.replace(b"identifier>a<", b"identifier>a%d<" % number))
    files = cap_files(store).values()
    assert len(files) == len(MENDED)
    assert [error for data in files for error in xsd_errors(data)] == []


def test_a_finding_gives_path_line_and_remedy(store):
    data = alert("a", info(), info(area=area(polygon=["", SQUARE, "60,10 60,11 61,11"])))
    store.ingest(data)
    line = data.decode().split("61,11</polygon>")[0].count("\n") + 1
    message = "the ring was open, and has been closed. Repeat the first point at the end."
    assert sql(store, "SELECT code, level, path, line, message FROM cap.finding") == [
        ("ring-open", "error", "/alert/info[2]/area[1]/polygon[3]", line, message)
    ]


def test_timezone_follows_summer_time(store):
    store.ingest(
        alert("a", info(expires="2022-07-01 12:00"), sent="2022-02-19T12:00:00"),
        timezone="Europe/Oslo",
    )
    (data,) = cap_files(store).values()
    assert b"2022-02-19T12:00:00+01:00" in data and b"2022-07-01T12:00:00+02:00" in data


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (alert(sent="02/03/2022 12:00"), "without guessing"),
        (alert(sent="0001-01-01T00:00:00+01:00"), "placeholder"),
        (alert(identifier=" "), "<identifier> is missing"),
        (alert(sender=None), "<sender> is missing"),
        (alert(status="Real"), "not a CAP <status>"),
        (alert(msgType=None), "<msgType> is missing"),
        (alert(scope="Secret"), "not a CAP <scope>"),
        (alert(scope=["Public", "Private"]), "given twice"),
        (alert()[:-40], "truncated"),
        (swap("</area>", ""), "not well-formed"),
        (swap("</headline>", ""), "not well-formed"),
        (b"<alert><level>3</level></alert>", "neither CAP's namespace nor its elements"),
    ],
)
def test_rejected_with_its_cause_and_bytes(store, data, cause):
    report = store.ingest(data)
    assert (report.rejected, report.stored) == (1, 0)
    assert cause in report.problems[0].reason
    assert one(store, "SELECT content FROM cap.unstored_document") == data


def test_no_prefix_of_an_alert_is_stored(store):
    data = CLEAN.strip().encode()
    assert store.ingest(*(data[:size] for size in range(len(data)))).rejected == len(data)


@pytest.mark.parametrize(
    ("written", "version", "expected"),
    [
        (f"{ref('b')}\n {ref('c')}", "1.2", [(SENDER, "b", True), (SENDER, "c", True)]),
        (f"{ref('b')},{ref('c')}", "1.2", [(SENDER, "b", True), (SENDER, "c", True)]),
        (f"{ref('b')}; {ref('c')}", "1.2", [(SENDER, "b", True), (SENDER, "c", True)]),
        (f"{SENDER}, b, {SENT}", "1.2", [(SENDER, "b", True)]),
        (f"Other Office,b c,{SENT}", "1.2", [("Other Office", "b c", True)]),
        (f"{SENDER},{SENT},{SENT}", "1.2", [(SENDER, SENT, True)]),
        (f"x,b {ref('c')}", "1.2", [("x", "b", False), (SENDER, "c", True)]),
        (f"x,b,never y,c,{SENT}", "1.2", [("x", "b", False), ("y", "c", True)]),
        (f"{SENDER},b x,c,{SENT}", "1.2", [(SENDER, "b", False), ("x", "c", True)]),
        ("b", "1.2", [(SENDER, "b", False)]),
        (f"b/1/{SENDER} c/x", "1.0", [(SENDER, "b/1", False), ("x", "c", False)]),
        ("b/https://x.example/", "1.0", [("https://x.example/", "b", False)]),
    ],
)
def test_references_are_read_as_far_as_they_can_be(written, version, expected):
    found = references(examine.message_in(alert(references=written, version=version)))
    assert [(item.sender, item.identifier, bool(item.sent)) for item in found] == expected


@pytest.mark.parametrize("change", [("Storm", "Gale"), ("61,11", "61,12"), ("20T12", "21T12")])
def test_other_content_is_not_the_same(change):
    assert not same_content(examine.message_in(CLEAN.encode()), examine.message_in(swap(*change)))


def test_a_clean_file_has_no_findings():
    assert codes(CLEAN.encode()) == []
