"""Watches, with made-up alerts and places."""

import base64
import hmac
import json
import sys
from types import SimpleNamespace

import pytest

import capstore
from capstore.schedule.config import load
from tests.support.alerts import FOREVER, alert, area, cancel, feed, info, ref
from tests.support.checks import cli, eventually
from tests.support.running import live, running, soon
from tests.support.server import Hook, hang, reply, serving

DEPOTS = "name,lat,lon\nInside,60.5,10.5\nNear,61.02,10.5\nFar,65,20\n"


@pytest.fixture
def watch(store, config, tmp_path):
    (tmp_path / "depots.csv").write_text(DEPOTS)
    with serving({"/hook": (hook := Hook())}) as server:

        def write(keys=""):
            return config(f'[[watch]]\nname = "w"\nwebhook = "{server.url}/hook"\n{keys}')

        def after(*alerts, keys="", **options):
            """What one run tells, once these are ingested."""
            hook.clear()
            if alerts:
                store.ingest(*alerts, **options)
            capstore.run(write(keys), url=store.url, once=True)
            return hook.told()

        yield SimpleNamespace(hook=hook, server=server, write=write, after=after)


def test_started_updated_and_ended_once_whatever_the_languages(store, watch):
    sent, later = soon(-30), soon(-20)
    infos = [info(expires=FOREVER, language=tag) for tag in ("en", "no")]
    keys = 'places = "depots.csv"\nwithin = 5'
    assert watch.after(live("a", *infos, sent=sent), keys=keys) == ["started a"]
    (message,) = watch.hook
    assert message["places"] == ["Inside", "Near"]
    (queried,) = json.loads(cli("query", "--format", "json", db=store).stdout)
    assert message["alert"] | {"places": None} == queried | {"places": None}
    assert watch.after(keys=keys) == []
    update = live("b", *infos, sent=later, msgType="Update", references=ref("a", sent))
    assert watch.after(update, keys=keys) == ["updated b"]
    assert watch.hook[0]["replaces"] == ["a"]
    assert watch.after(cancel("c", ref("b", later), soon(-10)), keys=keys) == ["ended b"]
    assert (watch.hook[0]["reason"], watch.hook[0]["places"]) == ("cancelled", ["Inside", "Near"])
    assert watch.after(keys=keys) == []


def test_an_update_that_moves_away_ends_it(watch):
    sent, keys = soon(-30), 'places = "depots.csv"'
    watch.after(live("a", sent=sent), keys=keys)
    moved = info(expires=FOREVER, area=area(circle="0,0 5"))
    update = live("b", moved, msgType="Update", references=ref("a", sent))
    assert watch.after(update, keys=keys) == ["ended a"]


def test_withdrawal_and_deletion_end_it(store, watch):
    a, b = (live(name, sent=soon(-60)) for name in "ab")
    options = {"name": "list", "complete": True}
    assert watch.after(feed(soon(-50), a, b), **options) == ["started a", "started b"]
    assert watch.after(feed(soon(-9), b), feed(soon(-5), b), **options) == ["ended a"]
    assert watch.hook[0]["reason"] == "withdrawn"
    store.delete(capstore.Filters(identifier="b"))
    assert watch.after() == ["ended b"]


def test_history_private_alerts_and_drills_are_not_told(watch):
    assert watch.after() == []
    history = alert("old"), alert("open", info(expires=FOREVER)), cancel("c", ref("open"))
    unfit = live("p", scope="Private", addresses="x"), live("t", status="Test")
    assert watch.after(*history, *unfit) == []
    assert watch.after(keys='status = "Test"') == ["started t"]


def test_a_failed_message_keeps_its_id_and_its_turn(watch):
    seen = []

    def refuse(request):
        seen.append(request.headers["webhook-id"])
        reply(status=500)(request)

    watch.server.routes["/hook"] = refuse
    sent = soon(-30)
    watch.after(live("a", sent=sent))
    watch.after(cancel("c", ref("a", sent), soon(-5)))
    watch.server.routes["/hook"] = watch.hook
    assert watch.after() == ["started a", "ended a"]
    assert seen == [watch.hook[0]["id"]] * 2


