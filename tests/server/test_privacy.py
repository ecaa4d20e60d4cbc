"""Two stores differ only in alerts that are not Public. No reply may tell them apart."""

import re
from collections import Counter
from datetime import UTC, datetime

import pytest

from capstore.cap.file_names import alert_stem
from capstore.server.app import routes
from capstore.server.parameters import FILTERS
from capstore.server.wfs import fes, metadata
from capstore.server.wfs.feature_types import TYPES
from capstore.server.wfs.features import BY_ID
from tests.support import wfs
from tests.support.alerts import FOREVER, SENDER, alert, area, cancel, hour, info, ref
from tests.support.checks import NOON, sql
from tests.support.served import ITEMS, features, served

FAR = "-40,170 -40,171 -39,171 -39,170 -40,170"
DAY = round(datetime(2022, 2, 19, tzinfo=UTC).timestamp())
LAYER = "layer:CAPAN:eventLocation:point"
# Values that would select the hidden alerts. A filter with none here is tried with a word.
VALUES = {
    **dict.fromkeys(
        ["active", "current", "underway", "include_unplaced", "whole_chains"], ["true"]
    ),
    **dict.fromkeys(["geocode", "event_code", "parameter"], ["SECRET=SECRET"]),
    **dict.fromkeys(["severity", "min_severity"], ["Extreme"]),
    **dict.fromkeys(["category", "urgency", "certainty", "status", "msg_type"], ["all"]),
    **dict.fromkeys(["hazard", "not_hazard", "level"], ["all"]),
    "min_level": ["red"],
    "chain": ["SECRET-3", "old", *map(str, range(1, 12))],
    "signature": ["all"],
    "at": [NOON],
    "datetime": [NOON, "../.."],
    "state": ["all", "cancelled"],
    "scope": ["all", "Private", "Restricted,Public"],
    "since": ["2000-01-01"],
    "until": ["2100-01-01"],
    "timezone": ["Asia/Tokyo"],
    "point": ["-39.5,170.5", "60.5,10.5"],
    "bbox": ["170,-40,171,-39", "-180,-90,180,90"],
    "sender": [SENDER],
    "identifier": ["SECRET-1", "open"],
    "language": ["mi"],
    "limit": ["1"],
    "f": ["gml", "html"],
    "zoom": ["3"],
    **dict.fromkeys(["offset", "startindex", "count"], ["1"]),
    "request": metadata.OPERATIONS,
    "typenames": list(TYPES),
    "service": ["WFS"],
    "version": ["2.0.0"],
    "outputformat": ["json"],
    "srsname": ["EPSG:3857"],
    "propertyname": ["event"],
    "resulttype": ["hits"],
    "resolve": ["none"],
    "filter": [wfs.where(wfs.like("event", "S*"))],
    "unplaced": ["true"],
    # The cell of the map that has the hidden alerts, and each row's number as a chain's.
    "x": ["15"],
    "y": ["2"],
    "chains": [",".join(map(str, range(1, 12)))],
}
NEEDED = {
    "/wfs": {"request": "GetFeature", "typenames": "history_areas"},
    "/map/ground": {"zoom": 6, "x": 15, "y": 2},
    "/map/history": {"from": 0, "to": 4 * 10**9},
    "/map/histogram": {"from": DAY - 86400, "step": 21600, "bins": 20},
}
SINGLE_ZONE = """
INSERT INTO cap.boundary (scheme, code, name, file, digest, geom)
VALUES ('UGC', 'SECRET', 'SECRET', 'us/single-zones', gen_random_uuid(),
    ST_Multi(ST_MakeEnvelope(170, -40, 171, -39, 4326)))
"""


def hidden(identifier, scope="Private", **values):
    places = [area(polygon=FAR, circle="-39,170 0", geocode=("SECRET", "SECRET")), area()]
    pairs = {"eventCode": ("SECRET", "SECRET"), "parameter": [("SECRET",) * 2, (LAYER, "-39,170")]}
    words = {"event": "SECRET", "language": "mi", "severity": "Extreme", "expires": FOREVER}
    details = info(area=places, **pairs, **words), info(**words)
    return alert(identifier, *details, scope=scope, incidents="SECRET", **values)


