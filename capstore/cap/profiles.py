"""National profiles of CAP. docs/validation.md gives each rule's source."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from capstore.cap.findings import Fault, Path
from capstore.cap.model import Alert, Info


@dataclass(frozen=True)
class Profile:
    """In the names below, * stands for a version number."""

    title: str
    code: str
    event_code_names: tuple[str, ...]
    # A pattern for the value, where the profile wants exactly one event code.
    sole_event_code: str | None = None
    geocode_name: str | None = None
    needs_info: bool = False
    needs_expires: bool = False
    needs_language: bool = False
    same_categories: bool = False


_AU = "urn:oasis:names:tc:emergency:cap:1.2:profile:CAP-AU:*"
PROFILES = {
    "ipaws": Profile(
        "IPAWS 1.0",
        "IPAWSv1.0",
        ("SAME",),
        sole_event_code="[A-Z]{3}",
        needs_expires=True,
        same_categories=True,
    ),
    "cap-cp": Profile(
        "CAP-CP",
        "profile:CAP-CP:*",
        ("profile:CAP-CP:Event:*",),
        geocode_name="profile:CAP-CP:Location:*",
        needs_info=True,
        needs_language=True,
    ),
    "cap-au": Profile(
        "CAP-AU",
        _AU,
        (f"{_AU}:AUeventLIST:*", "https://govshare.gov.au/xmlui/handle/10772/6495"),
        needs_info=True,
        same_categories=True,
    ),
}


def _is(text: str, *names: str) -> bool:
    return any(re.fullmatch(re.escape(name).replace(r"\*", r"[\d.]+"), text) for name in names)


def check(alert: Alert, profile: Profile) -> Iterator[Fault]:
    needs = f"{profile.title} requires"
    if not any(_is(code, profile.code) for code in alert.codes):
        yield Fault("profile-code", (), f"{needs} the code {profile.code}")
    if alert.msg_type in ("Update", "Cancel") and not alert.references:
        yield Fault("profile-references", ("msgType", 0), f"{needs} references here")
    if profile.needs_info and not alert.infos and alert.msg_type not in ("Ack", "Error"):
        yield Fault("profile-info", (), f"{needs} an info")
    for position, info in enumerate(alert.infos):
        path, first = ("info", position), alert.infos[0]
        if {code[:2] for code in info.event_codes} != {code[:2] for code in first.event_codes}:
            yield Fault("profile-infos-differ", path, f"{needs} the same event codes in every info")
        if profile.same_categories and set(info.categories) != set(first.categories):
            yield Fault("profile-infos-differ", path, f"{needs} the same categories in every info")
        yield from _info(info, profile, path)


def _info(info: Info, profile: Profile, path: Path) -> Iterator[Fault]:
    needs = f"{profile.title} requires"
    if profile.needs_expires and not info.expires:
        yield Fault("profile-expires", path, f"{needs} an expiry time")
    if profile.needs_language and not info.language:
        yield Fault("profile-language", path, f"{needs} a language in every info")
    names = profile.event_code_names
    codes = [code.value for code in info.event_codes if code.value and _is(code.name, *names)]
    if profile.sole_event_code:
        if len(codes) != 1 or not re.fullmatch(profile.sole_event_code, codes[0]):
            detail = f"{needs} exactly one {names[0]} event code, of three letters"
            yield Fault("profile-event-code", path, detail)
    elif not codes:
        yield Fault("profile-event-code", path, f"{needs} an event code named {names[0]}")
    if not info.areas:
        yield Fault("profile-area", path, f"{needs} an area in every info")
    if name := profile.geocode_name:
        for position, area in enumerate(info.areas):
            if not any(code.value and _is(code.name, name) for code in area.geocodes):
                detail = f"{needs} a geocode named {name}"
                yield Fault("profile-geocode", (*path, "area", position), detail)
