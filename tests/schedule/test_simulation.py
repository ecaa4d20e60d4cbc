"""An issuer is polled through every kind of fault, by the runner's own code and a simulated clock.

SIMULATED_DAYS=30 plays a month, and SIMULATION_SEED another one. A turn is five minutes during a
fault and after it. In the calm between, it is up to an hour, so that a month takes minutes.
"""

import os
from collections import Counter
from contextlib import closing
from datetime import timedelta
from itertools import cycle
from random import Random

import pytest

from capstore.monitor.service import Monitor
from capstore.monitor.settings import MonitorSettings
from capstore.schedule import runner
from tests.support.checks import sql
from tests.support.simulation import Issuer

pytestmark = pytest.mark.slow

DAYS = float(os.environ.get("SIMULATED_DAYS", "0"))
SEED = int(os.environ.get("SIMULATION_SEED", "1"))
TURN, HOLD_OFF = 5, 15
NO_LIST = ["stale", "outage", "error body", "cut off", "future"]
SUBJECTS = dict.fromkeys(NO_LIST, "source") | {"garbled": "rejected"}
SUBJECTS |= dict.fromkeys(["short blank", "long blank"], "held-off") | {"failed link": "unfetched"}
_STORED = """
SELECT identifier, sent, severity_code, period @> now(), end_state = 'withdrawn'
FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id) JOIN cap.alert_info USING (cap_alert_id)
"""


class Simulation:
    def __init__(self, polling):
        self.polling, self.random = polling, Random(SEED)
        self.issuer = Issuer(self.random, polling.routes)
        self.now, self.name, self.path, self.polls = 0, "feed-0", "/list", 0
        self.monitor, self.told = None, []
        # For each message, the times of the sound lists that have lacked it since one had it.
        self.lacking = {}
        # Until when a withdrawal may rightly be held off.
        self.doubt_until = 0

    def close(self):
        if self.monitor:
            self.monitor.close()

    def poll(self, minutes, fault=None, *, acts=True, unfetchable=None):
        self.now, self.polls = self.now + minutes, self.polls + 1
        if acts:
            self.issuer.act(self.now - 1)
        listed = self.issuer.publish(self.now, fault, unfetchable)
        if fault == "blank" or unfetchable:
            self.doubt_until = self.now + HOLD_OFF
        self.polling.run(self.now, "revise = true", **{self.name: self.path})
        if listed is not None:
            for times in self.lacking.values():
                times.append(self.now)
            self.lacking |= {x.key: [] for x in listed if not (x.is_garbled or x is unfetchable)}
        self.check(listed, unfetchable)
        self.tick()

    def check(self, listed, unfetchable):
        rows = sql(self.polling.store, _STORED)
        active = {(name, sent.isoformat()): level for name, sent, level, is_on, _ in rows if is_on}
        needed = [*self.issuer.live, *([unfetchable.replaces] if unfetchable else [])]
        for message in needed:
            times = self.lacking.get(message.key)
            if times is not None and not (times and times[-1] - times[0] >= HOLD_OFF):
                assert message.key in active, f"{message} is missing at minute {self.now}"
            if times == [] and listed:
                assert active[message.key] == message.severity, f"{message} at minute {self.now}"
        for key in active.keys() - {message.key for message in needed}:
            times = self.lacking.setdefault(key, [])
            may_wait = times and times[0] <= self.doubt_until and times[-1] - times[0] < HOLD_OFF
            assert len(times) < 2 or may_wait, f"{key} lingers at minute {self.now}"

    def tick(self):
        if not self.monitor or self.random.random() < 0.1:
            self.close()
            # This machine's disks are no part of the simulation.
            settings, database = MonitorSettings(ignore=("disk *",)), self.polling.store._database
            self.monitor = Monitor(database, settings, self.polling.file, clock=lambda: self.time)
        for seconds in 0, 70:
            self.time = self.polling.clock.now + timedelta(seconds=seconds)
            for message in self.monitor.tick():
                self.told += [f"{message['change']} {subject}" for subject in message["subjects"]]

    def calm(self, minutes):
        """Whatever the source is called meanwhile, nothing is told."""
        until = self.now + minutes
        while self.now < until:
            self.poll(self.random.randint(40, 60))
        assert self.told == []

    def rename(self):
        old, self.name = self.name, f"feed-{self.polls}"
        if self.random.random() < 0.5:
            # With another address too, only the operator can tell that it is the same source.
            self.path = f"/list?{self.polls}"
            self.polling.store.rename_source(old, self.name)
        # A new address has no earlier date to find a stale reply by.
        self.poll(TURN)

    def spell(self, fault):
        issuer = self.issuer
        if fault in NO_LIST:
            for _ in range(self.random.randint(3, 6 if DAYS else 3)):
                self.poll(TURN, fault)
        elif fault == "failed link":
            update = issuer.update(self.now + 1, is_linked=True)
            for _ in range(self.random.randint(2, 3)):
                self.poll(TURN, acts=False, unfetchable=update)
        elif fault == "garbled":
            message = issuer.garble(self.now + 1)
            self.poll(TURN, acts=False)
            message.is_garbled, issuer.changed = False, self.now + 1
        else:
            for _ in range(3 if fault == "short blank" else 5):
                self.poll(TURN, "blank", acts=False)
            assert bool(self.polling.active()) == (fault == "short blank")
            issuer.changed = self.now + 1
        self.poll(TURN, acts=False)
        self.poll(TURN)
        subject = f"{SUBJECTS[fault]} {self.name}"
        assert self.told == [f"trouble {subject}", f"recovered {subject}"], (fault, self.now)
        self.told.clear()


@pytest.fixture
def simulation(issuer, monkeypatch):
    monkeypatch.setattr(runner, "_NOTE_SECONDS", 0)
    with closing(Simulation(issuer)) as playing:
        yield playing


def test_no_fault_loses_a_warning_and_each_is_told_once(simulation):
    faults, played = list(SUBJECTS), Counter()
    simulation.random.shuffle(faults)
    while len(simulation.issuer.copies) < 2:
        simulation.calm(1)
    for fault in cycle(faults):
        if len(played) == len(faults) and simulation.now >= DAYS * 1440:
            break
        # The monitor takes a relapse within an hour for flapping, and waits longer.
        simulation.calm(simulation.random.randint(61, 900 if DAYS else 61))
        if simulation.random.random() < 0.3:
            simulation.rename()
        simulation.spell(fault)
        played[fault] += 1
    simulation.calm(61)
    ended = len(simulation.issuer.ended)
    print(f"{simulation.polls} polls, {played.total()} spells, {ended} ended messages")
    assert ended > 5 and simulation.name != "feed-0"


def test_a_healthy_issuer_causes_no_message(simulation):
    while simulation.now < (DAYS or 0.4) * 1440:
        simulation.calm(300)
        simulation.rename()
    print(f"{simulation.polls} polls, {len(simulation.issuer.ended)} ended messages")
    assert simulation.told == [] and simulation.issuer.ended
