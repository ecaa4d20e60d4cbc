"""Filter Encoding, against the values that the features are served with."""

import operator
import random
import re
from datetime import datetime

import pytest
import shapely
from lxml import etree

from capstore.server.wfs import crs, fes
from capstore.server.wfs.exceptions import WfsError, report
from capstore.server.wfs.feature_types import TYPES
from tests.support.alerts import NASTY, alert, area, cancel, hour, info, nasty_alert, placed, ref
from tests.support.served import served
from tests.support.wfs import (
    ask,
    between,
    box,
    compare,
    exception,
    field,
    in_force,
    intersects,
    is_null,
    like,
    literal,
    members,
    names,
    point,
    polygon,
    tag,
    where,
)

HISTORY = "history_areas"
TESTS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}


@pytest.fixture(scope="module")
def client(cluster):
    store = cluster.store()
    full = info(
        event="ØSTLIG 100%_kuling",
        audience="All",
        responseType=["Shelter", "Monitor"],
        effective=hour(13),
        onset="2022-02-19T15:00:00+01:00",
        expires=hour(20),
        parameter=("layer:CAPAN:eventLocation:point", "60,10"),
        resource=[
            "<resourceDesc>Map</resourceDesc><mimeType>image/png</mimeType>",
            "<resourceDesc>Text</resourceDesc><mimeType>text/html</mimeType><uri>a:b</uri>",
        ],
        area=[area(circle="5,5 0", altitude="1.5", ceiling="30"), area(circle="5,5 20")],
    )
    store.ingest(
        alert("full", full, code=["a", "b"], addresses='x  "y z"', incidents='"p q" r'),
        alert("early", info(expires=hour(14), headline="", severity="Minor"), sent=hour(9)),
        # Its chain has a gap from 14:00 to 18:00.
        alert("late", info(), msgType="Update", references=ref("early", hour(9)), sent=hour(18)),
        placed("dateline", polygon="10,179 10,-179 11,-179 11,179 10,179"),
        placed("nowhere"),
        cancel("end", ref("nowhere")),
        nasty_alert(),
    )
    with served(store) as opened:
        yield opened


def ids(client, kind, test, **given):
    return {item["id"] for item in members(client, kind, filter=where(test), **given)}


@pytest.mark.parametrize("kind", ["areas", "event_points", "chains"])
def test_each_field_is_filtered_by_the_value_that_is_served(client, kind):
    every = members(client, kind, state="all")
    for name in every[0]["properties"]:
        having = {item["id"]: item["properties"][name] for item in every}
        # One request each: a feature passes only by its own id and its own value.
        own = (
            tag(
                "And",
                f'<ResourceId rid="{key}"/>',
                is_null(name) if value is None else compare(name, "=", value),
            )
            for key, value in having.items()
        )
        assert ids(client, kind, tag("Or", *own), state="all") == set(having), name


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        # As text, 13:30+01:00 would come after 13:00Z.
        (compare("starts_at", ">", "2022-02-19T13:30:00+01:00"), "full late"),
        # QGIS sends a + as it is, which arrives as a space.
        (compare("starts_at", ">", "2022-02-19T13:30:00 01:00"), "full late"),
        (compare("onset", "=", "2022-02-19T14:00:00"), "full"),
        (compare("ends_at", "=", hour(14)), "early"),
        (between("sent", "0001-01-01T00:00:00Z", "2022/02/19 09:00:00+00"), "early"),
        (tag("PropertyIsLessThan", literal(hour(17)), field("sent")), "late"),
        (tag("PropertyIsLessThan", field("effective"), field("cap:onset")), "full"),
        (between("altitude", "1", "1.5e0"), "full"),
        (compare("severity_rank", "<", "1.5"), "early"),
        (compare("event", "=", "østlig 100%_KULING", 'matchCase="false"'), "full"),
        (compare("event", "=", "østlig 100%_KULING"), ""),
        (like("event", "øst.ig*", 'matchCase="false"'), "full"),
        (like("event", "*0%_k*"), "full"),
        (like("event", "St_rm"), ""),
        (like("event", "Storm!*"), ""),
        (like("event", "*\\"), ""),
        (like("cap_identifier", "e*!"), ""),
        (compare("cap_identifier", "=", "x' OR '1'='1' --%(at)s{0}"), ""),
        (compare("cap_description", "=", NASTY), NASTY),
        (is_null("geometry"), "full nowhere"),
        (box("9 178", "12 -178"), "dateline"),
        (box("178 9", "182 12", 'srsName="EPSG:4326"'), "dateline"),
        (intersects(point("10.5 180")), "dateline"),
        (intersects(polygon("4 4 4 6 6 6 6 4 4 4")), "full"),
        (intersects(polygon("3 3 3 7 7 7 7 3 3 3", "4 4 4 6 6 6 6 4 4 4")), ""),
        (intersects(tag("gml:LineString", tag("gml:coordinates", "4,4 6,6"))), "full"),
        (intersects(point("556597 557305", 'srsName="EPSG:3857"')), "full"),
        (
            intersects(tag("gml:MultiPoint", tag("gml:pointMembers", point("5 5"), point("0 0")))),
            "full",
        ),
    ],
)
def test_operators(client, test, expected):
    assert names(client, HISTORY, filter=where(test)) == (
        [NASTY] if expected == NASTY else expected.split()
    )


