"""Each receiver's queue, with made-up alerts."""

import json
import logging
import random
import sys
import threading
import time
import uuid
from pathlib import Path

import pytest

import capstore
from capstore.common.retry import Backoff
from capstore.schedule import delivery
from capstore.schedule.config import load
from capstore.watch import outbox
from capstore.watch.bodies import LIMIT, fitted
from capstore.watch.receivers.base import DeliveryError
from tests.support.alerts import info
from tests.support.checks import cli, column, eventually, sql
from tests.support.running import live, running, soon
from tests.support.server import Hook, hang, reply, serving, tls_for_loopback

pytestmark = pytest.mark.filterwarnings("ignore:.*imghdr:DeprecationWarning")


@pytest.fixture(autouse=True)
def _brief_backoff(monkeypatch):
    monkeypatch.setattr(delivery, "_BACKOFF", Backoff(0.01, 300))


class Fussy(Hook):
    """Refuses what has the word in it."""

    word, refusal, refused = b"wrong", 422, 0

    def __call__(self, request):
        if self.word and self.word in request.body.lower():
            self.refused += 1
            reply(status=self.refusal)(request)
        else:
            super().__call__(request)


@pytest.fixture
def server():
    fussy = Fussy()
    with serving({"/a": Hook(), "/b": Hook(), "/fussy": fussy, "/dead": reply(status=503)}) as it:
        it.a, it.b, it.fussy = it.routes["/a"], it.routes["/b"], fussy
        it.hooks = lambda *paths: f"webhook = {json.dumps([f'{it.url}/{x}' for x in paths])}\n"
        yield it


@pytest.fixture
def once(store, config):
    def run(keys, *alerts):
        if alerts:
            store.ingest(*alerts)
        return capstore.run(config(f'[[watch]]\nname = "w"\n{keys}'), url=store.url, once=True)

    return run


def warning(name, order=0):
    return live(name, info(expires=soon(3600), event=name, headline=name), sent=soon(order - 100))


def counts(store):
    return [(x.receiver, x.waiting, x.set_aside) for x in store.watches()]


def receiver(config, keys):
    (job,) = load(config(f'[[watch]]\nname = "w"\n{keys}')).watches
    return job.receivers[0]


@pytest.mark.slow
def test_a_dead_and_a_refusing_receiver_leave_the_sound_one_alone(store, config, server):
    server.routes["/hung"] = hang
    names = [f"wrong{n}" if n in (1, 6) else f"fine{n}" for n in range(12)]
    keys = server.hooks("hung", "fussy", "a")
    with running(store.url, config(f'[[watch]]\nname = "w"\ntimeout = "10m"\n{keys}')) as log:
        for n, name in enumerate(names):
            store.ingest(warning(name, n))
        eventually(lambda: counts(store)[1:] == [("webhook 2", 0, 2), ("webhook 3", 0, 0)])
        eventually(lambda: len(server.a) == 12 and len(server.fussy) == 10)
        assert server.hits("/hung") == 1
        assert server.fussy.told() == [f"started {x}" for x in names if "fine" in x]
        assert server.fussy.refused == 6
        # A running runner hears of a retry.
        server.fussy.word = None
        assert store.retry_watch("w") == 14
        eventually(lambda: len(server.fussy) == 12)
        server.closing.set()
    assert server.a.told() == [f"started {name}" for name in names]
    assert "webhook 2: message" in log() and "refused 3 times" in log()


@pytest.mark.parametrize("status", [400, 413, 422])
def test_refusals_are_counted_across_runs(store, server, once, monkeypatch, status):
    monkeypatch.setattr(delivery, "_PATIENCE_SECONDS", 0)
    keys, server.fussy.refusal = server.hooks("fussy"), status
    assert not once(keys, warning("wrong"), warning("next", 1))
    assert not once(keys)
    assert (server.fussy.refused, server.fussy) == (2, [])
    assert not once(keys)
    assert server.fussy.told() == ["started next"]
    assert not once(keys)
    assert server.fussy.refused == 3
    (message,) = store.queued_messages()
    assert (message.state, message.refusal) == ("set_aside", f"the webhook answered HTTP {status}")
    assert store.drop_messages([message.id]) == 1
    assert once(keys)


@pytest.mark.parametrize("status", [401, 404, 410, 429, 500])
def test_no_other_failure_sets_a_message_aside(store, server, once, status):
    server.a.status = status
    store.ingest(warning("x"))
    for _ in range(4):
        assert not once(server.hooks("a"))
    assert counts(store) == [("webhook", 1, 0)]


