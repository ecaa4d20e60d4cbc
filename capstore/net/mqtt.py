"""One connection to an MQTT 5 broker, in a session that outlasts it."""

import socket
import ssl
import threading
from collections import deque
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple, cast
from urllib.parse import unquote, urlsplit

from capstore.common.limits import MB
from capstore.common.text import one_line, quoted
from capstore.errors import UsageError
from capstore.net import connections

_PORTS = {"mqtt": 1883, "mqtts": 8883}
# How long the broker is asked to queue messages for a client that is away.
_SESSION_SECONDS = 24 * 3600
# A broker that answers no ping is given up after twice this.
KEEPALIVE_SECONDS = 30
CONNECT_SECONDS = 15
# A broker's queue is short. While the database is down, messages wait here too, unacknowledged.
_MOST_UNACKNOWLEDGED = 65535
_MOST_BYTES = 128 * MB
_REMEDIES = {
    "Not authorized": "check the user and password in its URL",
    "Bad user name or password": "check the user and password in its URL",
    "Unsupported protocol version": "capstore needs MQTT 5",
    "Session taken over": "another runner uses a copy of this store",
}


class MqttMessage(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int
    qos: int


def is_broker(url: str) -> bool:
    return url.strip().partition("://")[0].lower() in _PORTS


def checked_broker_url(text: str) -> str:
    """No error here may quote the URL, which can hold a password."""
    url = text.strip()
    try:
        parts = urlsplit(url)
        is_bare = parts.path in ("", "/") and not (parts.query or parts.fragment)
        usable = is_bare and parts.port != 0 and (parts.hostname or "").encode("idna")
    except ValueError:
        usable = False
    if not usable:
        raise UsageError(
            "a broker is written as mqtts://USER:PASSWORD@HOST:PORT, with no path. "
            "In a password, write / as %2F, ? as %3F and # as %23."
        )
    if find_spec("paho") is None:
        raise UsageError("an MQTT stream needs paho-mqtt. Run: pip install paho-mqtt")
    return url


def checked_topics(given: object) -> tuple[str, ...]:
    topics = [given] if isinstance(given, str) else given
    if not topics or not isinstance(topics, list) or not all(isinstance(x, str) for x in topics):
        raise UsageError('an MQTT stream needs topics, such as topics = ["alerts/#"].')
    found = tuple(dict.fromkeys(topic.strip() for topic in topics))
    for topic in found:
        *levels, last = topic.split("/")
        wild = [x for x in [*levels, "" if last == "#" else last] if x != "+" and {*x} & {*"+#"}]
        if wild or not topic.isprintable() or not 0 < len(topic) < 1000:
            raise UsageError(
                f"{quoted(topic)} is no MQTT topic. + stands for one whole level, "
                "and # at the end for all the rest."
            )
    return found


class _TlsContext(NamedTuple):
    """Does the handshake for paho, which leaves the socket open when its own fails."""

    context: ssl.SSLContext
    check_hostname: bool = True

    def wrap_socket(self, plain: socket.socket, server_hostname: str, **_: object) -> socket.socket:
        return self.context.wrap_socket(plain, server_hostname=server_hostname)


class MqttConnection:
    """A thread of paho's keeps it alive and gathers messages. It never reconnects by itself."""

    def __init__(self, url: str, ca_file: str | None, client_id: str, arrived: threading.Event):
        """`arrived` is set at each message, and when the connection ends."""
        from paho.mqtt.client import Client, MQTTv5
        from paho.mqtt.enums import CallbackAPIVersion

        parts = urlsplit(url)
        self._address = parts.hostname or "", parts.port or _PORTS[parts.scheme]
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTv5,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.disable_logger()
        client.connect_timeout = CONNECT_SECONDS
        if parts.username:
            client.username_pw_set(unquote(parts.username), unquote(parts.password or "") or None)
        if parts.scheme == "mqtts":
            client.tls_set_context(
                cast(ssl.SSLContext, _TlsContext(connections.tls_context(ca_file)))
            )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        self._arrived = arrived
        self._answered = threading.Event()
        self._lock = threading.Lock()
        self._messages: deque[MqttMessage] = deque()
        self._bytes = 0
        self._topics: Sequence[str] = ()
        self._has_connected = False
        # Why it has ended.
        self.failure: str | None = None
        # Whether the broker still had the session.
        self.was_resumed = False

    def open(
        self, topics: Sequence[str], dropped: Sequence[str] = (), *, keep_session: bool = True
    ) -> None:
        """Subscribe to `topics`, and no longer to `dropped`. Raises `ConnectionError`."""
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        wishes: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.SessionExpiryInterval = _SESSION_SECONDS if keep_session else 0
        wishes.ReceiveMaximum = _MOST_UNACKNOWLEDGED
        self._topics = topics
        try:
            self._client.connect(
                *self._address, KEEPALIVE_SECONDS, clean_start=False, properties=wishes
            )
            self._client.loop_start()
            self._await_answer()
            if dropped:
                self._client.unsubscribe(list(dropped))
            self._client.subscribe([(topic, 1) for topic in topics])
            self._await_answer()
        except OSError as error:
            self._fail(connections.explain(error))
            self.close()
            raise ConnectionError(self.failure) from None

    def _await_answer(self) -> None:
        if not self.failure and not self._answered.wait(CONNECT_SECONDS):
            self._fail(f"the broker did not answer within {CONNECT_SECONDS:g} s")
        self._answered.clear()
        if self.failure:
            raise ConnectionError(self.failure)

    def waiting(self, most: int) -> list[MqttMessage]:
        """The oldest messages. They stay until they are acknowledged."""
        with self._lock:
            return [self._messages[at] for at in range(min(most, len(self._messages)))]

    def acknowledge(self, count: int) -> None:
        """The oldest, in order. After a failure the broker will send them again."""
        for _ in range(count):
            with self._lock:
                message = self._messages.popleft()
                self._bytes -= len(message.payload)
            if not self.failure:
                self._client.ack(message.packet_id, message.qos)

    def close(self) -> None:
        """The session stays with the broker."""
        self._fail("the connection was closed")
        self._client.disconnect()
        self._client.loop_stop()
        if left_open := self._client.socket():
            left_open.close()
        # These refer back to this object, and paho frees its own sockets only when it is freed.
        self._client.on_connect = self._client.on_subscribe = None
        self._client.on_message = self._client.on_disconnect = None

    def _fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        self._answered.set()
        self._arrived.set()

    def _on_connect(self, _client: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        self._has_connected, self.was_resumed = True, flags.session_present
        if reason.is_failure:
            self._fail(f"the broker refused the connection {_explained(reason)}")
        self._answered.set()

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: Any, _: Any) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:
                self._fail(f"the broker refused the topic {quoted(topic)} {_explained(reason)}")
        self._answered.set()

    def _on_message(self, client: Any, _data: Any, message: Any) -> None:
        try:
            topic = one_line(message.topic)
        except UnicodeDecodeError:
            topic = ""
        with self._lock:
            self._messages.append(MqttMessage(topic, message.payload, message.mid, message.qos))
            self._bytes += len(message.payload)
        self._arrived.set()
        if self._bytes > _MOST_BYTES:
            self._fail("messages came faster than they could be stored")
            client.disconnect()

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._fail(f"the broker closed the connection {_explained(reason)}")
        elif str(reason) == "Keep alive timeout":
            self._fail("the broker has gone silent, and answers no ping")
        elif self._has_connected:
            self._fail("the connection to the broker was lost")
        else:
            self._fail("the server hung up; check the port, and whether it takes mqtts or mqtt")


def _explained(reason: object) -> str:
    remedy = _REMEDIES.get(str(reason))
    return f"({str(reason).lower()})" + (f"; {remedy}" if remedy else "")
