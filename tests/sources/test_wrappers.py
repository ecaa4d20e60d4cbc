"""No envelope may hide an alert."""

import base64
import gzip
import json
from xml.sax.saxutils import escape, quoteattr

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from capstore.cap import examine
from capstore.common import limits
from capstore.sources import feeds, window
from capstore.sources.files import read_source
from capstore.sources.items import Contents, Document, Index, Refusal
from tests.support.alerts import DECLARATION, NAMESPACES, alert, element, info, text
from tests.support.server import atom

CAP = NAMESPACES["1.2"]


def cdata(xml):
    return f"<![CDATA[{xml.replace(']]>', ']]]]><![CDATA[>')}]]>"


def numbered(xml):
    return "".join(f"&#x{ord(c):04x};" if c in "<>&l" else c for c in xml)


def encoded(data):
    return f"<contentData>{base64.encodebytes(data).decode()}</contentData>"


WRAPPERS = [
    "<m>{}</m>".format,
    '<w:m xmlns:w="urn:w" note="a > b">{}</w:m>'.format,
    "<alert>{}</alert>".format,
    "<alert format='cap'><identifier>7</identifier>{}</alert>".format,
    "<Signature>{}</Signature>".format,
    lambda xml: f"<m>{escape(xml)}</m>",
    lambda xml: f"<alert>{escape(xml)}</alert>",
    lambda xml: f"<m>{numbered(xml)}</m>",
    lambda xml: f"<m>\n  {cdata(xml)}\n</m>",
    lambda xml: f"<alert>{cdata(xml)}</alert>",
    lambda xml: f"<m>Note: {escape(xml[:33])}<!-- half -->{cdata(xml[33:])} end</m>",
    lambda xml: f"<m>{escape(f'{DECLARATION}<r>{xml}</r>')}</m>",
    lambda xml: f"<m payload={quoteattr(xml)}/>",
    lambda xml: encoded(f"<r>{xml}</r>".encode()),
    lambda xml: encoded(f"<r>{xml}</r>".encode("utf-16")),
    lambda xml: encoded(gzip.compress(f"<r>{xml}</r>".encode())),
]
CLUTTER = [
    "<alert/>",
    "<alert level='3' />",
    "<alert>3</alert>",
    "<?note an <alert> follows ?>",
    f"<!-- {text('commented')} -->",
    "<p>Mind the &lt;alert&gt; element &amp; its &lt;b&gt;</p>",
    "<p><![CDATA[<br><br>a < b <!-- ]]></p>",
]
INSIDE = [
    "",
    "<!-- an <alert> ends with </alert> -->",
    "<?note </alert> <alert> ?>",
    "<!-- <?xml version='1.0'?> <!-  -->",
    "<x:alert xmlns:x='urn:x' />",
]
WORDS = ["Blåst", "a ]]> b", "</alert><alert>", "&amp; <![CDATA[", text("quoted")]


@st.composite
def envelopes(draw):
    put_in = []

    def leaf():
        name, words = f"a{len(put_in)}", draw(st.sampled_from(WORDS))
        put_in.append((name, words.strip()))
        details = info(description=draw(st.sampled_from([escape, cdata]))(words))
        xml = element(name, details)
        return xml.replace("<info>\n", draw(st.sampled_from(INSIDE)) + "<info>\n", 1)

    def part(depth):
        if not depth or draw(st.integers(0, 3)) == 0:
            return leaf()
        inner = [part(depth - 1) for _ in range(draw(st.integers(1, 2)))]
        inner.insert(draw(st.integers(0, len(inner))), draw(st.sampled_from(["", *CLUTTER])))
        return draw(st.sampled_from(WRAPPERS))("".join(inner))

    body = draw(st.sampled_from(WRAPPERS))(part(2) + draw(st.sampled_from(["", *CLUTTER])))
    return body + draw(st.sampled_from(["", "<!-- end of <alert> -->"])), put_in


def said(items):
    alerts = [examine.message_in(item.content) for item in items]
    return [(alert.identifier, alert.infos[0].description) for alert in alerts]


