"""A watch in the test's own process, and made-up warnings for its places."""

import json
from datetime import UTC, datetime, timedelta

from capstore.query.filters import Filters
from capstore.watch.live import LiveWatch
from capstore.watch.receivers.command import Command
from capstore.watch.rule import WatchRule
from tests.support.alerts import alert, area, info, ref
from tests.support.checks import sql

# Each is in the middle of its own square of one degree.
PLACES = {"North": 62, "Middle": 61, "South": 60}
START = datetime.now(UTC).replace(microsecond=0)


def at(minutes):
    """Counted from when the tests began."""
    return (START + timedelta(minutes=minutes)).isoformat()


def over(*places):
    """An area for each. Any other name is far away."""
    return [
        area(areaDesc=name, polygon=f"{lat},10 {lat},11 {lat + 0.9},11 {lat + 0.9},10 {lat},10")
        for name in places
        for lat in [PLACES.get(name, 0)]
    ]


def warning(*places, **values):
    return info(**{"expires": at(600), "area": over(*places)} | values)


def message(name, sent, *infos, replaces=(), **values):
    """`replaces` has the name and minute of each message that it names."""
    references = " ".join(ref(other, at(minute)) for other, minute in replaces) or None
    values = {"msgType": "Update" if replaces else "Alert", "references": references} | values
    return alert(name, *infos, bare=True, sent=at(sent), **values)


class Watching:
    def __init__(self, store, folder, **filters):
        self.store, self.path = store, folder / "places.csv"
        self.write_places(PLACES)
        self.filters = {"intersects": self.path} | filters
        self._receiver = Command(["true"], folder, 1)
        sql(store, "INSERT INTO cap.watch (name, created_at, generation) VALUES ('w', now(), 0)")
        sql(
            store,
            "INSERT INTO cap.receiver (name, receiver_key, kind, label, position) "
            "VALUES ('w', %s, 'command', 'command', 1)",
            self._receiver.key,
        )
        self.restart()

    def write_places(self, places, more=""):
        rows = "".join(f"{name},{lat + 0.5},10.5\n" for name, lat in places.items())
        self.path.write_text(f"name,lat,lon\n{rows}{more}")

    def restart(self, base_url=None, **filters):
        self.filters |= filters
        rule = WatchRule("w", Filters(**self.filters), base_url)
        self._watch = LiveWatch(self.store._database, rule, [self._receiver])

    def look(self, *alerts, **options):
        """The messages of one look, once these are ingested."""
        if alerts:
            self.store.ingest(*alerts, **options)
        self.looked = self._watch.look()
        rows = sql(self.store, "DELETE FROM cap.outbox RETURNING outbox_id, body")
        self.messages = [json.loads(body) for _, body in sorted(rows)]
        return self.messages

    def told(self, *alerts, **options):
        return list(map(in_brief, self.look(*alerts, **options)))


def in_brief(data):
    detail = [*data.get("changes", ()), data.get("reason"), data.get("why")]
    words = [data["change"], data["alert"]["identifier"], *filter(None, detail)]
    return f"{' '.join(words)}: {' '.join(data['places'])}".rstrip(": ")
