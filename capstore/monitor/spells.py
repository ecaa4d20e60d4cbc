"""Which troubles to tell, and when: debouncing, flap damping and grouping. It does no I/O.

A spell is one unbroken time of trouble with one subject. Times are seconds since 1970.
"""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from capstore.common.times import readable
from capstore.query.troubles import Trouble

Message = dict[str, Any]

DATABASE = "database"
LASTING_SECONDS = 60.0
# How long a subject must stay well to have recovered, by its relapses so far.
SETTLING_SECONDS = 10.0, 600.0, 3600.0
# Trouble that returns this soon after its recovery is a relapse.
_RELAPSE_SECONDS = 3600
# Of each kind and change, this many are told singly in a window. The rest share a message,
# and such messages are at least half a window apart.
_MOST_SINGLY = 3
_WINDOW_SECONDS = 600
_MOST_LISTED = 10


@dataclass
class Spell:
    kind: str
    text: str
    since: float
    is_told: bool = False
    well_since: float | None = None
    relapses: int = 0


class Spells:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"open": {}, "recovered": {}, "sent": []}
        self.open = {subject: Spell(**values) for subject, values in saved["open"].items()}
        # By subject: when it recovered, and after how many relapses.
        self._recovered: dict[str, Sequence[Any]] = dict(saved["recovered"])
        # The time, the group and the number of subjects of each recent message.
        self._sent: list[Sequence[Any]] = list(saved["sent"])

    def as_json(self) -> dict[str, Any]:
        spells = {subject: asdict(spell) for subject, spell in self.open.items()}
        return {"open": spells, "recovered": dict(self._recovered), "sent": list(self._sent)}

    def told(self) -> dict[str, Spell]:
        return {subject: spell for subject, spell in self.open.items() if spell.is_told}

    def update(self, troubles: Sequence[Trouble], now: float) -> list[Message]:
        """Take in all that is wrong now, and give the messages that are due."""
        self._forget(now)
        found = {item.subject: item for item in troubles}
        for subject, item in found.items():
            if item.ignored:
                # It has not recovered, so nothing is said.
                self.open.pop(subject, None)
            elif subject not in self.open:
                relapses = self._recovered[subject][1] + 1 if subject in self._recovered else 0
                self.open[subject] = Spell(item.kind, item.text, now, relapses=relapses)
        due = defaultdict(list)
        for subject, spell in list(self.open.items()):
            trouble = found.get(subject)
            if not trouble and not spell.is_told:
                del self.open[subject]
            elif not trouble and DATABASE in found:
                # Without the database, nothing is known of the rest.
                spell.well_since = None
            elif change := _advance(spell, trouble, now):
                due[change, spell.kind].append(subject)
        return [x for group, subjects in due.items() for x in self._tell(*group, subjects, now)]

    def _forget(self, now: float) -> None:
        """Also what lies in the future, after the clock was put back."""
        self._sent = [x for x in self._sent if 0 <= now - x[0] < _WINDOW_SECONDS]
        recovered = self._recovered.items()
        self._recovered = {key: x for key, x in recovered if 0 <= now - x[0] < _RELAPSE_SECONDS}

    def _tell(self, change: str, kind: str, subjects: list[str], now: float) -> list[Message]:
        group = f"{change} {kind}"
        recent = [(at, number) for at, sent_group, number in self._sent if sent_group == group]
        if sum(number for _, number in recent) + len(subjects) <= _MOST_SINGLY:
            batches = [[subject] for subject in subjects]
        elif not recent or now - recent[-1][0] >= _WINDOW_SECONDS / 2:
            batches = [subjects]
        else:
            return []
        messages = []
        for batch in batches:
            texts = {subject: self._mark(subject, change, now) for subject in batch}
            title = f"{len(batch)} {'troubles' if change == 'trouble' else 'recoveries'}: {kind}"
            messages.append(message(change, texts, now, title if len(batch) > 1 else None))
            self._sent.append([now, group, len(batch)])
        return messages

    def _mark(self, subject: str, change: str, now: float) -> str:
        """Note that it is told, and give the words."""
        spell = self.open[subject]
        since = readable(datetime.fromtimestamp(spell.since, UTC))
        if change == "trouble":
            spell.is_told = True
            flaps = " It comes and goes, so its recovery is told only once that has lasted."
            return f"Trouble since {since}.{flaps * bool(spell.relapses)} {spell.text}"
        del self.open[subject]
        self._recovered[subject] = [now, spell.relapses]
        until = readable(datetime.fromtimestamp(spell.well_since or now, UTC))
        return f"Recovered. The trouble lasted from {since} to {until}. Nothing needs doing."


def _advance(spell: Spell, trouble: Trouble | None, now: float) -> str | None:
    """The change that is due, if any."""
    spell.since = min(spell.since, now)
    if trouble:
        spell.text, spell.well_since = trouble.text, None
        has_lasted = trouble.confirmed and now - spell.since >= LASTING_SECONDS
        return "trouble" if has_lasted and not spell.is_told else None
    spell.well_since = min(spell.well_since or now, now)
    settling = SETTLING_SECONDS[min(spell.relapses, len(SETTLING_SECONDS) - 1)]
    return "recovered" if now - spell.well_since >= settling else None


def message(
    change: str, texts: dict[str, str], now: float, title: str | None = None, lead: str = ""
) -> Message:
    """`texts` is by subject. With no `title` there is just one, and the message is that one's."""
    if title:
        lines = [f"{subject}: {text}" for subject, text in texts.items()][:_MOST_LISTED]
        if more := len(texts) - len(lines):
            lines.append(f"And {more:,} more. See: capstore status")
        subject, text = title, "\n".join(filter(None, [lead, *lines]))
    else:
        ((subject, text),) = texts.items()
    return {
        "id": str(uuid.uuid4()),
        "change": change,
        "subject": subject,
        "text": text,
        "subjects": list(texts),
        "at": datetime.fromtimestamp(now, UTC).isoformat(timespec="seconds"),
    }
