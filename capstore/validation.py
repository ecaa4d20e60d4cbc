"""Checking alerts, with no database."""

from collections.abc import Iterator
from dataclasses import dataclass

from capstore.cap.examine import Examiner
from capstore.cap.findings import Finding, UnusableError
from capstore.cap.profiles import PROFILES
from capstore.cap.signatures import Signature
from capstore.errors import UsageError
from capstore.sources.files import Source, check_exist, is_url, read_source
from capstore.sources.items import Document, Index, Item, Refusal
from capstore.text import counted, quoted, suggestion


@dataclass(frozen=True, slots=True)
class Validation:
    """The verdict on one alert, or on a file that gave none."""

    source: str
    identifier: str | None
    findings: list[Finding]
    # None if the alert is not signed. A broken signature does not make it invalid.
    signature: Signature | None = None

    @property
    def valid(self) -> bool:
        """Warnings don't make an alert invalid."""
        return all(finding.level != "error" for finding in self.findings)


def validate(*sources: Source, profile: str | None = None) -> Iterator[Validation]:
    """Check each alert in files, folders, bytes or streams, and against `profile` if given."""
    if profile is not None and profile.lower() not in PROFILES:
        raise UsageError(
            f"--profile: {quoted(profile)} is unknown. {suggestion(profile, PROFILES)}"
        )
    if any(map(is_url, sources)):
        raise UsageError("validate reads files. Download the address first, or pipe it in with -.")
    check_exist(sources)
    examiner = Examiner(profile=PROFILES[profile.lower()] if profile else None)
    verdicts = (_verdict(examiner, item) for source in sources for item in read_source(source))
    return filter(None, verdicts)


def _verdict(examiner: Examiner, item: Item) -> Validation | None:
    if isinstance(item, Document):
        try:
            examined = examiner.examine(item.content, item.line)
        except UnusableError as error:
            return Validation(item.source, None, error.findings)
        return Validation(
            item.source, examined.alert.identifier, examined.findings, examined.signature
        )
    if isinstance(item, Refusal):
        return Validation(item.source, None, [Finding(item.code, "error", "/", None, item.reason)])
    if isinstance(item, Index):
        entries = counted(item.entries, "entry", "entries")
        message = f"this feed has {entries} with no alert inside. Validate the linked files."
        return Validation(item.source, None, [Finding("index-only", "warning", "/", None, message)])
    return None
