"""Filters to SQL conditions over f (cap.feature), a (cap.cap_alert) and i (cap.alert_info)."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from capstore.cap.versions import CODES
from capstore.common.states import STATES
from capstore.common.text import quoted, suggestion
from capstore.common.times import parse_time, zone_named
from capstore.conventions.table import CONVENTIONS
from capstore.db.provenance import FROM_SOURCES
from capstore.errors import UsageError
from capstore.query.audience import Audience
from capstore.query.filters import VERDICTS, Filters, Words
from capstore.query.place import named_places, outlines_of

STATE = "cap_internal.state(f.starts_at, f.ends_at, f.end_state, %(at)s)"
# An area that a convention has cut down to nothing is not unplaced: it is known to be nowhere.
UNPLACED = "(f.footprint_id IS NULL AND NOT f.redrawn)"
ONSET = "cap_internal.meant(i.onset, a.sent, a.sent_offset, f.period_conventions)"

_SAME_INFO = "(x.cap_alert_id, x.info_id) = (f.cap_alert_id, f.info_id)"
_WORDS = {
    "identifier": "a.identifier = ANY ({})",
    "sender": "lower(a.sender_identifier) IN (SELECT lower(unnest({}::text[])))",
    "incident": "a.cap_alert_id IN "
    "(SELECT cap_alert_id FROM cap.incident WHERE incident_identifier = ANY ({}))",
}
_CODED = {
    "category": "EXISTS (SELECT FROM cap.alert_info_category x "
    f"WHERE {_SAME_INFO} AND x.category_code = ANY ({{}}))",
    "urgency": "i.urgency_code = ANY ({})",
    "severity": "i.severity_code = ANY ({})",
    "certainty": "i.certainty_code = ANY ({})",
    "msg_type": "a.msg_type_code = ANY ({})",
}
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
_PARAMETER = f"""EXISTS (SELECT FROM cap.alert_info_parameter x
    WHERE {_SAME_INFO} AND (lower(x.label), lower(x.value)) IN (
        SELECT lower(name), lower(value)
        FROM unnest({{}}::text[], {{}}::text[]) AS given (name, value)))"""
_EVENT_CODE = """(f.cap_alert_id, f.info_id) IN (
    SELECT x.cap_alert_id, x.info_id FROM cap.alert_info_event_code x
    WHERE x.event_code_id = ANY (ARRAY(
        SELECT c.event_code_id FROM unnest({}::text[], {}::text[]) AS given (name, value)
        JOIN cap.event_code c
            ON upper(c.code_type) = upper(given.name)
            AND upper(c.code_value) = upper(given.value))))"""
_SOURCE = "a.cap_alert_id IN (SELECT cap_alert_id FROM cap.source_document d WHERE %s)"
_SIGNATURE = """coalesce((
    SELECT s.verdict FROM cap.signature s WHERE s.cap_alert_id = a.cap_alert_id
), 'none') = ANY ({})"""
_MOST_FORMS = 100
_TOUCHES = "ST_Intersects(o.geom, {0}::geometry) OR ST_Intersects(o.points, {0}::geometry)"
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
# Thai, Lao, Burmese, Khmer, Japanese and Chinese put no spaces between words.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")


class Conditions:
    """Checked filters, as conditions in groups that can be combined in different ways."""

    def __init__(self, filters: Filters, audience: Audience) -> None:
        self._audience = audience
        self.params: dict[str, Any] = {}
        self.zone = zone_named(filters.timezone)
        self.zone_assumed = False
        self.at = self._time(filters, "at")
        self.languages = [
            tag.strip().lower().replace("_", "-")
            for text in words(filters.language, "language")
            for tag in text.split(",")
        ]
        self.limit = _limit(filters.limit)
        self.include_unplaced = filters.include_unplaced
        states = _codes(filters.state, "state", STATES)
        for flag in "active", "underway":
            if getattr(filters, flag) and states and states != ["active"]:
                raise UsageError(
                    f"--{flag} selects what is in force, so it can't go with another --state. "
                    "Give only one of them."
                )
        timed = filters.active or filters.underway or self.at is not None
        self.in_force = states == ["active"] or (timed and not states)
        self.when = ["f.period @> %(at)s"] if self.in_force else self._one_of(STATE, states)
        if filters.underway:
            self.when.append(f"coalesce({ONSET} <= %(at)s, true)")
        statuses = _codes(filters.status, "status") or (["Actual"] if timed else [])
        self.status = self._one_of("a.status_code", statuses)
        scopes = self.scopes = _codes(filters.scope, "scope")
        self.public_by_default = audience is Audience.READERS and not scopes
        self._visible = ["Public", *scopes] if audience is Audience.READERS else ["Public"]
        self.scope = [_has_scope("a", scopes)] if scopes else []
        self.scope.append(self.visible("a"))
        self.content = self._content(filters)
        self.place = [self._place(shape) for shape in outlines_of(filters)]
        self.named_places = named_places(filters)

    def visible(self, alias: str) -> str:
        """Whether the audience may know of this cap.cap_alert. Every side query must ask."""
        if self._audience is Audience.OWNER:
            return "true"
        return _has_scope(alias, self._visible)

    def where(self, *, when: bool = True, place: bool = True, scope: bool = True) -> str:
        """Each switch that is off leaves its group of conditions out."""
        parts = self.content + self.status
        if when:
            parts += self.when
        if scope:
            parts += self.scope
        if place and self.place:
            unplaced = f" OR {UNPLACED}" if self.include_unplaced else ""
            parts.append(f"({' AND '.join(self.place)}{unplaced})")
        return " AND ".join(parts) or "true"

    def _bind(self, template: str, *values: Any) -> str:
        """Values travel as parameters; only their names enter the SQL."""
        names = [f"p{len(self.params) + at}" for at in range(len(values))]
        self.params.update(zip(names, values, strict=True))
        return template.format(*(f"%({name})s" for name in names))

    def _one_of(self, expression: str, values: list[str]) -> list[str]:
        return [self._bind(f"{expression} = ANY ({{}})", values)] if values else []

    def _time(self, filters: Filters, name: str) -> datetime | None:
        if (value := getattr(filters, name)) is None:
            return None
        instant, assumed = parse_time(value, self.zone, f"--{name}")
        self.zone_assumed |= assumed
        return instant

    def _content(self, filters: Filters) -> list[str]:
        found = []
        since, until = self._time(filters, "since"), self._time(filters, "until")
        if since and until and since >= until:
            raise UsageError("--since must be before --until. A date alone means its midnight.")
        for template, instant in ("a.sent >= {}", since), ("a.sent < {}", until):
            if instant:
                found.append(self._bind(template, instant))
        for name, template in _WORDS.items():
            if given := words(getattr(filters, name), name):
                found.append(self._bind(template, given))
        for name, template in _CODED.items():
            if codes := _codes(getattr(filters, name), name):
                if {"Likely", "Very Likely"} & set(codes):
                    codes += ["Likely", "Very Likely"]
                found.append(self._bind(template, codes))
        if least := _codes(filters.min_severity, "min_severity", CODES["severity"]):
            levels = CODES["severity"][: CODES["severity"].index(least[-1]) + 1]
            found.append(self._bind(_CODED["severity"], list(levels)))
        if events := words(filters.event, "event"):
            patterns = [_like(form) for text in events for form in _letter_cases(text)]
            found.append(self._bind("i.event ILIKE ANY ({})", patterns))
        if sources := words(filters.source, "source"):
            # By trying beginnings, a stranger could spell out a path.
            test = (
                "d.source_name = ANY ({0})" if self._audience is Audience.PUBLIC else FROM_SOURCES
            )
            found.append(self._bind(_SOURCE % test, sources))
        if verdicts := _codes(filters.signature, "signature", VERDICTS):
            found.append(self._bind(_SIGNATURE, verdicts))
        for name, template in ("event_code", _EVENT_CODE), ("parameter", _PARAMETER):
            if pairs := _pairs(getattr(filters, name), name):
                found.append(self._bind(template, *_columns(pairs)))
        if pairs := _pairs(filters.geocode, "geocode"):
            found.append(self._geocode(pairs))
        for text in words(filters.text, "text"):
            found += self._text(text)
        return found

    def _geocode(self, pairs: list[tuple[str, str]]) -> str:
        ways = [self._bind(_WITH_GEOCODE, *_columns(pairs), None)]
        for rule in CONVENTIONS.values():
            if rule.coding and rule.coding.also_matches:
                scheme, relatives = rule.coding.also_matches
                if more := [(name, code) for name, value in pairs for code in relatives(value)]:
                    template = _WITH_GEOCODE + _UNDER_CONVENTION
                    ways.append(self._bind(template, *_columns(more), scheme, rule.name))
        return f"(f.cap_alert_id, f.info_id, f.area_id) IN ({' UNION ALL '.join(ways)})"

    def _text(self, text: str) -> list[str]:
        if _UNSPACED.search(text):
            whole = (
                f"concat_ws(' ', i.event, i.headline, i.description, i.instruction, {_AREA_DESC})"
            )
            return [self._bind(f"{whole} ILIKE ALL ({{}})", [_like(word) for word in text.split()])]
        vector = f"({_INFO_WORDS.format('i.')} || cap_internal.words({_AREA_DESC}))"
        query = self._bind("websearch_to_tsquery('english', {})", text)
        accented: list[str] = []
        for word in dict.fromkeys(re.findall(r"\w+", text)):
            if len(forms := _letter_cases(word)) > 1 and len(accented) < _MOST_FORMS:
                accented += forms
                either = self._bind("websearch_to_tsquery('english', {})", " or ".join(forms))
                given = self._bind("plainto_tsquery('english', {})", word)
                query = f"ts_rewrite({query}, {given}, {either})"
        exact = f"{vector} @@ {query}"
        if re.search(r"(^|\s)-", text):
            return [exact]
        return [self._bind(_CANDIDATES, " ".join([text, *accented])), exact]

    def _place(self, shape: str) -> str:
        if self.in_force:
            # Time narrows first, so the cost doesn't grow with the archive.
            template = (
                f"f.bbox && {{0}}::geometry AND (SELECT {_TOUCHES} "
                "FROM cap.footprint o WHERE o.footprint_id = f.footprint_id)"
            )
        else:
            template = (
                f"f.footprint_id IN (SELECT footprint_id FROM cap.footprint o WHERE {_TOUCHES})"
            )
        return self._bind(template, shape)


def _has_scope(alias: str, scopes: list[str]) -> str:
    """On the bare column, as the planner takes a test of an expression to pass 1 alert in 200."""
    names = ", ".join(f"'{scope}'" for scope in CODES["scope"] if scope in scopes)
    absent = f" OR {alias}.scope_code IS NULL" if "Public" in scopes else ""
    return f"({alias}.scope_code IN ({names}){absent})"


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def words(value: Words, name: str) -> list[str]:
    given = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(given, list | tuple | set) or not all(isinstance(x, str) for x in given):
        raise UsageError(f"{_option(name)} takes text.")
    if any(not word.strip() or re.search("[\0\ud800-\udfff]", word) for word in given):
        raise UsageError(f"{_option(name)} is empty or not text. Give a value, or leave it out.")
    return [word.strip() for word in given]


def _codes(value: Words, name: str, known: Sequence[str] = ()) -> list[str]:
    known = known or CODES["msgType" if name == "msg_type" else name]
    by_key = {re.sub(r"[\s_-]", "", code).lower(): [code] for code in known} | {"all": list(known)}
    found = []
    for word in (part for text in words(value, name) for part in text.split(",")):
        if (key := re.sub(r"[\s_-]", "", word).lower()) not in by_key:
            raise UsageError(
                f"{_option(name)}: {quoted(word)} is unknown. {suggestion(word, known)}"
            )
        found += by_key[key]
    return found


def _pairs(value: Words, name: str) -> list[tuple[str, str]]:
    found = []
    for text in words(value, name):
        left, equals, right = text.partition("=")
        if not equals:
            example = "NAME" if name == "parameter" else "SAME"
            raise UsageError(f"{_option(name)} takes NAME=VALUE, such as {example}={text}.")
        found.append((left.strip(), right.strip()))
    return found


def _columns(pairs: list[tuple[str, str]]) -> tuple[list[str], list[str]]:
    return [name for name, _ in pairs], [value for _, value in pairs]


def _letter_cases(text: str) -> list[str]:
    """A database with LC_CTYPE=C knows the cases of ASCII letters only, so others are spelt out."""
    if text.isascii():
        return [text]
    return list(dict.fromkeys([text, text.lower(), text.capitalize(), text.title(), text.upper()]))


def _like(text: str) -> str:
    return "%" + re.sub(r"[\\%_]", r"\\\g<0>", text) + "%"


def _limit(value: int | str | None) -> int | None:
    if value is not None and not re.fullmatch(r"[0-9]{1,18}", str(value)):
        raise UsageError("--limit takes a whole number, 0 or more.")
    return None if value is None else int(value)
