"""A made-up issuer on loopback, and a store that polls it by a clock that the test sets."""

import capstore
from tests.support.alerts import alert, info
from tests.support.checks import sql
from tests.support.clock import START, Clock, at


def warning(name, sent=-10, *, until=600, **values):
    """Times are minutes from the clock's start."""
    head = {key: values.pop(key) for key in ("msgType", "references") if key in values}
    expires = None if until is None else at(until)
    return alert(name, info(expires=expires, **values), sent=at(sent), **head)


class Polling:
    def __init__(self, store, server, folder):
        self.store, self.server, self.clock = store, server, Clock(store)
        self.routes, self.file = server.routes, folder / "run.toml"

    def poll(self, minutes, body=None, path="/list", **options):
        """At a minute, or at each of several. Gives the last report."""
        if body is not None:
            self.routes[path] = body
        for minute in minutes if isinstance(minutes, tuple) else [minutes]:
            self.clock.set(minute)
            options = {"name": "x", "complete": True} | options
            report = self.store.ingest(self.server.url + path, **options)
        return report

    def run(self, minutes, more="", **sources):
        """`capstore run --once`, with a complete source for each name and path."""
        self.file.write_text(
            "".join(
                f'[[source]]\nname = "{name}"\nurl = "{self.server.url}{path}"\n'
                f'interval = "1m"\ncomplete = true\n{more}\n'
                for name, path in sources.items()
            )
        )
        for minute in minutes if isinstance(minutes, tuple) else [minutes]:
            self.clock.set(minute)
            capstore.run(self.file, url=self.store.url, once=True)

    def active(self, column="identifier"):
        return sorted(x for (x,) in sql(self.store, f"SELECT {column} FROM cap.active_area"))

    def withdrawn(self):
        """The minute at which each was."""
        query = """SELECT identifier, ends_at FROM cap.feature JOIN cap.cap_alert
            USING (cap_alert_id) WHERE end_state = 'withdrawn'"""
        return {name: (end - START).total_seconds() / 60 for name, end in sql(self.store, query)}

    def source(self, name="x"):
        (found,) = (item for item in self.store.sources() if item.name == name)
        return found

    def troubles(self, name="x"):
        return [trouble.kind for trouble in self.source(name).troubles]
