"""How good each issuer's messages are. `validate`, `stats` and the report share this tally."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from operator import attrgetter

from capstore.cap.findings import CATALOG, Finding


@dataclass(frozen=True, slots=True)
class FindingShare:
    """How often one issuer has one finding."""

    code: str
    level: str
    # So many out of `total`, of this unit: messages, areas or chains.
    count: int
    total: int
    unit: str
    # The identifier of a message that has it, and what was found there.
    example: str
    detail: str
    remedy: str

    @property
    def percent(self) -> float:
        """`count` as a share of `total`."""
        return 100 * self.count / self.total


@dataclass(frozen=True, slots=True)
class IssuerQuality:
    """The findings of one sender, errors first, and how soon its polled messages arrived."""

    # None stands for input that could not be read.
    sender: str | None
    messages: int
    findings: list[FindingShare] = field(default_factory=list)
    # From <sent> to arrival, over `polled` messages: the median, and what 9 in 10 were within.
    polled: int = 0
    median_delay: timedelta | None = None
    p90_delay: timedelta | None = None


def in_order(findings: Iterable[FindingShare]) -> list[FindingShare]:
    return sorted(findings, key=lambda item: (item.level != "error", -item.percent, item.code))


def percent_text(percent: float) -> str:
    """Rounding never makes a few into none, or most into all."""
    if 0 < percent < 0.1:
        return "<0.1%"
    return ">99.9%" if 99.9 < percent < 100 else f"{percent:.1f}%".replace(".0%", "%")


class FindingCounter:
    """Its memory grows with the issuers, and its result doesn't depend on the order of messages."""

    def __init__(self) -> None:
        self._messages: Counter[str | None] = Counter()
        self._counts: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
        self._examples: dict[tuple[str | None, str], tuple[bool, str, str, str]] = {}

    def add_faultless(self, sender: str | None, messages: int) -> None:
        self._messages[sender] += messages

    def add(self, sender: str | None, name: str, findings: Iterable[Finding]) -> None:
        """One message. A fault that it repeats, as in each language, counts once."""
        self._messages[sender] += 1
        firsts = {item.code: item for item in reversed(list(findings))}
        for code, item in firsts.items():
            self._counts[sender][code] += 1
            # A finding may quote its element, and a password is never published.
            is_secret = "password" in item.path.lower()
            detail = item.path if is_secret else f"{item.path}: {_without_remedy(item)}"
            example = is_secret, name, detail, item.level
            self._examples[sender, code] = min(example, self._examples.get((sender, code), example))

    def issuers(self) -> list[IssuerQuality]:
        """Those with the most messages first."""
        found = [
            IssuerQuality(sender, total, in_order(self._shares(sender, total)))
            for sender, total in sorted(self._messages.items(), key=lambda item: item[0] or "")
        ]
        return sorted(found, key=attrgetter("messages"), reverse=True)

    def _shares(self, sender: str | None, total: int) -> Iterable[FindingShare]:
        for code, count in self._counts[sender].items():
            _, name, detail, level = self._examples[sender, code]
            yield FindingShare(code, level, count, total, "messages", name, detail, _remedy(code))


def _remedy(code: str) -> str:
    return CATALOG[code][1] if code in CATALOG else ""


def _without_remedy(item: Finding) -> str:
    return item.message.removesuffix(_remedy(item.code)).rstrip()
