"""Which statements of the definitions a routine depends on.

PostgreSQL can't say, as it doesn't look inside PL/pgSQL. The schemas are on no search path, so
every use of a view or function spells out its whole name.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

_TOKEN = re.compile(
    r"""--[^\n]* | /\*.*?\*/ | (\$\w*\$).*?\1 | [Ee]'(?:[^'\\]|\\.|'')*' | '(?:[^']|'')*'
    | "[^"]*" | \w+(?:\.\w+)* | \S""",
    re.DOTALL | re.VERBOSE,
)
_NAME = r"\bcap(?:_internal)?\.\w+"
_DEFINES = re.compile(rf"CREATE OR REPLACE (?:VIEW|FUNCTION|PROCEDURE) ({_NAME})", re.IGNORECASE)


def statements(script: str) -> Iterator[str]:
    """Each without its comments, and with single spaces outside quotes."""
    tokens: list[str] = []
    # A BEGIN ATOMIC body has semicolons of its own, and lasts until the END that matches it.
    depth = 0
    for match in _TOKEN.finditer(script):
        token = match[0]
        if token == ";" and not depth:
            yield " ".join(tokens)
            tokens = []
        elif not token.startswith(("--", "/*")):
            depth += {"ATOMIC": 1, "CASE": 1, "END": -1}.get(token.upper(), 0)
            tokens.append(token)
    if tokens:
        yield " ".join(tokens)


def name_of(statement: str) -> str | None:
    """The view or routine that it defines, if that is what it does."""
    match = _DEFINES.match(statement)
    return match[1].lower() if match else None


def needed_by(routine: str, script: str) -> list[str]:
    """The statements that may bear on what a routine does, in an order that ignores their files.

    Only two kinds are left out: a COMMENT, and a view or routine that none of the rest names.
    Any other, such as a trigger or an INSERT of rules, is kept with all that it names.
    """
    defined: dict[str | None, list[str]] = defaultdict(list)
    for statement in statements(script):
        if not statement.upper().startswith("COMMENT ON "):
            defined[name_of(statement)].append(statement)
    others = defined.pop(None, [])
    unread, reached = [routine, *others], []
    while unread:
        for name in re.findall(_NAME, unread.pop().lower().replace('"', "")):
            found = defined.pop(name, [])
            unread += found
            reached += found
    return sorted(reached) + others
