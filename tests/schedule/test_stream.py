"""A stream like Canada's, with made-up alerts."""

import random
import re

from capstore.sources.framing import end_of_documents
from tests.support.alerts import SENT, alert, ref
from tests.support.checks import column, eventually, found
from tests.support.running import running
from tests.support.server import serving, streaming, tls_for_loopback


def heartbeat(*names):
    references = " ".join(map(ref, names))
    return alert(
        "beat", bare=True, sender="NAADS-Heartbeat", status="System", references=references
    )


def test_a_message_is_whole_at_its_end_and_nowhere_else():
    first = alert("a", note="<![CDATA[</alert>]]><!-- </alert> -->").strip()
    data = first + alert("b").strip()
    ends = {end_of_documents(data[:size]) for size in range(len(data) + 1)}
    assert ends == {0, len(first), len(data)}


def test_splits_a_dropped_alert_silence_and_a_restart_lose_nothing(store, config, tmp_path):
    dice = random.Random(1)

    def pieces(*messages):
        data = b"".join(messages)
        cuts = [0, *sorted(dice.sample(range(1, len(data)), 40)), len(data)]
        return [data[start:end] for start, end in zip(cuts, cuts[1:], strict=False)]

    a, b, c, d, e = (alert(name, note="Blåst ☂") for name in "abcde")
    sessions = [
        [*(bytes([byte]) for byte in a), *pieces(c, heartbeat(*"abc")), None],
        pieces(c, d[:300]),
        [*pieces(e, heartbeat(*"abcde")), None],
    ]
    stem = f"/{SENT[:10]}/{re.sub('[-:]', '_', SENT)}I"
    routes = {f"{stem.replace('+', 'p')}b.xml": b, f"{stem.replace('+', '_')}d.xml": d}
    context, certificate = tls_for_loopback(tmp_path)
    with serving(routes) as repository, streaming(sessions, context) as address:
        path = config(
            f'[[source]]\nstream = "{address}"\nrepository = "{repository.url}"\n'
            f'ca-file = "{certificate}"\ntimeout = 2\ninterval = 0.1\n'
        )
        with running(store.url, path) as log:
            eventually(lambda: found(store) == list("abcde"))
    assert "silent for 2 s" in log() and "closed the stream" in log()
    assert len(column(store, "SELECT 1 FROM cap.cap_alert")) == 5 and store.rejected() == []
    assert {path[-5] for path, _ in repository.requests} == {"b", "d"}
