"""A made-up issuer whose truth is known, and the faults that stand between it and its readers."""

import hashlib
import json
from dataclasses import dataclass

from tests.support.alerts import DECLARATION, ref
from tests.support.clock import at
from tests.support.issuer import warning
from tests.support.server import reply, with_etag

SEVERITIES = ["Minor", "Moderate", "Severe", "Extreme"]
# Between two sound lists it ends no more, so that of five or more it never drops over half.
_MOST_DROPPED = 2
_ERROR_BODIES = [
    json.dumps({"status": 503, "features": []}).encode(),
    json.dumps({"success": False, "warnings": []}).encode(),
    b"<rss><channel><item><title>The feed is down for maintenance</title></item></channel></rss>",
    b"<!DOCTYPE html><html><body>Back soon</body></html>",
]


@dataclass
class Message:
    identifier: str
    sent: float
    severity: str
    is_linked: bool
    replaces: "Message | None" = None
    is_garbled: bool = False

    @property
    def key(self):
        return self.identifier, at(self.sent)

    def content(self):
        values = {"severity": self.severity, "until": None}
        if old := self.replaces:
            values |= {"msgType": "Update", "references": ref(*old.key)}
        content = warning(self.identifier, self.sent, **values)
        return content.replace(at(self.sent).encode(), b"today") if self.is_garbled else content

    def entry(self):
        if self.is_linked:
            body = f'<updated>{at(self.sent)}</updated><link href="/cap/{self.identifier}"/>'
        else:
            body = f"<content>{self.content().decode().removeprefix(DECLARATION)}</content>"
        return f"<entry><id>{self.identifier}</id>{body}</entry>"


def _conditional(body):
    return with_etag(body, f'"{hashlib.sha256(body).hexdigest()}"')


class Issuer:
    """It keeps five to nine warnings live, and ends them only by dropping or updating them."""

    def __init__(self, random, routes):
        self.random, self.routes = random, routes
        self.live, self.ended, self.copies = [], [], []
        self.dropped, self.changed, self._serial = 0, -5, 0
        while len(self.live) < 6:
            self._issue(-5)

    def _issue(self, now, identifier=None, **values):
        self._serial += 1
        values = {"is_linked": self.random.random() < 0.5} | values
        severity = self.random.choice(SEVERITIES)
        self.live.append(Message(identifier or f"w{self._serial}", now, severity, **values))
        self.changed = now
        return self.live[-1]

    def _end(self, now, message):
        self.live.remove(message)
        self.ended.append(message)
        self.dropped, self.changed = self.dropped + 1, now

    def update(self, now, **values):
        self._end(now, old := self.random.choice(self.live))
        return self._issue(now, replaces=old, **values)

    def garble(self, now):
        return self._issue(now, is_linked=False, is_garbled=True)

    def act(self, now):
        """One thing, or nothing."""
        chosen, deed = self.random.choice(self.live), self.random.randrange(8)
        free = sorted({x.identifier for x in self.ended} - {x.identifier for x in self.live})
        if deed in (0, 1) and len(self.live) < 9:
            self._issue(now, self.random.choice(free) if deed and free else None)
        elif deed == 2:
            chosen.severity, self.changed = self.random.choice(SEVERITIES), now
        elif self.dropped >= _MOST_DROPPED:
            return
        elif deed in (3, 4) and len(self.live) > 5:
            self._end(now, chosen)
        elif deed == 5:
            self.update(now)
        elif deed == 6:
            # As NINA does: the same identifier and link, a new time, and no reference.
            self._end(now, chosen)
            self._issue(now, chosen.identifier, is_linked=chosen.is_linked)

    def _feed(self, dated, messages):
        head = f'<feed xmlns="http://www.w3.org/2005/Atom"><updated>{at(dated)}</updated>'
        return f"{head}{''.join(x.entry() for x in messages)}</feed>".encode()

    def publish(self, now, fault=None, unfetchable=None):
        """Gives the messages that a reader is told of, or None if the reply is not sound."""
        for message in self.live:
            sound = _conditional(message.content())
            failing = reply(status=self.random.choice([404, 500]))
            self.routes[f"/cap/{message.identifier}"] = failing if message is unfetchable else sound
        if fault == "blank":
            self.changed = now
        listed = [] if fault == "blank" else list(self.live)
        body = self._feed(self.changed, listed)
        unsound = {
            "stale": lambda: self.random.choice(
                [copy for dated, copy in self.copies if dated < self.copies[-1][0]]
            ),
            "outage": lambda: reply(status=self.random.choice([404, 500, 502])),
            "error body": lambda: self.random.choice(_ERROR_BODIES),
            "cut off": lambda: body[: self.random.randrange(len(body) // 2, len(body) - 8)],
            "future": lambda: self._feed(now + 120, []),
        }
        if fault in unsound:
            self.routes["/list*"] = unsound[fault]()
            return None
        self.routes["/list*"] = _conditional(body)
        if not self.copies or self.copies[-1][0] < self.changed:
            self.copies = [*self.copies[-9:], (self.changed, body)]
        self.dropped = 0
        return listed
