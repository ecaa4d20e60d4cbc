"""Reading the values of filters, and binding them as parameters of a query."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, tzinfo
from typing import Any

from capstore.cap.versions import CODES
from capstore.common.text import quoted, suggestion
from capstore.common.times import When, parse_time
from capstore.errors import UsageError
from capstore.query.audience import Audience

Words = str | Sequence[str] | None


class Binder:
    """The parameters of one selection, and what its values are read against."""

    def __init__(self, audience: Audience, scopes: list[str], zone: tzinfo) -> None:
        self.audience = audience
        self._visible = {"Public", *scopes} if audience is Audience.READERS else {"Public"}
        self.sees_all = audience is Audience.OWNER or self._visible >= set(CODES["scope"])
        # Of cap_internal.chain_member. A hidden message must not show through a chain.
        self.chain_column = "chain_id" if self.sees_all else "scope_chain_id"
        self.zone = zone
        self.zone_assumed = False
        self.params: dict[str, Any] = {"sees_all": self.sees_all}

    def visible(self, alias: str) -> str:
        """Whether the audience may know of this cap.cap_alert. Every side query must ask."""
        return "true" if self.audience is Audience.OWNER else has_scope(alias, self._visible)

    def bind(self, template: str, *values: Any) -> str:
        """Values travel as parameters; only their names enter the SQL."""
        names = [f"p{len(self.params) + at}" for at in range(len(values))]
        self.params.update(zip(names, values, strict=True))
        return template.format(*(f"%({name})s" for name in names))

    def time(self, value: When, name: str) -> datetime:
        instant, assumed = parse_time(value, self.zone, option(name))
        self.zone_assumed |= assumed
        return instant


def has_scope(alias: str, scopes: Collection[str]) -> str:
    """On the bare column, as the planner takes a test of an expression to pass 1 alert in 200."""
    names = ", ".join(f"'{scope}'" for scope in CODES["scope"] if scope in scopes)
    absent = f" OR {alias}.scope_code IS NULL" if "Public" in scopes else ""
    return f"({alias}.scope_code IN ({names}){absent})"


def option(name: str) -> str:
    return "--" + name.replace("_", "-")


def words(value: Words, name: str) -> list[str]:
    given = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(given, list | tuple | set) or not all(isinstance(x, str) for x in given):
        raise UsageError(f"{option(name)} takes text.")
    if any(not word.strip() or re.search("[\0\ud800-\udfff]", word) for word in given):
        raise UsageError(f"{option(name)} is empty or not text. Give a value, or leave it out.")
    return [word.strip() for word in given]


def codes(value: Words, name: str, known: Sequence[str] = ()) -> list[str]:
    known = known or CODES["msgType" if name == "msg_type" else name]
    by_key = {re.sub(r"[\s_-]", "", code).lower(): [code] for code in known} | {"all": list(known)}
    found = []
    for word in (part for text in words(value, name) for part in text.split(",")):
        if (key := re.sub(r"[\s_-]", "", word).lower()) not in by_key:
            raise UsageError(
                f"{option(name)}: {quoted(word)} is unknown. {suggestion(word, known)}"
            )
        found += by_key[key]
    return found


def pairs(value: Words, name: str) -> list[tuple[str, str]]:
    found = []
    for text in words(value, name):
        left, equals, right = text.partition("=")
        if not equals:
            example = "NAME" if name == "parameter" else "SAME"
            raise UsageError(f"{option(name)} takes NAME=VALUE, such as {example}={text}.")
        found.append((left.strip(), right.strip()))
    return found


def columns(given: list[tuple[str, str]]) -> tuple[list[str], list[str]]:
    return [name for name, _ in given], [value for _, value in given]


def letter_cases(text: str) -> list[str]:
    """A database with LC_CTYPE=C knows the cases of ASCII letters only, so others are spelt out."""
    if text.isascii():
        return [text]
    return list(dict.fromkeys([text, text.lower(), text.capitalize(), text.title(), text.upper()]))


def like(text: str) -> str:
    return "%" + re.sub(r"[\\%_]", r"\\\g<0>", text) + "%"
