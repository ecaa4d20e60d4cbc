"""What can be wrong with a message. Codes are stable: users' SQL depends on them."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Finding:
    """One fault of a message, or one liberty taken in reading it."""

    code: str
    level: str
    path: str
    line: int | None
    message: str


# Element names and zero-based positions below <alert>: ("info", 0, "expires", 0).
Path = tuple[str | int, ...]


class Fault(NamedTuple):
    """A finding that knows its place in the model, but not yet in the file."""

    code: str
    path: Path
    detail: str


class UnusableError(Exception):
    """The message can't be stored at all."""

    def __init__(self, code: str, detail: str, line: int | None = None) -> None:
        super().__init__(detail)
        self.finding = finding(code, "/alert", line, detail)
        # Those found before the reading stopped, then the one that stopped it.
        self.findings = [self.finding]


# Each code has a level and a remedy. An error in this first group fails the official XSD too.
STRUCTURE = {
    "not-xml": ("error", "Get a complete, well-formed copy from the sender."),
    "not-cap": ("error", "Give CAP alerts, or a feed, envelope or archive that holds them."),
    "encoding": ("error", "Save the file in the encoding that it declares."),
    "outside-root": ("error", "Remove the text before the declaration or after </alert>."),
    "namespace": ("error", "Declare the namespace of the CAP version in use."),
    "bare-ampersand": ("error", "Write & as &amp;."),
    "control-character": ("error", "Remove it: XML can't carry it."),
    "markup-in-text": ("error", "Use plain text, or write < as &lt;."),
    "stray-text": ("error", "Move the text into an element."),
    "unknown-element": ("error", "Remove or rename it, or send it as a <parameter>."),
    "unknown-attribute": ("error", "Remove it: CAP has no attributes."),
    "element-order": ("error", "Put the elements in the standard's order."),
    "repeated-element": ("error", "Give it once."),
    "missing-element": ("error", "Add it."),
    "empty-element": ("error", "Give it a value or leave it out."),
    "pair-form": ("error", "Use name=value up to CAP 1.0, and <valueName> and <value> after."),
    "code-spelling": ("error", "Spell it exactly as the standard does."),
    "unknown-code": ("error", "Use a value that this CAP version lists."),
    "time-format": ("error", "Write times as 2026-01-31T14:00:00+01:00."),
    "bad-value": ("error", "Write it in the form that the standard gives."),
}
RULES = {
    "limit": ("error", "Split the input or make it smaller."),
    "internal": ("error", "This is a fault in capstore: please report it with the message."),
    "unusable-identity": ("error", "Give one usable identifier, sender, sent, status and msgType."),
    "bulletin-header": ("warning", "Remove it to make the file plain XML."),
    "converted": ("warning", "Prefer the sender's CAP XML, which may say more."),
    "time-no-offset": ("error", "Add the UTC offset. --timezone sets what ingest assumes."),
    "time-order": ("warning", "Check the times and their offsets."),
    "expires-at-sent": ("warning", "Give the time that it ends. See ignore-expires."),
    "sent-in-future": ("warning", "Check the sender's clock and the date."),
    "buddhist-year": ("warning", "Write the Gregorian year. See the convention buddhist-year."),
    "identifier-characters": ("error", "Leave out spaces, commas, < and &."),
    "empty-required": ("warning", "Give it a value."),
    "reference-malformed": ("error", "Write sender,identifier,sent (CAP 1.0: identifier/sender)."),
    "reference-missing": ("warning", "Name the earlier messages in <references>."),
    "reference-self": ("warning", "Refer only to earlier messages."),
    "reference-other-sender": ("warning", "Check that this sender may speak for the other."),
    "scope-needs-element": ("error", "Add it, or change the scope."),
    "scope-inferred": ("warning", "Give the scope."),
    "restriction-unused": ("warning", "Remove it, or set the scope to Restricted."),
    "coordinate-syntax": ("error", "Write lat,lon pairs with white space between them."),
    "coordinate-range": ("error", "Keep latitude within 90 and longitude within 180."),
    "ring-open": ("error", "Repeat the first point at the end."),
    "ring-degenerate": ("error", "Give at least three points that are not in line."),
    "ring-self-crossing": ("warning", "Redraw it so that no edges cross."),
    "ring-tangled": ("warning", "Put its points in the order of the outline."),
    "ring-antimeridian": ("warning", "If that is wrong, keep each edge under 180 degrees."),
    "hole-outside": ("warning", "Put each hole in the area of its polygon."),
    "shape-by-link": ("warning", "Give a <polygon>. Only a poll or a stream fetches the link."),
    "ceiling": ("error", "Give an altitude, and a ceiling no lower than it."),
    "altitude-not-number": ("warning", "Give feet above sea level as a number."),
    "uri-not-absolute": ("error", "Give a full URI with its scheme."),
    "deref-base64": ("error", "Encode the content as base64."),
    "deref-digest": ("error", "Give the SHA-1 of the content."),
    "deref-size": ("warning", "Give the content's size in bytes."),
    "capan-value": ("error", "Use point, line, polygon or circle, with lat,lon pairs."),
    "profile-code": ("error", "Add the profile's <code>."),
    "profile-references": ("error", "Name the earlier messages in <references>."),
    "profile-info": ("error", "Add an <info>."),
    "profile-infos-differ": ("error", "Send one message for each event."),
    "profile-area": ("error", "Add an <area>."),
    "profile-expires": ("error", "Add <expires>."),
    "profile-language": ("error", "Add <language>."),
    "profile-event-code": ("error", "Add the profile's <eventCode>."),
    "profile-geocode": ("error", "Add the profile's location <geocode>."),
}
CATALOG = STRUCTURE | RULES


def finding(code: str, path: str, line: int | None, detail: str) -> Finding:
    level, remedy = CATALOG[code]
    return Finding(code, level, path, line, f"{detail}. {remedy}")