def _random_test(chance, depth=0):
    """A filter, and the same as a function of a feature."""
    kind = chance.choice(
        ["And", "And", "Or", "Not", "time", "box"] if depth < 2 else ["time", "box"]
    )
    if kind == "time":
        name, sign = chance.choice(["starts_at", "ends_at"]), chance.choice(list(TESTS))
        time = hour(chance.choice([9, 12, 13, 14, 15, 16, 18, 20, 36]))
        return compare(name, sign, time), lambda x: TESTS[sign](
            datetime.fromisoformat(x["properties"][name]), datetime.fromisoformat(time)
        )
    if kind == "box":
        x, y = chance.choice([(5, 5), (10, 60), (178.5, 10), (0, 0)])
        shape = shapely.box(x, y, x + 1, y + 1)
        return box(f"{y} {x}", f"{y + 1} {x + 1}"), lambda item: bool(
            item["geometry"] and shape.intersects(shapely.geometry.shape(item["geometry"]))
        )
    parts = [_random_test(chance, depth + 1) for _ in range(1 if kind == "Not" else 2)]
    join = {"And": all, "Or": any, "Not": lambda results: not any(results)}[kind]
    return tag(kind, *(text for text, _ in parts)), lambda x: join(test(x) for _, test in parts)


@pytest.mark.parametrize("kind", [HISTORY, "history_points", "chains"])
def test_what_is_added_for_the_indexes_changes_no_answer(client, kind):
    chance, every = random.Random(24), members(client, kind)
    for _ in range(25):
        text, test = _random_test(chance)
        assert ids(client, kind, text) == {x["id"] for x in every if test(x)}, text
    assert ("early" in names(client, kind, filter=where(in_force(hour(16))))) == (kind == "chains")


def _nested(depth):
    return "<Not>" * depth + is_null("event") + "</Not>" * depth


