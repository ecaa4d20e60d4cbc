"""Patterns for senders, in which * stands for any text and letter case plays no part."""

from fnmatch import fnmatchcase

from capstore.errors import UsageError


def sender_pattern(text: object) -> str:
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise UsageError("A sender is given as text, with * for any part, as in *@example.org.")
    return text.strip().lower()


def fits(sender: str, pattern: str) -> bool:
    """As cap_internal.fits has it."""
    return fnmatchcase(sender.lower(), pattern.replace("[", "[[]").replace("?", "[?]"))