@settings(max_examples=300)
@given(envelopes(), st.sampled_from(["utf-8", "utf-16", "json"]), st.sampled_from([61, 4096]))
def test_exactly_the_alerts_put_in_are_found(envelope, form, chunk):
    xml, put_in = envelope
    etree.fromstring(xml)
    data = json.dumps({"body": [xml]}).encode() if form == "json" else xml.encode(form)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(window, "CHUNK", chunk)
        items = list(read_source(data))
    assert [item for item in items if not isinstance(item, Document)] == []
    assert said(items) == put_in


def kinds(data, **options):
    return [type(item) for item in read_source(data.encode(), **options)]


def test_an_alert_in_a_signature_is_no_message_and_one_elsewhere_is_refused_aloud():
    signature = f"<Signature xmlns='urn:s'><Object>{element('inner')}</Object></Signature>"
    (outer,) = read_source(alert("outer").replace(b"</alert>", f"{signature}</alert>".encode()))
    assert examine.message_in(outer.content).identifier == "outer"
    outer, inner = read_source(alert("outer", note=element("inner")))
    assert type(inner) is Refusal and inner.content == element("inner").strip().encode()


@pytest.mark.parametrize(
    "hidden",
    [
        f"<!DOCTYPE x [<!ENTITY a '{element('b')}'>]><x>&a;{element()}</x>",
        f"<x>{element()}<{'p' * 99}:alert xmlns:{'p' * 99}='{CAP}'></{'p' * 99}:alert></x>",
    ],
)
def test_what_cannot_be_read_is_refused_aloud(hidden):
    assert set(kinds(hidden)) == {Document, Refusal}


def test_an_alert_with_no_msgtype_is_never_taken_for_a_wrapper():
    broken = element("a", info(headline="<![CDATA[x]]>"), msgType=None)
    assert kinds(f"<x>{broken}{broken.replace(CAP, '')}</x>") == [Document, Document]


def test_escaping_has_a_limit():
    xml = element()
    for _ in range(limits.TEXT_NESTING + 1):
        xml = f"<m>{escape(xml)}</m>"
    assert [item.code for item in read_source(xml.encode())] == ["limit"]


@pytest.mark.parametrize(
    ("xml", "quiet"),
    [
        ("<n:alerts xmlns:n='urn:n'>\n</n:alerts>", True),
        ("<alerts/>", True),
        ("<EDXLDistribution><distributionID>d</distributionID></EDXLDistribution>", True),
        ("<alerts><error>try later</error></alerts>", False),
        ("<alerts>try later</alerts>", False),
        ("<alerts>", False),
        ("<EDXLDistribution><ContentObject>other</ContentObject></EDXLDistribution>", False),
    ],
)
def test_only_an_empty_envelope_is_a_quiet_day(xml, quiet):
    assert kinds(xml, contents=True) == [Contents] + [Refusal] * (not quiet)


def test_a_large_feed_is_read_an_entry_at_a_time(monkeypatch):
    data = atom(*(f"{n}.cap?a=1&b=2" for n in range(6000)), extra="<updated>then</updated>")
    whole = feeds.read_feed(data, "http://example.org/")
    monkeypatch.setattr(limits, "INDEX_TAGS", 15_000)
    assert feeds.read_feed(data, "http://example.org/") == whole
    assert whole.entries[-1].links == ["http://example.org/5999.cap?a=1&b=2"]
    assert (len(whole.entries), whole.updated) == (6000, "then")
    refusal, index = read_source(atom(extra="<a/>" * 15_001), contents=True)
    assert (refusal.code, type(index)) == ("limit", Index)


def test_a_link_in_cdata_keeps_its_ampersand():
    rss = b"<rss><channel><item><link><![CDATA[http://h/?a&b]]></link></item></channel></rss>"
    assert feeds.read_feed(rss, "").entries[0].links == ["http://h/?a&b"]


def test_the_shared_cases(store, shared):
    folders = "wrappers", "quiet-feed-rejected", "xml-in-json", "copied-from-browser"
    report = store.ingest(*(shared / "cases" / name for name in folders))
    assert str(report) == "15 stored, 0 duplicate, 0 conflict, 0 rejected"