@pytest.mark.parametrize(
    ("text", "named"),
    [
        *((where(tag(name, field("geometry"))), name) for name in ("Within", "During", "Nil")),
        (where(tag("PropertyIsNull", '<Function name="pg_sleep"/>')), "Function pg_sleep"),
        (where(intersects(tag("gml:Curve"))), "Curve"),
        (where(intersects(point("1 2 3", 'srsDimension="3"'))), "two coordinates"),
        (where('<ResourceId rid="areas.1" version="LAST"/>'), "version"),
        (where(is_null("password")), "password"),
        (where(is_null("event; DROP TABLE x")), "DROP TABLE"),
        (where(compare("sent", "<", "soon")), "not a time"),
        (where(compare("altitude", "<", "NaN")), "not a number"),
        (where(like("sent", "2022*")), "field of text"),
        (where(is_null("event"), is_null("web")), "one operator"),
        (where(), "one operator"),
        (where(_nested(fes.MOST_DEPTH)), "deep"),
        (where(_nested(1000)), "not XML"),
        (where(tag("Or", is_null("web") * fes.MOST_OPERATORS)), "operators"),
        (where(intersects(polygon("1 2 " * 1001))), "vertices"),
        ('<!DOCTYPE x [<!ENTITY e "Storm">]>' + where(compare("event", "=", "e")), "DOCTYPE"),
        ("event = 'Storm'", "not XML"),
    ],
    ids=lambda value: value[-20:],
)
def test_all_else_is_refused_by_name(client, text, named):
    reply = ask(client, typeNames="areas", filter=text)
    assert reply.status_code == 400 and named in exception(reply)[2]


def test_the_deepest_filter_is_answered(client):
    assert len(names(client, HISTORY, filter=where(_nested(fes.MOST_DEPTH - 1)))) == 6


def test_fuzzed_filters_are_answered_or_refused(client):
    seeds = [
        tag("And", in_force(hour(13)), tag("Not", like("event", "S*!.", 'matchCase="false"'))),
        tag("Or", between("altitude", 1, 2), is_null("geometry"), '<ResourceId rid="areas.1_a"/>'),
        box("9 178", "12 -178", 'srsName="urn:ogc:def:crs:EPSG::3857"'),
        intersects(polygon("3 3 3 7 7 7 7 3 3 3", "4 4 4 6 6 6 6 4 4 4")),
        intersects(tag("gml:MultiCurve", tag("gml:curveMember", point("1 2")))),
        intersects(tag("gml:LineString", tag("gml:posList", "4 4 6 6"))),
    ]
    values = [
        *("", "0", "-1e308", "1e99", "180", "-540", "90", "nan", "٣", "İß", "%s", "{}", "\\", "'"),
        *("9999-12-31T23:59:59-14:00", "0001-01-01T00:00:00+14:00", "2022-01-01T00:00+23:59"),
        *("&#0;", "&e;", "&#xFFFE;", "<![CDATA[x]]>", "<!-- -->", "<a/>", "<?p?>", "\ufeff"),
        *("geometry", "sent", "state", "altitude", "lead_time", "kind", "area_desc", "hazards"),
    ]
    tags = [*fes.OPERATORS, "Literal", "ValueReference", "gml:Point", "gml:Polygon", "gml:pos"]
    chance, accepted = random.Random(24), {}
    for _ in range(3000):
        text = chance.choice(seeds)
        for _ in range(chance.randint(1, 2)):
            if chance.random() < 0.3:
                old = chance.choice(re.findall(r"</([\w:]+)>", text) or ["x"])
                text = re.sub(rf"(</?){old}\b", rf"\g<1>{chance.choice(tags)}", text)
                continue
            words = r"(?<=[> ])[-\w.:+*!]+(?=[< ])|(?<==\")[^\"]*"
            pattern = words if chance.random() < 0.8 else r"<([\w:]+) [^>]*>[^<]*</\1>|."
            start, end = chance.choice([match.span() for match in re.finditer(pattern, text)])
            text = text[:start] + chance.choice(values) + text[end:]
        try:
            fes.read_filter(where(text), kind := chance.choice(list(TYPES.values())), crs.DEFAULT)
            accepted[text] = kind.name
        except WfsError as error:
            assert etree.fromstring(report(error).body)[0].get("locator")
    assert 100 < len(accepted) < 1500
    for text, name in list(accepted.items())[:100]:
        assert ask(client, typeNames=name, filter=where(text)).status_code == 200, text
