"""What a watch tells of alerts that are being loaded, or that came and went between two turns."""

import threading

import pytest

import capstore
from tests.support.alerts import FOREVER, alert, cancel, feed, info, ref
from tests.support.checks import eventually, found
from tests.support.running import live, running, soon
from tests.support.server import Hook, reply, serving

# The load has yet to reach the Cancel of the first. Nothing ends the second.
HISTORY = [alert(name, info(expires=FOREVER)) for name in ("cancelled", "lasting")]
CANCEL = cancel("c", ref("cancelled"))


@pytest.fixture
def server():
    with serving({"/hook": (hook := Hook())}) as made:
        made.hook = hook
        made.watch = f'[[watch]]\nname = "w"\nwebhook = "{made.url}/hook"\n'
        yield made


def wait_for(hook, text):
    eventually(lambda: text in hook.told())


@pytest.mark.parametrize("form", ["file", "address"])
def test_it_waits_out_an_ingest_but_tells_fresh_alerts_at_once(store, config, server, form):
    def in_the_middle(outcome):
        if outcome.identifier == "fresh":
            wait_for(server.hook, "started fresh")
            store.ingest(CANCEL, name="archive")

    with running(store.url, config(server.watch)):
        server.routes["/all"] = data = feed(None, *HISTORY, live("fresh"))
        source = data if form == "file" else f"{server.url}/all"
        store.ingest(source, name="archive", on_outcome=in_the_middle)
        wait_for(server.hook, "started lasting")
    assert server.hook.told() == ["started fresh", "started lasting"]


def test_it_waits_out_the_poll_of_a_source(store, config, server):
    gate, more = threading.Event(), b'<link rel="next" href="/2"/></feed>'
    server.routes["/1"] = feed(None, *HISTORY, live("fresh")).replace(b"</feed>", more)
    server.routes["/2"] = lambda request: gate.wait(60) and reply(feed(None, CANCEL))(request)
    source = f'[[source]]\nurl = "{server.url}/1"\ninterval = "1h"\ntimeout = 90\n'
    with running(store.url, config(source + server.watch)):
        wait_for(server.hook, "started fresh")
        gate.set()
        wait_for(server.hook, "started lasting")
    assert server.hook.told() == ["started fresh", "started lasting"]


def test_it_tells_of_an_alert_that_came_and_went_while_it_was_stopped(store, config, server):
    path, sent = config(server.watch), soon(-60)
    assert capstore.run(path, url=store.url, once=True)
    store.ingest(live("brief", sent=sent))
    store.ingest(cancel("c", ref("brief", sent), soon(1)))
    eventually(lambda: not found(store, active=True))
    # This one had ended before it arrived, so it was never news.
    store.ingest(live("stale", info(expires=soon(0)), sent=sent))
    for _ in range(3):
        assert capstore.run(path, url=store.url, once=True)
    assert server.hook.told() == ["started brief", "ended brief"]
    assert server.hook[1]["reason"] == "cancelled"
