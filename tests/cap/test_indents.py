"""Indents are dropped while parsing, for speed. That must never change what is read."""

import random
import re
from datetime import UTC

from capstore.cap import examine
from capstore.cap.findings import UnusableError
from tests.support.alerts import info, text

PIECES = (
    *(" ", "\n  ", "\r\n\t", " \r\n", "word", "&amp;", "&#32;", "<!-- note -->"),
    *("<![CDATA[x]]>", "<![CDATA[ ]]>", "<b>one</b> <i>two</i>", "<br/>", "<b> </b>"),
)


def read(data, indents):
    findings = []
    try:
        alert = examine._read(data, findings, UTC, indents=indents)[0]
    except UnusableError as error:
        alert = error.finding.code
    return alert, [(item.code, item.path, item.line) for item in findings]


def test_words_that_only_a_space_between_two_tags_parts_stay_apart():
    data = text("a", info(description="@")).replace("@", "<b>Go</b> <i>inland</i>").encode()
    assert examine.message_in(data).infos[0].description == "Go inland"


def test_a_message_reads_the_same_with_and_without_its_indents():
    chance = random.Random(15)
    source = text("a", info(description="One.", parameter=[("name", "value")]), info())
    places = [match.start() for match in re.finditer(r"(?=<[a-z/])|(?<=[a-z]>)", source)][1:-1]
    for _ in range(1500):
        changed = source
        for at in sorted(chance.sample(places, chance.randint(1, 3)), reverse=True):
            extra = "".join(chance.choices(PIECES, k=chance.randint(1, 3)))
            changed = changed[:at] + extra + changed[at:]
        assert read(changed.encode(), False) == read(changed.encode(), True), changed
