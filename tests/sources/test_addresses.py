"""The decision to follow a link, as a function: nothing here opens a connection."""

import pytest

from capstore.net.http import retry_after
from capstore.net.ssrf import refusal
from capstore.net.urls import redact
from capstore.sources.feeds import read_feed

PUBLIC = "93.184.216.34"
PRIVATE = [
    *("127.0.0.1", "10.1.2.3", "172.16.0.1", "192.168.1.1", "100.64.0.1", "0.0.0.0", "224.0.0.1"),
    *("::1", "::", "fd00::1", "::ffff:127.0.0.1", "64:ff9b::a00:1", "2002:a00:1::"),
]
LINK_LOCAL = ["169.254.1.1", "fe80::1%eth0", "::ffff:169.254.1.1"]


@pytest.mark.parametrize("address", PRIVATE + LINK_LOCAL)
def test_a_public_feed_may_not_lead_inwards(address):
    assert refusal("https", [PUBLIC, address], from_public=True)
    assert refusal("https", [address], from_public=True, allow_private=True) is None
    assert bool(refusal("https", [address], from_public=False)) == (address in LINK_LOCAL)


def test_a_public_feed_may_lead_to_public_addresses():
    assert refusal("http", [PUBLIC, "2606:2800:220:1::1"], from_public=True) is None


@pytest.mark.parametrize("scheme", ["file", "ftp", "gopher", ""])
def test_only_http_is_followed(scheme):
    assert refusal(scheme, [PUBLIC], from_public=False, allow_private=True)


def test_secrets_in_an_address_are_hidden():
    assert (
        redact("https://u:p@w@x.example/f?area=OK&api_key=S")
        == "https://x.example/f?area=OK&api_key=***"
    )


def test_retry_after_takes_seconds_or_a_date():
    assert [retry_after(text) for text in ("7", "soon", "Tue, 01 Jan 2002 00:00:00 GMT")] == [
        7,
        0,
        0,
    ]
    assert retry_after("Thu, 01 Jan 2099 00:00:00 GMT") == 24 * 3600


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('<link href="p.html"/><link type="application/cap+xml" href="c"/>', ["f/c"]),
        ('<link type="text/html" href="p"/><link href="../c.xml#x"/>', ["c.xml", "f/p"]),
        ('<link>p?a=1&b=2</link><enclosure type="image/png" url="i"/>', ["f/p?a=1&b=2"]),
        ('<link xml:base="/base/" href="c"/>', ["base/c"]),
        ("<guid>https://x.example/g</guid>", ["g"]),
        ('<link href="feed"/>', []),
    ],
)
def test_links_are_chosen_by_type_and_then_by_looks(entry, expected):
    feed = read_feed(f"<feed><entry>{entry}</entry></feed>".encode(), "https://x.example/f/feed")
    assert feed.entries[0].links == [f"https://x.example/{path}" for path in expected]
