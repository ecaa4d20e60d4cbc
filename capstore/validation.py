"""Checking alerts, with no database."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from capstore.cap.examine import Examiner
from capstore.cap.findings import Finding, UnusableError
from capstore.cap.profiles import PROFILES
from capstore.cap.quality import FindingCounter, IssuerQuality
from capstore.cap.signatures import Signature
from capstore.common.text import counted, quoted, suggestion
from capstore.common.workers import checked_jobs, in_order
from capstore.errors import UsageError
from capstore.net.urls import is_url
from capstore.sources.batches import Batch, batches
from capstore.sources.files import Source, check_exist, read_source
from capstore.sources.items import Document, Index, Item, Refusal

_FIRST_BATCH = 50


@dataclass(frozen=True, slots=True)
class Validation:
    """The verdict on one alert, or on a file that gave none."""

    source: str
    identifier: str | None
    findings: list[Finding]
    # None if the alert is not signed. A broken signature does not make it invalid.
    signature: Signature | None = None
    sender: str | None = None

    @property
    def valid(self) -> bool:
        """Warnings don't make an alert invalid."""
        return all(finding.level != "error" for finding in self.findings)


def validate(*sources: Source, profile: str | None = None, jobs: int = 1) -> Iterator[Validation]:
    """Check each alert in files, folders, bytes or streams, and against `profile` if given.

    `jobs` processes share the work, as for `Store.ingest`.
    """
    if profile is not None and profile.lower() not in PROFILES:
        raise UsageError(
            f"--profile: {quoted(profile)} is unknown. {suggestion(profile, PROFILES)}"
        )
    if any(map(is_url, sources)):
        raise UsageError("validate reads files. Download the address first, or pipe it in with -.")
    check_exist(sources)
    examiner = Examiner(profile=PROFILES[profile.lower()] if profile else None)
    some = batches((item for source in sources for item in read_source(source)), _FIRST_BATCH)
    work = partial(_verdicts, examiner)
    results = in_order(work, some, checked_jobs(jobs), lambda batch: not batch.is_full)
    return (verdict for _, verdicts in results for verdict in verdicts)


def tally_findings(verdicts: Iterable[Validation]) -> list[IssuerQuality]:
    """For each sender in the results of `validate`, the share of its messages with each finding."""
    counter = FindingCounter()
    for verdict in verdicts:
        # A feed that only links to alerts is no message.
        if verdict.identifier or not verdict.valid:
            counter.add(verdict.sender, verdict.identifier or verdict.source, verdict.findings)
    return counter.issuers()


def _verdicts(examiner: Examiner, batch: Batch) -> list[Validation]:
    return list(filter(None, (_verdict(examiner, item) for item in batch.items)))


def _verdict(examiner: Examiner, item: Item) -> Validation | None:
    if isinstance(item, Document):
        try:
            examined = examiner.examine(item.content, item.line)
        except UnusableError as error:
            return Validation(item.source, None, error.findings)
        alert = examined.alert
        return Validation(
            item.source, alert.identifier, examined.findings, examined.signature, alert.sender
        )
    if isinstance(item, Refusal):
        return Validation(item.source, None, [Finding(item.code, "error", "/", None, item.reason)])
    if isinstance(item, Index):
        entries = counted(item.entries, "entry", "entries")
        message = f"this feed has {entries} with no alert inside. Validate the linked files."
        return Validation(item.source, None, [Finding("index-only", "warning", "/", None, message)])
    return None
