"""What the filters' conditions are built from, and those too long to stand in their table.

They are over f (cap.feature), a (cap.cap_alert) and i (cap.alert_info).
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from capstore.query.audience import Audience
from capstore.query.filter_values import Binder, codes, columns, letter_cases, like, pairs, words
from capstore.query.info_tests import InfoTest

# Checks a filter's value, and gives what fills the gaps of its SQL. It is told the filter's name.
Read = Callable[[Any, str, Binder], Sequence[Any]]


class Condition(NamedTuple):
    """How one filter becomes SQL."""

    read: Read
    # A template, or a function for SQL whose form depends on the value.
    sql: str | Callable[..., str | list[InfoTest]]
    # The same over the layer views, for a QGIS project. Without it, a project refuses the filter.
    view: str | None = None

    def bound(self, value: Any, name: str, binder: Binder) -> str | list[InfoTest]:
        values = self.read(value, name, binder)
        if isinstance(self.sql, str):
            return binder.bind(self.sql, *values)
        return self.sql(binder, *values)


def as_time(value: Any, name: str, binder: Binder) -> Sequence[Any]:
    return [binder.time(value, name)]


def as_words(value: Any, name: str, _: Binder) -> Sequence[Any]:
    return [words(value, name)]


def as_substrings(value: Any, name: str, _: Binder) -> Sequence[Any]:
    return [[like(form) for text in words(value, name) for form in letter_cases(text)]]


def as_pairs(value: Any, name: str, _: Binder) -> Sequence[Any]:
    return columns(pairs(value, name))


def as_codes(known: Sequence[str] = ()) -> Read:
    """With none given, those of the CAP element that has the filter's name."""

    def read(value: Any, name: str, _: Binder) -> Sequence[Any]:
        found = codes(value, name, known)
        # CAP 1.0 has both, and later versions only the first.
        likely = ["Likely", "Very Likely"]
        return [found + likely if set(likely) & set(found) else found]

    return read


def as_at_least(rising: Sequence[str]) -> Read:
    def read(value: Any, name: str, _: Binder) -> Sequence[Any]:
        return [list(rising[min(map(rising.index, codes(value, name, rising))) :])]

    return read


def as_chains(value: Any, name: str, _: Binder) -> Sequence[Any]:
    """Chains' ids, and identifiers."""
    items = value if isinstance(value, list | tuple | set) else [value]
    given = words([str(item) if type(item) is int else item for item in items], name)
    numbers = [word for word in given if re.fullmatch("[0-9]{1,18}", word)]
    return [int(word) for word in numbers], [word for word in given if word not in numbers]


_SAME_INFO = "(x.cap_alert_id, x.info_id) = (f.cap_alert_id, f.info_id)"
CATEGORY = f"""EXISTS (SELECT FROM cap.alert_info_category x
    WHERE {_SAME_INFO} AND x.category_code = ANY ({{}}))"""
# Leaving out "flood" must leave out its translation too, or the warning would still be there.
NOT_EVENT = """NOT EXISTS (
    SELECT FROM cap.alert_info x
    WHERE x.cap_alert_id = f.cap_alert_id AND x.event ILIKE ANY ({}) AND (x.info_id = f.info_id OR (
        x.language IS DISTINCT FROM i.language
        AND (x.severity_code, x.onset, x.expires)
            IS NOT DISTINCT FROM (i.severity_code, i.onset, i.expires)
        AND f.hazards = (
            SELECT g.hazards FROM cap.feature g
            WHERE (g.cap_alert_id, g.info_id) = (x.cap_alert_id, x.info_id) LIMIT 1))))"""
# An id stays good when an earlier message arrives, and the chain takes that one's.
_CHAIN = """f.cap_alert_id = ANY (ARRAY(
    SELECT cap_alert_id FROM cap_internal.chain_member WHERE {chain} = ANY (ARRAY(
        SELECT m.{chain} FROM cap.cap_alert b JOIN cap_internal.chain_member m USING (cap_alert_id)
        WHERE (b.cap_alert_id = ANY ({{}}::bigint[]) OR b.identifier = ANY ({{}}::text[]))
          AND {visible}))))"""
INCIDENT = """a.cap_alert_id IN (
    SELECT cap_alert_id FROM cap.incident WHERE incident_identifier = ANY ({}))"""
_WITH_GEOCODE = """SELECT x.cap_alert_id, x.info_id, x.area_id FROM cap.area_geo_code x
    WHERE x.geo_code_id = ANY (ARRAY(
        SELECT k.geo_code_id FROM unnest({}::text[], {}::text[]) AS given (name, value)
        LEFT JOIN cap.scheme_alias s ON s.alias = upper(given.name)
        JOIN cap_internal.geo_code_key k ON k.scheme = coalesce(s.scheme, upper(given.name))
            AND k.code = upper(given.value) AND k.scheme = coalesce({}::text, k.scheme)))"""
_UNDER_CONVENTION = """ AND (
    SELECT {}::text = ANY (c.names)
    FROM cap.cap_alert m, cap_internal.conventions(m.sender_identifier) c
    WHERE m.cap_alert_id = x.cap_alert_id)"""
