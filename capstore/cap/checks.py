"""The data dictionary's rules that no XSD holds. Those on shapes are in `places`."""

import base64
import hashlib
import re
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal

from capstore.cap import values
from capstore.cap.findings import Fault, Path
from capstore.cap.lists import Reference
from capstore.cap.model import Alert, Area, Info, Resource
from capstore.cap.versions import BUDDHIST_YEARS
from capstore.common.text import quoted

# More than any mistake in an offset explains.
_FAR_AHEAD_SECONDS = 24 * 3600
_RESTRICTED = re.compile(r"[\s,<&]")


def check(alert: Alert, references: list[Reference]) -> Iterator[Fault]:
    for name in ("identifier", "sender"):
        if found := _RESTRICTED.search(getattr(alert, name)):
            yield Fault("identifier-characters", (name, 0), f"<{name}> contains {found[0]!a}")
    yield from _sent(alert)
    yield from _scope(alert)
    yield from _references(alert, references)
    for position, info in enumerate(alert.infos):
        yield from _info(alert, info, ("info", position))


def _sent(alert: Alert) -> Iterator[Fault]:
    sent = alert.sent.instant
    if sent.year in BUDDHIST_YEARS:
        detail = f"the year {sent.year} looks like the Buddhist era's name for {sent.year - 543}"
        yield Fault("buddhist-year", ("sent", 0), detail)
    elif sent.timestamp() > time.time() + _FAR_AHEAD_SECONDS:
        yield Fault("sent-in-future", ("sent", 0), "<sent> is more than a day in the future")


def _scope(alert: Alert) -> Iterator[Fault]:
    if alert.scope == "Restricted" and not alert.restriction:
        yield Fault("scope-needs-element", ("scope", 0), "a Restricted alert has no <restriction>")
    if alert.scope == "Private" and not alert.addresses:
        yield Fault("scope-needs-element", ("scope", 0), "a Private alert has no <addresses>")
    if alert.restriction and alert.scope != "Restricted":
        detail = f"<restriction> has no effect on a {alert.scope or 'Public'} alert"
        yield Fault("restriction-unused", ("restriction", 0), detail)


def _references(alert: Alert, references: list[Reference]) -> Iterator[Fault]:
    path = ("reference" if alert.version == "0.9" else "references", 0)
    if not references and alert.msg_type != "Alert":
        detail = f"this {alert.msg_type} has no <references>"
        yield Fault("reference-missing", ("msgType", 0), detail)
    for text, sender, identifier, sent, well_formed in references:
        if not well_formed:
            detail = f"{quoted(text)} was read as {quoted(identifier)} from {quoted(sender)}"
            yield Fault("reference-malformed", path, detail)
        if sender != alert.sender:
            if alert.msg_type in ("Update", "Cancel"):
                detail = f"this {alert.msg_type} names a message from {quoted(sender)}"
                yield Fault("reference-other-sender", path, detail)
        elif identifier == alert.identifier and sent and sent.instant == alert.sent.instant:
            yield Fault("reference-self", path, "the message refers to itself")


def _info(alert: Alert, info: Info, path: Path) -> Iterator[Fault]:
    if not info.event:
        yield Fault("empty-required", (*path, "event", 0), "the event has no name")
    if info.expires and alert.msg_type in ("Alert", "Update"):
        yield from _times(alert, info, info.expires.instant, (*path, "expires", 0))
    if info.web and not values.is_absolute(info.web):
        yield Fault("uri-not-absolute", (*path, "web", 0), f"{quoted(info.web)} is relative")
    for position, resource in enumerate(info.resources):
        yield from _resource(resource, (*path, "resource", position))
    for position, area in enumerate(info.areas):
        if not area.description:
            yield Fault("empty-required", (*path, "area", position), "the area has no description")
        if area.altitude or area.ceiling:
            yield from _heights(area, (*path, "area", position))


def _times(alert: Alert, info: Info, expires: datetime, path: Path) -> Iterator[Fault]:
    if expires == alert.sent.instant:
        yield Fault("expires-at-sent", path, "<expires> equals <sent>")
    for name, start in ("sent", alert.sent), ("effective", info.effective), ("onset", info.onset):
        if not start or expires >= start.instant:
            continue
        # The US weather service lets a message expire before the hazard that it announces.
        if name != "onset" or not any(end > start.instant for end in _ending_times(alert, info)):
            yield Fault("time-order", path, f"<expires> is before <{name}>")
        break


def _ending_times(alert: Alert, info: Info) -> Iterator[datetime]:
    for name, text, _ in info.parameters:
        if name.lower() == "eventendingtime" and (
            read := values.read_time(text, "1.1", alert.sent.instant.tzinfo or UTC)
        ):
            yield read.time.instant


def _resource(resource: Resource, path: Path) -> Iterator[Fault]:
    if not resource.deref_uri:
        # Beside <derefUri>, a relative URI names the embedded content.
        if resource.uri and not values.is_absolute(resource.uri):
            detail = f"{quoted(resource.uri)} is relative"
            yield Fault("uri-not-absolute", (*path, "uri", 0), detail)
        return
    try:
        content = base64.b64decode("".join(resource.deref_uri.split()), validate=True)
    except ValueError:
        yield Fault("deref-base64", (*path, "derefUri", 0), "<derefUri> is not base64")
        return
    if resource.size and Decimal(resource.size) != len(content):
        detail = f"<size> is {quoted(resource.size)}, but <derefUri> holds {len(content)} bytes"
        yield Fault("deref-size", (*path, "size", 0), detail)
    if resource.digest:
        digest = hashlib.sha1(content, usedforsecurity=False).digest()
        # Canada's national system hashes the base64 text instead.
        of_text = hashlib.sha1(resource.deref_uri.encode(), usedforsecurity=False).hexdigest()
        spellings = digest.hex(), base64.b64encode(digest).decode().lower(), of_text
        if resource.digest.lower() not in spellings:
            yield Fault("deref-digest", (*path, "digest", 0), "<digest> doesn't match <derefUri>")


def _heights(area: Area, path: Path) -> Iterator[Fault]:
    numbers = []
    for name, text in ("altitude", area.altitude), ("ceiling", area.ceiling):
        if text and values.DECIMAL.fullmatch(text):
            numbers.append(float(text))
        elif text:
            yield Fault("altitude-not-number", (*path, name, 0), f"<{name}> is {quoted(text)}")
    if not area.altitude:
        yield Fault("ceiling", (*path, "ceiling", 0), "there is a <ceiling> but no <altitude>")
    elif len(numbers) == 2 and numbers[1] < numbers[0]:
        yield Fault("ceiling", (*path, "ceiling", 0), "<ceiling> is below <altitude>")
