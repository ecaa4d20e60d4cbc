"""A pipe is read in parts as it comes, and gives what a file of the same bytes gives."""

import gzip
import io
import json
import subprocess

import pytest

from capstore.common import limits
from capstore.sources import framing
from capstore.sources.files import read_source
from capstore.sources.items import Document, Refusal
from tests.support.alerts import alert, element, feed

ALERTS = [alert(f"a{n}", note="<![CDATA[</alert>]]>" if n % 7 else "x") for n in range(600)]
INPUTS = {
    "one": ALERTS[0],
    "back to back": b"".join(ALERTS),
    "without declarations": "".join(element(f"a{n}") for n in range(600)).encode(),
    "cut off": b"".join([*ALERTS[:300], ALERTS[300][:200], *ALERTS[301:]])[:-50],
    "one feed": feed(None, *ALERTS),
    "feeds": b"".join(feed(None, item) for item in ALERTS),
    "lines": b"".join(json.dumps({"xml": item.decode()}).encode() + b"\n" for item in ALERTS),
    "compressed": gzip.compress(b"".join(ALERTS), 0),
}


def contents(items):
    items = list(items)
    alerts = [item.content.strip() for item in items if isinstance(item, Document)]
    return alerts, sum(isinstance(item, Refusal) for item in items)


@pytest.mark.parametrize("name", INPUTS)
def test_a_pipe_gives_what_a_file_gives(name, tmp_path, monkeypatch):
    monkeypatch.setattr(framing, "_PART_BYTES", 20_000)
    monkeypatch.setattr(framing, "CHUNK", 7001)
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 50_000)
    (path := tmp_path / "input").write_bytes(INPUTS[name])
    expected = contents(read_source(io.BytesIO(INPUTS[name])))
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as process:
        assert contents(read_source(process.stdout)) == expected
    assert len(expected[0]) in (1, 600)