@pytest.fixture(scope="module")
def twins(cluster):
    def update(identifier, references, at):
        lasting = info(expires=FOREVER, parameter=(LAYER, "60,10"))
        return alert(identifier, lasting, msgType="Update", references=references, sent=hour(at))

    public = [
        alert("one", info(expires=hour(13))),
        alert("other", info(expires=hour(13))),
        alert("first", info(expires=FOREVER), sent=hour(10)),
        update("open", ref("first", hour(10)), 12),
        update("heir", ref("old", hour(1)), 14),
    ]
    secret = [
        hidden("SECRET-1"),
        hidden("SECRET-2", "Restricted", sent="2001-01-01T00:00:00+00:00"),
        hidden("old", sent=hour(1)),
        hidden("open", sent=hour(2)),
        # It comes after both have expired, and would join their chains.
        hidden(
            "SECRET-3", msgType="Update", references=f"{ref('one')} {ref('other')}", sent=hour(30)
        ),
        cancel("SECRET-4", ref("one"), hour(14), scope="Private"),
    ]
    plain, mixed = cluster.store(), cluster.store()
    plain.ingest(*public)
    # In this order the Public alerts get the same row numbers, which are their chains' ids.
    assert mixed.ingest(*public, *secret).stored == len(secret + public)
    # A zone that was fetched by itself, because a hidden alert named it.
    sql(mixed, SINGLE_ZONE)
    options = {"base_url": "https://example.org/"}
    with served(plain, **options) as first, served(mixed, **options) as second:
        yield first, second


def paths(route, client):
    names = [
        alert_stem(SENDER, name, DAY + 3600 * at)
        for name, at in [("one", 12), ("open", 12), ("heir", 14), ("old", 1), ("SECRET-1", 12)]
    ]
    hidden_id = (
        f"{DAY + 3600 * 2}_{features(client, identifier='open', limit=9)[0]['id'].split('_', 1)[1]}"
    )
    values = {
        "layer": ["areas", "points", "event-points"] if route.endswith("items") else ["areas"],
        "id": [hidden_id, hidden_id.replace(str(DAY + 7200), str(DAY + 43200))],
        "file": [f"{name}.xml" for name in names],
        "page": [f"{name}.html" for name in names],
        "name": ["site.css"],
    }
    found = [route]
    for name in re.findall(r"\{(\w+)\}", route):
        found = [path.replace(f"{{{name}}}", value) for path in found for value in values[name]]
    return found


def without_clock(reply):
    return reply.status_code, re.sub(
        r'<time id="as-at".*?</time>|timeStamp="[^"]*"|capstore_http.*', "", reply.text
    )


@pytest.mark.parametrize("route", routes(Counter()), ids=lambda route: route.path)
def test_no_route_has_a_trace_of_a_hidden_alert(twins, route):
    queries = [{}, {"scope": "all"}]
    for name in route.parameters:
        queries += [{name: value} for value in VALUES.get(name, ["SECRET"])]
    if "within" in route.parameters:
        queries += [{"point": "-39,170", "within": 50}, {"at": hour(15), "scope": "all"}]
    answered = 0
    for path in paths(route.path, twins[0]):
        for query in queries:
            plain, mixed = (c.get(path, params=NEEDED.get(path, {}) | query) for c in twins)
            assert without_clock(plain) == without_clock(mixed), (path, query)
            assert plain.status_code in (200, 400, 404)
            answered += plain.is_success
            if plain.text == mixed.text:
                assert plain.headers.get("etag") == mixed.headers.get("etag")
    assert answered >= max(1, len(route.parameters) - 6), "Give its parameters VALUES."


@pytest.mark.parametrize("kind", TYPES)
def test_no_wfs_operator_has_a_trace_of_a_hidden_alert(twins, kind):
    """Each operator is given what would select one, and must be here once it is offered."""
    # The hidden "open" differs from the Public one only in when it was sent.
    message = features(twins[0], identifier="open")[0]["id"].split("_")[1]
    part = "0_0" if kind == "chains" else "1_2" if kind.startswith("event") else "1_1"
    hidden_id = f"{kind}.{DAY + 7200}_{message}_{part}"
    tests = [
        *(wfs.compare("cap_identifier", sign, "SECRET-1") for sign in wfs.SIGNS),
        wfs.like("event", "SEC*"),
        wfs.tag("Not", wfs.is_null("event")),
        wfs.tag("Or", wfs.between("chain_id", 1, 99), wfs.in_force(hour(3))),
        wfs.box("-41 169", "-38 172"),
        wfs.intersects(wfs.point("-39 170")),
        f'<ResourceId rid="{hidden_id}"/>',
    ]
    assert set(fes.OPERATORS) <= set(re.findall(r"<(\w+)", "".join(tests)))
    anything = {"typeNames": kind, "scope": "all"}
    queries = [anything | {"filter": wfs.where(test)} for test in tests]
    queries += [anything | {"resultType": "hits"}, anything | {"resourceId": hidden_id}]
    for query in [*queries, {"storedQuery_id": BY_ID[0], "id": hidden_id}]:
        plain, mixed = (wfs.ask(client, **query) for client in twins)
        assert without_clock(plain) == without_clock(mixed), query
        assert plain.status_code == (404 if "id" in query else 200)


def test_every_filter_is_served_but_none_names_a_file(twins):
    assert set(FILTERS) <= set(
        next(r for r in routes(Counter()) if r.path.endswith("items")).parameters
    )
    for path in ITEMS, "/atom.xml", "/map/alerts":
        reply = twins[1].get(path, params={"intersects": __file__})
        assert reply.status_code == 400 and "'intersects' is unknown" in reply.text
