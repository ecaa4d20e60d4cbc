"""Reading made-up WIS2 notifications, and the files that shape links lead to."""

import hashlib
import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from capstore.cap.publishers import wis2
from capstore.cap.shape_links import check_shapes, read_shapes
from capstore.common import limits
from capstore.errors import InputError
from tests.support.alerts import SQUARE, alert
from tests.support.broker import notification

ALERT = alert("a", note="Blåst ☂")


@pytest.mark.parametrize("encoding", ["utf-8", "base64", "gzip"])
def test_inline_content_comes_back_and_only_it_has_its_digest(encoding):
    read = wis2.read(notification("a", inline=ALERT, encoding=encoding, digest_of=ALERT))
    assert read.inline() == ALERT
    assert read.matches(ALERT) and not read.matches(ALERT + b" ")


@pytest.mark.parametrize("method", ["sha256", "SHA-384", "sha3-256", "sha3-512", "md5"])
def test_each_hash_function_is_checked(method):
    name = method.lower().replace("sha-", "sha").replace("-", "_")
    integrity = {"method": method, "value": hashlib.new(name, ALERT).hexdigest()}
    read = wis2.read(notification("a", integrity=integrity))
    assert read.matches(ALERT) and not read.matches(b"other")


def test_content_that_inflates_past_the_limit_is_refused():
    large = notification("a", inline=bytes(limits.MESSAGE_BYTES + 1), encoding="gzip")
    with pytest.raises(InputError, match="larger than the limit"):
        wis2.read(large).inline()


def test_links_are_told_apart_by_their_relation():
    message = json.loads(notification("a", link="https://cache.example/a", zone=("z", 1, 0, 2)))
    message["links"][:0] = [
        {"rel": "license", "href": "https://licence.example"},
        {"rel": "xml", "href": "https://origin.example/a"},
    ]
    read = wis2.read(json.dumps(message).encode())
    assert read.links == ["https://cache.example/a", "https://origin.example/a"]
    assert (read.relation, read.zone) == ("canonical", wis2.Zone("z", 2, 1, 2))
    assert wis2.read(ALERT) is None and wis2.read(b'{"data": "data_id"}') is None


_VALUES = st.recursive(
    st.none() | st.integers() | st.text(st.characters(), max_size=8) | st.just("\ud800\0"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)


@given(st.data())
def test_no_value_in_any_member_breaks_the_reader(data):
    message = json.loads(
        notification("a", inline=ALERT, link="x", digest_of=ALERT, zone=("z", 0, 0, 0))
    )
    properties = message["properties"]
    parts = message, properties, properties["content"], properties["integrity"], *message["links"]
    part = data.draw(st.sampled_from(parts))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(_VALUES)
    if read := wis2.read(json.dumps(message).encode()):
        assert read.data_id.encode() and all(link.isprintable() for link in read.links)
        with suppress(InputError):
            assert read.matches(read.inline()) in (True, False)


def test_shapes_are_read_from_xml_and_from_each_form_of_geojson():
    ring = [[10, 60], [11, 60], [11, 61], [10, 61], [10, 60]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "properties": {}, "geometry": geometry}
    files = [
        f"<alert><identifier>x</identifier><polygon>{SQUARE}</polygon></alert>",
        *map(json.dumps, (geometry, feature, {"type": "FeatureCollection", "features": [feature]})),
    ]
    assert [read_shapes(text.encode()).polygons for text in files] == [[SQUARE]] * 4


@pytest.mark.parametrize(
    "content",
    [b"", b"<html>Busy</html>", b"<alert><polygon>60,10 60,11 61,", b"{}", b'{"features": [3]}'],
)
def test_a_reply_that_draws_nothing_is_no_shape(content):
    with pytest.raises(InputError):
        check_shapes(content)