def test_each_apprise_url_has_its_own_queue(store, server, once, monkeypatch):
    base = server.url.replace("http", "json")
    monkeypatch.setenv("SOME", f"{base}/dead {base}/fussy, {base}/a")
    monkeypatch.setenv("MORE", f"{base}/a")
    keys = 'notify = ["SOME", "MORE"]'
    assert not once(keys, warning("wrong"), warning("Tornado", 1))
    assert not once(keys)
    assert (len(server.a), len(server.fussy)) == (2, 1)
    assert [x[1:] for x in counts(store)] == [(2, 0), (0, 1), (0, 0)]
    assert store.watches()[0].error == "the service answered HTTP 503"


def test_undelivered_is_no_success_and_the_commands_say_why(store, server, once):
    keys = server.hooks("a", "dead", "fussy")
    once(keys, warning("wrong"))
    sql(store, "UPDATE cap.job SET overdue_at = now() - interval '1 hour'")
    assert not once(keys)
    (job,) = store.status().jobs
    assert job.overdue and not job.last_success
    for shown in cli("status", db=store, code=1).stdout, cli("watches", db=store).stdout:
        assert "webhook 2: 1 waiting; the webhook answered HTTP 503" in shown
        assert "webhook 3: 1 set aside" in shown
    listed = json.loads(cli("watches", "list", "--json", db=store).stdout)
    ids = [message["id"] for queue in listed for message in queue["messages"]]
    assert "nothing was dropped" in cli("watches", "drop", *ids, 10**30, db=store, code=2).stderr
    assert "Did you mean w?" in cli("watches", "retry", "W", db=store, code=2).stderr
    assert cli("watches", "drop", *ids, db=store).stdout == "Dropped 2 messages.\n"
    assert once(keys)
    assert not store.status().jobs[0].overdue


def test_retry_leaves_out_what_later_news_has_overtaken(store, config, server, once):
    once(keys := server.hooks("fussy"))

    def message(change, chain, *places, word=""):
        alert = {"identifier": f"{word}{chain}{''.join(places)}"}
        news = {"change": change, "chain_id": chain, "places": places, "alert": alert}
        return news | {"id": str(uuid.uuid4())}

    refused = [message("started", n, *x, word="wrong") for n, x in ((1, "A"), (1, "AB"), (2, "A"))]
    store._database.do(
        outbox.post, "w", [receiver(config, keys)], [*refused, message("ended", 1, "A")]
    )
    once(keys)
    server.fussy.word = None
    assert store.retry_watch("w") == 2
    once(keys)
    assert server.fussy.told() == ["ended 1A", "started wrong1AB", "started wrong2A"]
    assert [x.state for x in store.queued_messages()] == ["overtaken"]


def test_skip_unchanged(store, config, server, once, monkeypatch):
    monkeypatch.setenv("URLS", server.url.replace("http", "json"))
    for more, expected in ("", [2, 1]), ("true", [1, 1]), ("false", [2, 2]):
        once(f'command = ["true"]\nnotify = "URLS"\n{more and f"skip-unchanged = {more}"}')
        (job,) = load(store.watches()[0].file).watches
        news = [
            {"id": str(uuid.uuid4()), "change": "updated", "changes": x} for x in ([], ["area"])
        ]
        store._database.do(outbox.post, "w", job.receivers, news)
        assert [x.waiting for x in store.watches()] == expected
        store.drop_messages([x.id for x in store.queued_messages()])


def test_many_places_are_split_for_a_program_but_not_for_a_person(
    server, once, monkeypatch, tmp_path
):
    names = [f"Pumping station {n}" for n in range(1000)]
    (tmp_path / "many.csv").write_text(
        "name,lat,lon\n" + "".join(f"{x},60.5,10.5\n" for x in names)
    )
    monkeypatch.setenv("URLS", f"{server.url.replace('http', 'json')}/b")
    assert once(f'places = "many.csv"\nnotify = "URLS"\n{server.hooks("a")}', warning("x"))
    assert sorted(name for part in server.a for name in part["places"]) == sorted(names)
    assert len(server.a) > len(server.b) == 1
    assert all(int(headers["Content-Length"]) < LIMIT for _, headers in server.requests)


def test_a_corrected_url_takes_over_the_queue(store, server, once):
    once(server.hooks("dead", "a"), warning("x"), warning("y", 1))
    assert once(server.hooks("a", "b"))
    assert server.a.told() == server.b.told() == ["started x", "started y"]


