"""A convention of the user's own, as it is held in cap.convention."""

from typing import NamedTuple

SUBJECTS = ("parameter", "event-code", "event")
# The states that one may give. The others come of time and of later messages.
STATES = ("all_clear", "notice")


class OwnConvention(NamedTuple):
    name: str
    sender_pattern: str
    subject: str
    # Of the parameter or event code.
    value_name: str | None
    pattern: str
    state: str | None
    hazards: list[str] | None
    level: str | None
    ends_at: str | None

    @property
    def rule(self) -> str:
        """In words, as the built-in conventions have it."""
        senders = "" if self.sender_pattern == "*" else f" from {self.sender_pattern}"
        subject = " ".join(filter(None, [self.subject.replace("-", " "), self.value_name]))
        condition = f' whose {subject} matches "{self.pattern}"'
        effects = [
            self.state and f"is {'a notice' if self.state == 'notice' else self.state}",
            f"is about {', '.join(self.hazards)}" if self.hazards else None,
            self.level and f"is {self.level}",
            self.ends_at and f"ends at its {self.ends_at} parameter",
        ]
        if (self.subject, self.pattern) == ("event", "*"):
            condition = ""
        return f"An info{senders}{condition} {' and '.join(filter(None, effects))}."


class Setting(NamedTuple):
    """A built-in convention, turned on or off for the store or for a pattern of senders."""

    name: str
    on: bool
    sender: str | None