PARAMETER = f"""EXISTS (SELECT FROM cap.alert_info_parameter x
    WHERE {_SAME_INFO} AND (lower(x.label), lower(x.value)) IN (
        SELECT lower(name), lower(value)
        FROM unnest({{}}::text[], {{}}::text[]) AS given (name, value)))"""
EVENT_CODE = """(f.cap_alert_id, f.info_id) IN (
    SELECT x.cap_alert_id, x.info_id FROM cap.alert_info_event_code x
    WHERE x.event_code_id = ANY (ARRAY(
        SELECT c.event_code_id FROM unnest({}::text[], {}::text[]) AS given (name, value)
        JOIN cap.event_code c
            ON upper(c.code_type) = upper(given.name)
            AND upper(c.code_value) = upper(given.value))))"""
_SOURCE = "a.cap_alert_id IN (SELECT cap_alert_id FROM cap.source_document d WHERE %s UNION ALL %s)"
SIGNATURE = """coalesce((
    SELECT s.verdict FROM cap.signature s WHERE s.cap_alert_id = a.cap_alert_id
), 'none') = ANY ({})"""
_MOST_FORMS = 100
_AREA_DESC = """(SELECT x.area_desc FROM cap.area x
    WHERE (x.cap_alert_id, x.info_id, x.area_id) = (f.cap_alert_id, f.info_id, f.area_id))"""
_INFO_WORDS = "cap_internal.words({0}event, {0}headline, {0}description, {0}instruction)"
# The words may be spread over an info and its area, so the indexes find those with any of them.
_ANY_WORD = "replace(plainto_tsquery('english', {0})::text, ' & ', ' | ')::tsquery"
_CANDIDATES = f"""(f.cap_alert_id, f.info_id) IN (
    SELECT cap_alert_id, info_id FROM cap.alert_info WHERE {_INFO_WORDS.format("")} @@ {_ANY_WORD}
    UNION
    SELECT cap_alert_id, info_id FROM cap.area
    WHERE cap_internal.words(area_desc) @@ {_ANY_WORD})"""
# The patterns that an info's own text lacks, and that its area's name must then have.
_LACKING = """ARRAY(SELECT word FROM unnest({}::text[]) AS word
    WHERE concat_ws(' ', i.event, i.headline, i.description, i.instruction) NOT ILIKE word)"""
# Thai, Lao, Burmese, Khmer, Japanese and Chinese put no spaces between words.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")


def chain(binder: Binder, ids: list[int], identifiers: list[str]) -> str:
    template = _CHAIN.format(chain=binder.chain_column, visible=binder.visible("b"))
    return binder.bind(template, ids, identifiers)


def source(binder: Binder, names: list[str]) -> str:
    from capstore.db.provenance import ALSO_FROM_NAMES, FROM_SOURCES

    # By trying beginnings, a stranger could spell out a path.
    test = "d.source_name = ANY ({0})" if binder.audience is Audience.PUBLIC else FROM_SOURCES
    return binder.bind(_SOURCE % (test, ALSO_FROM_NAMES), names)


def geocode(binder: Binder, names: list[str], values: list[str]) -> str:
    from capstore.conventions.table import CONVENTIONS

    ways = [binder.bind(_WITH_GEOCODE, names, values, None)]
    for rule in CONVENTIONS.values():
        if rule.coding and rule.coding.also_matches:
            scheme, relatives = rule.coding.also_matches
            given = zip(names, values, strict=True)
            if more := [(name, code) for name, value in given for code in relatives(value)]:
                template = _WITH_GEOCODE + _UNDER_CONVENTION
                ways.append(binder.bind(template, *columns(more), scheme, rule.name))
    return f"(f.cap_alert_id, f.info_id, f.area_id) IN ({' UNION ALL '.join(ways)})"


def of_info(template: str) -> Callable[..., list[InfoTest]]:
    """For a condition that reads many rows, and has one answer for all of an info's areas."""
    return lambda binder, *values: [InfoTest(binder.bind(template, *values))]


def full_text(binder: Binder, texts: list[str]) -> list[InfoTest]:
    return [_search(binder, text) for text in texts]


def _search(binder: Binder, text: str) -> InfoTest:
    if _UNSPACED.search(text):
        lacking = binder.bind(_LACKING, [like(word) for word in text.split()])
        return InfoTest(lacking, f"coalesce({_AREA_DESC}, '') ILIKE ALL ({{}})")
    query = binder.bind("websearch_to_tsquery('english', {})", text)
    accented: list[str] = []
    for word in dict.fromkeys(re.findall(r"\w+", text)):
        if len(forms := letter_cases(word)) > 1 and len(accented) < _MOST_FORMS:
            accented += forms
            either = binder.bind("websearch_to_tsquery('english', {})", " or ".join(forms))
            given = binder.bind("plainto_tsquery('english', {})", word)
            query = f"ts_rewrite({query}, {given}, {either})"
    exact = InfoTest(
        _INFO_WORDS.format("i."), f"({{}} || cap_internal.words({_AREA_DESC})) @@ {query}"
    )
    if re.search(r"(^|\s)-", text):
        return exact
    return exact._replace(prefilter=binder.bind(_CANDIDATES, " ".join([text, *accented])))