def test_what_an_upgrade_left_for_the_whole_watch_goes_to_each_receiver(store, server, once):
    server.a.status = 500
    once(server.hooks("a"), *(warning(f"x{n}", n) for n in range(5)))
    # As the migration leaves them. tests/db/test_upgrade.py runs that itself.
    sql(store, "UPDATE cap.receiver SET receiver_key = '', kind = ''")
    sql(store, "UPDATE cap.watch SET definition = NULL, filters_key = NULL, given_path = NULL")
    server.a.status = 200
    assert once(server.hooks("a", "b"))
    assert server.a == server.b
    assert server.a.told() == [f"started x{n}" for n in range(5)]
    assert counts(store) == [("webhook 1", 0, 0), ("webhook 2", 0, 0)]


def test_a_removed_receiver_keeps_its_messages(store, server, once, caplog):
    server.b.status = 500
    once(server.hooks("a", "b"), warning("x"))
    assert not once(server.hooks("a"), warning("y"))
    assert "webhook 2 was removed with 1 undelivered message" in caplog.text
    assert [(x.removed, x.waiting) for x in store.watches()] == [(False, 0), (True, 1)]
    # One that is added later is not given old news.
    once(server.hooks("a", "fussy"))
    server.b.status = 200
    assert once(server.hooks("a", "b"))
    assert (len(server.a), server.b.told(), server.fussy) == (2, ["started x"], [])


def test_no_address_or_secret_is_stored_logged_or_shown(store, server, once, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "capstore")
    server.routes["/*"] = reply(status=500)
    url = f"{server.url}/hush-hush"
    monkeypatch.setenv("URLS", url.replace("http://", "json://me:hush@"))
    echo = ["sh", "-c", 'echo "failed: $0 at $1/x" >&2; exit 3', "Bearer hush-hush", server.url]
    once(f'webhook = "{url}"\nnotify = "URLS"\ncommand = {json.dumps(echo)}', warning("x"))
    tables = "watch", "receiver", "outbox", "job"
    rows = [column(store, f"SELECT t::text FROM cap.{table} t") for table in tables]
    seen = f"{rows} {caplog.text} {store.status()} {store.watches()}"
    assert "exited with 3: failed" in seen
    assert "hush" not in seen and "127.0.0.1" not in seen


def drip(request):
    request.server.dripping = True
    try:
        request.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        while not request.server.closing.wait(0.05):
            request.wfile.write(b"x")
    except OSError:
        request.server.dripping = False


@pytest.mark.parametrize("secure", [False, True])
def test_the_timeout_hangs_up_on_a_reply_that_drips(config, tmp_path, secure):
    tls, certificate = tls_for_loopback(tmp_path)
    with serving({"/": drip}, tls if secure else None) as server:
        hook = receiver(
            config, f'webhook = "{server.url}/"\ntimeout = 1\nca-file = "{certificate}"'
        )
        with pytest.raises(DeliveryError, match="no answer within 1 s"):
            hook.deliver("1", "{}")
        eventually(lambda: getattr(server, "dripping", None) is False)


def test_a_slow_apprise_service_times_out_and_is_not_told_twice(config, server, monkeypatch):
    answer = threading.Event()
    server.routes["/slow"] = lambda request: answer.wait(60) and server.a(request)
    monkeypatch.setenv("URLS", f"{server.url.replace('http', 'json')}/slow?rto=60")
    service = receiver(config, 'notify = "URLS"\ntimeout = 1')
    body = json.dumps({"id": "1", "change": "trouble", "subject": "Feed", "text": "It is down."})
    with pytest.raises(DeliveryError, match="no answer within 1 s"):
        service.deliver("1", body)
    answer.set()
    eventually(lambda: server.a)
    service.deliver("1", body)
    assert [(x["title"], x["message"]) for x in server.a] == [("Feed", "It is down.")]


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_the_timeout_ends_the_children_of_a_command(config, tmp_path):
    command = receiver(
        config, 'command = ["sh", "-c", "sleep 99 & echo $! >pid; wait"]\ntimeout = 1'
    )
    with pytest.raises(DeliveryError, match="more than 1 s"):
        command.deliver("1", "{}")
    stat = Path("/proc", (tmp_path / "pid").read_text().strip(), "stat")

    def is_over():
        try:
            return ") Z" in stat.read_text()
        except OSError:
            return True

    eventually(is_over, 10)


