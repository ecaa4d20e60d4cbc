"""`watches test`: a made-up message for each receiver."""

import json
import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from capstore.common.background import in_background
from capstore.watch.receivers.base import DeliveryError, Receiver


@dataclass(frozen=True)
class ReceiverTest:
    """How a receiver fared with a test message. `error` is None if it took it."""

    watch: str
    receiver: str
    error: str | None
    seconds: float


def send_tests(receivers: Iterable[tuple[str, Receiver]]) -> list[ReceiverTest]:
    """To each, with its watch's name. All at once, so that dead ones are waited for together."""
    tries = [in_background(partial(_send, name, receiver)) for name, receiver in receivers]
    return [future.result() for future in tries]


def _send(name: str, receiver: Receiver) -> ReceiverTest:
    message, started, failure = _message(name), time.monotonic(), None
    try:
        receiver.deliver(message["id"], json.dumps(message))
    except DeliveryError as error:
        failure = str(error)
    return ReceiverTest(name, receiver.label, failure, round(time.monotonic() - started, 3))


def _message(name: str) -> dict[str, Any]:
    """It has the keys of a real one, for programs. Its `change` is none that they act on."""
    message_id, now = str(uuid.uuid4()), datetime.now(UTC).isoformat(timespec="seconds")
    subject = "TEST: this is not a warning"
    text = f"This is a test of the capstore watch {name}. It changes no real warning."
    alert = {
        "identifier": f"test-{message_id}",
        "sender": "capstore",
        "sent": now,
        "status": "Test",
        "msg_type": "Alert",
        "scope": "Public",
        "state": "expired",
        "starts_at": now,
        "ends_at": now,
        "language": "en",
        "event": "Test",
        **dict.fromkeys(("urgency", "severity", "certainty"), "Unknown"),
        "headline": subject,
        "area_desc": "Nowhere",
        "placed": False,
        "onset": None,
        "places": [],
        "chain_id": None,
        "hazards": ["other"],
        "level": "grey",
    }
    return {
        "id": message_id,
        "change": "test",
        "watch": name,
        "subject": subject,
        "text": text,
        "alert": alert,
        "places": [],
        "chain_id": None,
        "also": [],
        "description": text,
        "instruction": None,
        "web": None,
    }
