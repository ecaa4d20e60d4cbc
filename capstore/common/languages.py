"""Choosing among an alert's languages: a lookup with fallbacks, after RFC 4647.

The map repeats the rule as `languageRank` in web/scripts/alerts.js. tests/test_languages.py runs
one table of cases through that, `rank` and `rank_sql`.
"""

import sys
from collections.abc import Iterable, Sequence

NO_MATCH = sys.maxsize
# Readers of one of these tags can read the others. Norwegian goes by three.
_KINDRED = (("no", "nb", "nn"),)


def fallbacks(wanted: Iterable[str]) -> list[str]:
    """The tags to try, best first: each wanted tag, its primary subtag, then kindred tags."""
    tags: list[str] = []
    for tag in map(str.lower, wanted):
        primary = tag.partition("-")[0]
        tags += [tag, primary, *next((group for group in _KINDRED if primary in group), ())]
    return list(dict.fromkeys(tags))


def rank(language: str, tags: Sequence[str]) -> int:
    """Lower is better. Each of the `fallbacks` matches itself first, and then its variants."""
    language = language.lower()
    for position, tag in enumerate(tags):
        if f"{language}-".startswith(f"{tag}-"):
            return 2 * position + (language != tag)
    return NO_MATCH


def rank_sql(language: str, tags: str) -> str:
    """`rank` for ORDER BY, from the SQL of a language and of an array. No match gives null."""
    return (
        f"(SELECT min(2 * position + (lower({language}) <> tag)::int) "
        f"FROM unnest({tags}::text[]) WITH ORDINALITY AS wanted (tag, position) "
        f"WHERE starts_with(lower({language}) || '-', tag || '-'))"
    )