def test_a_slow_receiver_does_not_keep_the_next_single_run_out(store, server, once):
    server.routes["/hung"] = hang
    keys = server.hooks("hung", "a") + 'timeout = "1m"'
    first = threading.Thread(target=once, args=[keys, warning("x")])
    later = warning("y")
    first.start()
    eventually(lambda: server.hits("/hung") and counts(store)[1][1] == 0)
    # The first run may not yet have let go of the sound queue.
    eventually(lambda: (once(keys, later), len(server.a))[1] == 2, 20)
    assert first.is_alive() and server.hits("/hung") == 1
    assert not store.status().jobs[0].last_success
    server.closing.set()
    first.join()


def test_retry_ends_the_pause_of_a_webhook_that_was_gone(store, config, server):
    server.a.status = 410
    store.ingest(warning("x"))
    with running(store.url, config(f'[[watch]]\nname = "w"\n{server.hooks("a")}')) as log:
        eventually(lambda: "HTTP 410" in log())
        server.a.status = 200
        store.ingest(warning("y"))
        eventually(lambda: counts(store) == [("webhook", 2, 0)])
        time.sleep(1.5)
        assert server.hits("/a") == 1
        cli("watches", "retry", "w", db=store)
        eventually(lambda: len(server.a) == 2)


def test_watches_test_needs_no_store(config, server, monkeypatch, tmp_path):
    monkeypatch.setenv("URLS", f"{server.url.replace('http', 'json')}/b")
    commands = 'command = [["tee", "told"], ["false"]]\nnotify = "URLS"'
    path = config(f'[[watch]]\nname = "w"\n{server.hooks("a", "dead")}{commands}')
    home = {"CAPSTORE_HOME": str(tmp_path / "home")}
    lines = cli("watches", "test", path, code=1, env=home).stdout.splitlines()
    assert ["FAILED" in line for line in lines] == [False, True, False, True, False]
    assert lines[3] == "w: command 2 (false): FAILED: the command exited with 1"
    for message in server.a[0], json.loads((tmp_path / "told").read_text()):
        assert (message["change"], message["alert"]["status"]) == ("test", "Test")
    assert server.b[0]["title"] == "TEST: this is not a warning"
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ("webhook = []", "webhook takes text"),
        ("webhook = [1]", "webhook takes text"),
        ('command = [["true"], "false"]', "command takes a program"),
        ('command = ["a\\u0000"]', "command takes a program"),
        ('webhook = "http://127.0.0.1/"\nsecret = ["A", "B"]', "one for each"),
        ('notify = "HALF"', "URL 2 in HALF is not one"),
        ('command = ["true"]\nskip-unchanged = "no"', "true or false"),
    ],
)
def test_a_mistake_in_the_receivers(config, monkeypatch, keys, says):
    monkeypatch.setenv("HALF", "json://127.0.0.1/ nosuch://thing")
    with pytest.raises(capstore.UsageError, match=says):
        receiver(config, keys)


@pytest.mark.parametrize("seed", range(40))
def test_a_body_fits_keeps_every_place_and_says_what_was_cut(seed):
    dice = random.Random(seed)

    def text(*lengths):
        return dice.choice(['ab "c', "Ωμέγα", "台风", "🌊\n"]) * dice.choice(lengths)

    places = [f"{n} {text(1, 3)}" for n in range(dice.choice([0, 2, 300, 2000]))]
    alert = {"identifier": "x", "area_desc": text(1, 500, 9000), "places": places}
    message = {"id": str(uuid.uuid4()), "change": "started", "alert": alert, "places": places}
    message |= {"description": text(0, 900, 30000), "instruction": "Go uphill.", "web": None}
    message["also"] = [{"event": text(2)}] * dice.choice([0, 2, 2000])
    parts = fitted(message)
    if len(json.dumps(message)) < LIMIT:
        assert parts == [message]
    assert [name for part in parts for name in part["places"]] == places
    assert len({part["id"] for part in parts}) == len(parts) == parts[0].get("parts", 1)
    for part in parts:
        assert len(json.dumps(part).encode()) < LIMIT
        assert part["alert"]["places"] == part["places"]
        assert part["instruction"] == "Go uphill."
        cut = {key for key in ("description", "also") if part[key] != message[key]}
        cut |= {"alert.area_desc"} if part["alert"]["area_desc"] != alert["area_desc"] else set()
        assert set(part.get("cut", [])) == cut
        assert message["description"].startswith(part["description"].removesuffix("…"))
