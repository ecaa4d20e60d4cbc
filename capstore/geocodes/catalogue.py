"""The sets of boundaries that capstore can fetch, as catalogue.toml describes them."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from capstore.common.text import quoted, suggestion
from capstore.errors import UsageError

_NWS_MONTHS = ("ja", "fe", "mr", "ap", "my", "jn", "jl", "au", "se", "oc", "no", "de")
_EDITION_FORMS = {
    "nws": r"[0-9]{2}[a-z]{2}[0-9]{2}",
    "date": r"[0-9]{4}_[0-9]{2}_[0-9]{2}",
    "version": r"[0-9]{1,4}_[0-9]{1,4}_[0-9]{1,4}",
}
_VERSION_FOLDER = re.compile(r"version_([0-9]{1,4})\.([0-9]{1,4})\.([0-9]{1,4})\b")


class Release(NamedTuple):
    """One edition of a file, as it is published. Newer ones sort later."""

    order: tuple[int, ...]
    # When it takes effect, if its name says.
    day: date | None
    name: str
    url: str


@dataclass(frozen=True)
class CatalogueFile:
    # Such as us/counties.
    key: str
    url: str
    form: str
    usual: int
    codes: Mapping[str, str] = field(default_factory=dict)
    aliases_of: str | None = None
    index: str | None = None
    dating: str | None = None
    known: Sequence[str] = ("",)
    saved_as: str | None = None
    layer: str | None = None
    name_field: str | None = None

    @property
    def _name(self) -> str:
        return self.saved_as or self.url.rpartition("/")[2]

    @property
    def is_shapefile(self) -> bool:
        return self.url.endswith(".zip")

    def known_releases(self) -> list[Release]:
        return self._releases(self.known)

    def releases_in(self, text: str) -> list[Release]:
        """Those that a listing names, be it HTML, JSON or plain. No link in it is followed."""
        if not self.dating:
            return self.known_releases() if self._name in text else []
        before, after = map(re.escape, self._name.split("{edition}"))
        editions = re.findall(rf"(?<!\w){before}({_EDITION_FORMS[self.dating]}){after}", text)
        if self.dating == "version":
            editions += map("_".join, _VERSION_FOLDER.findall(text))
        return self._releases(editions)

    def _releases(self, editions: Iterable[str]) -> list[Release]:
        found = []
        for edition in set(editions):
            try:
                day = _day(self.dating, edition)
            except ValueError:
                continue
            order = day.timetuple()[:3] if day else tuple(map(int, re.findall(r"\d+", edition)))
            parts = {"edition": edition, "dotted": edition.replace("_", ".")}
            found.append(Release(order, day, self._name.format(**parts), self.url.format(**parts)))
        return sorted(found, reverse=True)


def _day(dating: str | None, edition: str) -> date | None:
    if dating == "date":
        return date(*map(int, edition.split("_")))
    if dating == "nws":
        month = _NWS_MONTHS.index(edition[2:4].replace("sp", "se")) + 1
        return date(2000 + int(edition[4:]), month, int(edition[:2]))
    return None


@dataclass(frozen=True)
class CatalogueSet:
    name: str
    title: str
    licence: str
    credit: str
    needed_by: Mapping[str, str]
    boxes: Sequence[Sequence[float]]
    files: Sequence[CatalogueFile]
    scheme_aliases: Mapping[str, str] = field(default_factory=dict)
    # Where one zone can be had that the files lack.
    zone_url: str | None = None

    def may_have(self, scheme: str, code: str) -> bool:
        return scheme in self.needed_by and bool(re.fullmatch(self.needed_by[scheme], code))


@cache
def catalogue() -> dict[str, CatalogueSet]:
    def keywords(table: dict[str, Any]) -> dict[str, Any]:
        return {key.replace("-", "_"): value for key, value in table.items()}

    found = {}
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    for name, table in tomllib.loads(text).items():
        parts = table.pop("files").items()
        files = [CatalogueFile(f"{name}/{part}", **keywords(item)) for part, item in parts]
        found[name] = CatalogueSet(name, files=files, **keywords(table))
    return found


def checked_sets(names: Iterable[str]) -> list[str]:
    found = list(dict.fromkeys(name.strip().lower() for name in names))
    for name in found:
        if name not in catalogue():
            hint = suggestion(name, catalogue())
            raise UsageError(f"The set of boundaries {quoted(name)} is unknown. {hint}")
    return found


def set_for(scheme: str, code: str) -> CatalogueSet | None:
    return next((item for item in catalogue().values() if item.may_have(scheme, code)), None)