def test_a_webhook_is_signed(watch, monkeypatch):
    key, requests = b"made up, and 24 bytes or more", []
    monkeypatch.setenv("CAPSTORE_WEBHOOK_SECRET", f"whsec_{base64.b64encode(key).decode()}")
    watch.server.routes["/hook"] = lambda request: requests.append(request) or reply()(request)
    watch.after(live("a"))
    headers, body = requests[0].headers, requests[0].body
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    digest = base64.b64encode(hmac.digest(key, signed, "sha256")).decode()
    assert headers["webhook-signature"] == f"v1,{digest}"


def test_a_command_gets_json_and_no_shell(store, config, tmp_path):
    copy = "import sys; open(sys.argv[1], 'a').write(sys.stdin.read())"
    path = config(
        f'[[watch]]\nname = "w"\ncommand = {json.dumps([sys.executable, "-c", copy, "$a; b"])}'
    )
    store.ingest(live("$(touch x)"))
    assert capstore.run(path, url=store.url, once=True)
    assert json.loads((tmp_path / "$a; b").read_text())["alert"]["identifier"] == "$(touch x)"


@pytest.mark.filterwarnings("ignore:.*imghdr:DeprecationWarning")
def test_apprise(store, config, watch, monkeypatch):
    monkeypatch.setenv("WHERE", f"{watch.server.url.replace('http', 'json')}/hook")
    store.ingest(live("a"))
    watch.hook.status = 200
    assert capstore.run(config('[[watch]]\nname = "w"\nnotify = "WHERE"'), url=store.url, once=True)
    assert watch.hook[0]["title"] == "Orange: Storm - Somewhere"


def test_live_with_expiry_two_runners_and_a_dead_receiver(store, watch):
    watch.server.routes["/dead"] = hang
    path = watch.write(f'[[watch]]\nname = "dead"\nwebhook = "{watch.server.url}/dead"')
    with running(store.url, path), running(store.url, path):
        store.ingest(live("first"))
        eventually(lambda: watch.hook)
        store.ingest(live("a", info(expires=soon(3))))
        eventually(lambda: len(watch.hook) == 3)
        watch.server.closing.set()
    assert watch.hook.told() == ["started first", "started a", "ended a"]
    assert watch.hook[-1]["reason"] == "expired"


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ("", "webhook or command or notify is required"),
        ('webhook = "example.org"', "http or https"),
        ('command = "say hello"', "command takes a list"),
        ('command = ["no-such-program"]', "no program"),
        ('command = ["true"]\nstate = "expired"', 'state takes "active"'),
        ('command = ["true"]\nbase-url = "example.org"', "base-url takes"),
        ('command = ["true"]\nwithin = 5', "within needs"),
        ('command = ["true"]\nat = "2022-01-01"', "Leave out at"),
        ('notify = "UNSET_VARIABLE"', "environment variable"),
    ],
)
def test_a_mistake_is_reported_at_the_start(config, keys, says):
    with pytest.raises(capstore.CapstoreError, match=says):
        load(config(f'[[watch]]\nname = "w"\n{keys}'))


def test_a_blind_watch_says_so_and_a_bad_file_stops_no_source(store, config, tmp_path):
    (tmp_path / "drop" / "a.xml").write_bytes(live("a", info(expires=FOREVER, area=area())))
    path = config(
        '[[source]]\nfolder = "drop"\ninterval = "1m"\n'
        '[[watch]]\nname = "w"\nplaces = "depots.csv"\ncommand = ["true"]'
    )
    log = cli("run", path, "--once", db=store, code=1).stderr
    assert "stored a from" in log and "depots.csv: there is no such file" in log
    (tmp_path / "depots.csv").write_text(DEPOTS)
    blind = "it can't test 1 current alert for its places"
    assert blind in cli("run", path, "--once", db=store).stderr
    assert blind in cli("status", db=store).stdout
    assert "blind w" in [item.subject for item in store.status().troubles]
    store.delete(capstore.Filters(identifier="a"))
    (tmp_path / "drop" / "a.xml").unlink()
    capstore.run(path, url=store.url, once=True)
    assert store.status().troubles == []
