"""What `doctor` found."""

from dataclasses import dataclass
from typing import Literal

from capstore.common.text import counted

Verdict = Literal["ok", "warning", "fault"]


@dataclass(frozen=True)
class DoctorCheck:
    """One thing that `doctor` found. `verdict` is ok, warning or fault."""

    subject: str
    verdict: Verdict
    text: str


@dataclass(frozen=True)
class DoctorReport:
    """All that `doctor` found, with no secret, path or private address. It prints as a report."""

    checks: list[DoctorCheck]

    @property
    def passed(self) -> bool:
        """Whether there is no fault. There may be warnings."""
        return all(check.verdict != "fault" for check in self.checks)

    def __str__(self) -> str:
        lines = []
        for subject in dict.fromkeys(check.subject for check in self.checks):
            lines.append(subject)
            for check in (check for check in self.checks if check.subject == subject):
                mark = "FAULT" if check.verdict == "fault" else check.verdict
                lines.append(f"  {mark:<8} {check.text}")
        verdicts = [check.verdict for check in self.checks]
        totals = (counted(verdicts.count(word), word) for word in ("fault", "warning"))
        return "\n".join([*lines, "", f"{', '.join(totals)}. Nothing was stored or sent."])


# A check, before it has its subject.
Note = tuple[Verdict, str]
