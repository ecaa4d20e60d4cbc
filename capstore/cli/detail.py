"""One alert as a person would read it."""

import textwrap
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from capstore.cap import examine
from capstore.cap.model import DEFAULT_LANGUAGE, Area, Info, Pair
from capstore.cli.formats import terminal_width
from capstore.common.text import counted, one_line
from capstore.common.times import readable
from capstore.query.details import AlertDetail, Provenance
from capstore.query.story import StoryStep

_LABEL = 14
_WIDEST = 100


def as_data(detail: AlertDetail) -> dict[str, Any]:
    data = {item.name: getattr(detail, item.name) for item in fields(detail)}
    return data | {"cap": detail.cap.decode()}


def _wrapped(text: str, first: str = "", rest: str = "") -> list[str]:
    """An identifier or address stays in one piece, so that it can be copied."""
    return textwrap.wrap(
        text,
        min(terminal_width() or _WIDEST, _WIDEST),
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _field(label: str, value: object) -> Iterator[str]:
    first, rest = f"  {label:<{_LABEL}}", " " * (_LABEL + 2)
    for paragraph in str(value or "").splitlines():
        yield from _wrapped(paragraph.strip(), first, rest)
        first = rest


def _pairs(pairs: list[Pair], separator: str) -> str:
    texts = (f"{name}={textwrap.shorten(value, 300)}" for name, value, _ in pairs)
    return separator.join(texts)


def lines(detail: AlertDetail) -> Iterator[str]:
    summary, alert = detail.summary, examine.message_in(detail.cap)
    title = summary.headline or summary.event or f"{alert.msg_type} {alert.identifier}"
    yield from _wrapped(one_line(title)) if terminal_width() else [one_line(title)]
    for label, value in {
        "State": f"{summary.state}. {detail.reason}",
        "Level": summary.level,
        "Hazards": ", ".join(summary.hazards),
        "Identifier": alert.identifier,
        "Sender": alert.sender,
        "Sent": alert.sent.text,
        "Message": f"{alert.status}, {alert.msg_type}, {summary.scope}, CAP {alert.version}",
        "Source": alert.source,
        "Restriction": alert.restriction,
        "Addresses": alert.addresses,
        "Codes": ", ".join(alert.codes),
        "Note": alert.note,
        "References": alert.references,
        "Not stored": "\n".join(detail.missing_references),
        "Incidents": alert.incidents,
        "Revised": counted(detail.revisions, "time") if detail.revisions else None,
        **_provenance(detail.provenance),
    }.items():
        yield from _field(label, value)
    for info, why in zip(alert.infos, detail.infos, strict=False):
        yield f"\nInfo {why.info_id} ({info.language or DEFAULT_LANGUAGE})"
        yield from _field("Period", why.period)
        yield from _field("Place", why.place)
        yield from _field("Conventions", ", ".join(why.conventions))
        yield from _info(info)
    if len(detail.chain) > 1:
        if detail.story:
            yield "\nStory"
        for step in detail.story:
            line = f"  {readable(step.at)}  {_told(step)}"
            yield from _wrapped(line, rest="    ") if terminal_width() else [line]
        yield f"\nChain {summary.chain_id}"
        for link in detail.chain:
            own = (link.identifier, link.sent) == (summary.identifier, summary.sent)
            name = one_line(link.identifier) + (" (this message)" if own else "")
            line = f"  {readable(link.sent)}  {link.msg_type:<6}  {link.state:<10}  {name}"
            yield from _wrapped(line, rest="    ") if terminal_width() else [line]
    if detail.findings:
        yield "\nFindings"
        for item in detail.findings:
            yield from _field(
                item.level, f"[{item.code}] {item.path}, line {item.line}: {item.message}"
            )


def _told(step: StoryStep) -> str:
    if step.reason:
        return f"ended ({step.reason.replace('_', ' ')})"
    start = f"from {readable(step.starts_at)} " if step.starts_at > step.at else ""
    return f"{', '.join(step.changes)}: {step.level}, {start}until {readable(step.ends_at)}"


def _provenance(origin: Provenance | None) -> dict[str, str | None]:
    if origin is None:
        return {}
    detail = f": {origin.signature_detail}" if origin.signature_detail else ""
    return {
        "Received": f"{readable(origin.received_at)}, as {origin.media_type}",
        "Source name": origin.source_name,
        "Address": origin.source,
        "Signature": origin.signature + detail,
    }


def _info(info: Info) -> Iterator[str]:
    times = {"Effective": info.effective, "Onset": info.onset, "Expires": info.expires}
    for label, value in {
        "Event": f"{info.event} ({', '.join(info.categories) or 'no category'})",
        "Headline": info.headline,
        "Severity": f"{info.severity}; urgency {info.urgency}; certainty {info.certainty}",
        **{label: time and time.text for label, time in times.items()},
        "Description": info.description,
        "Instruction": info.instruction,
        "Response": ", ".join(info.response_types),
        "Audience": info.audience,
        "Issued by": info.sender_name,
        "Web": info.web,
        "Contact": info.contact,
        "Areas": "\n".join(map(_area, info.areas)),
        "Resources": "\n".join(f"{item.description} {item.uri or ''}" for item in info.resources),
        "Event codes": _pairs(info.event_codes, ", "),
        "Parameters": _pairs(info.parameters, "\n"),
    }.items():
        yield from _field(label, value)


def _area(area: Area) -> str:
    parts = [counted(len(area.polygons), "polygon")] if area.polygons else []
    parts += [f"circle {text}" for text in area.circles]
    parts += [_pairs(area.geocodes, ", ")] if area.geocodes else []
    parts += [f"{area.altitude} to {area.ceiling or area.altitude} ft"] if area.altitude else []
    return one_line(f"{area.description} ({'; '.join(parts) or 'no shape or geocode'})")
