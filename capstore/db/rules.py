"""Putting the built-in tables of hazards and levels into a store."""

import json

from capstore.conventions import built_in
from capstore.db.connection import Connection

# In a built-in pattern, ? stands for any one character.
_INSERT = """
INSERT INTO cap_internal.rule (rank, sender, subject, key, pattern, languages, hazards, level)
SELECT DISTINCT rank, cap_internal.like_pattern(sender), subject,
    CASE subject WHEN 'word' THEN left(word, 3) ELSE cap_internal.fold(key) END,
    CASE subject WHEN 'word'
        THEN CASE left(pattern, 1) WHEN '*' THEN '%%' ELSE ' ' END || word
            || CASE right(pattern, 1) WHEN '*' THEN '%%' ELSE ' ' END
        ELSE replace(cap_internal.like_pattern(pattern), '?', '_') END,
    languages, hazards, level
FROM json_populate_recordset(NULL::cap_internal.rule, %s), cap_internal.plain_words(pattern) AS word
ORDER BY 3, 4
"""


def install(connection: Connection) -> None:
    """Replace those that are there. Users' own conventions stay."""
    connection.execute("DELETE FROM cap_internal.rule WHERE convention IS NULL")
    connection.execute(_INSERT, [json.dumps([rule._asdict() for rule in built_in.rules()])])
    connection.execute("ANALYZE cap_internal.rule")
