"""Kills and crashes under live feeds and a watch. CRASH_TEST=full runs the long version."""

import os
import random
import signal
import time

import pytest

import capstore
from tests.support.alerts import cancel, ref
from tests.support.checks import eventually, found
from tests.support.running import live, running, soon, start
from tests.support.server import Hook, atom, serving

KILLS = 100 if os.environ.get("CRASH_TEST") == "full" else 5


@pytest.mark.slow
def test_no_alert_and_no_message_is_lost(own_cluster, config):
    store, dice, hook = capstore.connect(), random.Random(1), Hook()
    routes, names, sent, open_alerts, expected = {"/hook": hook}, [], soon(-60), [], []

    def publish(name, data):
        routes[f"/{name}"] = data
        names.append(name)
        routes.update({f"/feed{n}": atom(*names[n::2]) for n in range(2)})

    with serving(routes) as server:
        source = '[[source]]\nurl = "{}/feed{}"\ninterval = "0.1s"\n'
        watch = f'[[watch]]\nname = "w"\nwebhook = "{server.url}/hook"\n'
        path = config("".join(source.format(server.url, n) for n in range(2)) + watch)
        for turn in range(KILLS):
            for name in (f"a{turn}-{n}" for n in range(3)):
                publish(name, live(name, sent=sent))
                open_alerts.append(name)
                expected.append(f"started {name}")
            # One that is cancelled before the store has it was never in force there.
            if told := [name for name in open_alerts if f"started {name}" in hook.told()]:
                open_alerts.remove(name := dice.choice(told))
                publish(f"end-{name}", cancel(f"end-{name}", ref(name, sent), soon(-1)))
                expected.append(f"ended {name}")
            before, process = len(server.requests), start(store.url, path)
            try:
                eventually(lambda before=before: len(server.requests) > before)
                time.sleep(dice.uniform(0, 1.2))
                if turn % 10 == 2:
                    own_cluster.stop("immediate")
                    own_cluster.start()
                    time.sleep(dice.uniform(0, 3))
            finally:
                process.kill()
                process.wait()
            assert process.returncode == -signal.SIGKILL, "the runner had stopped by itself"
        before = len(server.requests)
        with running(store.url, path):
            eventually(
                lambda: len(server.requests) > before + 10 and len(found(store)) == len(names)
            )
            eventually(lambda: set(hook.told()) >= set(expected), 120)
    assert found(store) == sorted(names)
    once_each = list(
        {item["id"]: text for item, text in zip(hook, hook.told(), strict=True)}.values()
    )
    assert sorted(once_each) == sorted(expected)
    for at, text in enumerate(once_each):
        assert text.replace("ended", "started") in once_each[: at + 1]
