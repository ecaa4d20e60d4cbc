"""Listening to an MQTT broker for a moment, in a session that takes nothing from the runner's."""

import io
import secrets
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing

from capstore.cap.publishers import wis2
from capstore.common.text import counted
from capstore.diagnosis.privacy import Scrubber
from capstore.diagnosis.report import Note
from capstore.diagnosis.sample import Sample
from capstore.errors import InputError
from capstore.net.http import FetchError
from capstore.net.mqtt import MqttConnection, MqttMessage
from capstore.polling.link_reader import LinkReader
from capstore.polling.notifications import download, wrong_digest
from capstore.schedule.jobs import SourceJob
from capstore.sources.items import Item, Refusal
from capstore.sources.unpack import unpack

_MOST_MESSAGES = 20


def check_broker(
    job: SourceJob, links: LinkReader, seconds: float, sample: Sample, scrub: Scrubber
) -> Iterator[Note]:
    """It listens for up to `seconds`, and starts no download after that."""
    deadline, arrived = time.monotonic() + seconds, threading.Event()
    client_id = f"capstore{secrets.token_hex(7)}"
    with closing(MqttConnection(job.target, job.fetch.ca_file, client_id, arrived)) as connection:
        try:
            connection.open(job.topics, keep_session=False)
        except ConnectionError as error:
            yield "fault", f"It can't be read: {scrub(error)}."
            return
        arrived.wait(max(deadline - time.monotonic(), 0))
        messages, failure = connection.waiting(_MOST_MESSAGES), connection.failure
    subscribed = f"Subscribed to {counted(len(job.topics), 'topic')}"
    if failure:
        yield "fault", f"{subscribed}, but {scrub(failure)}."
    elif not messages:
        yield "ok", f"{subscribed}. Nothing came in {seconds:g} s, as is usual for a stream."
    else:
        yield "ok", f"{subscribed}, and had {counted(len(messages), 'message')}."
    failures: Counter[str] = Counter()
    for message in messages:
        try:
            for item in _items(message, links):
                sample.add(item)
        except FetchError as error:
            failures[scrub(error)] += 1
        if time.monotonic() > deadline:
            break
    for reason, count in failures.most_common():
        # A runner would go on to another cache's copy.
        yield "warning", f"The link of {counted(count, 'notification')} failed: {reason}."


def _items(message: MqttMessage, links: LinkReader) -> list[Item]:
    """Raises `FetchError`."""
    content = message.payload
    if about := wis2.read(content):
        if about.relation == "deletion" or not about.may_be_cap:
            return []
        if about.links and not about.content:
            result = download(links, about)
            if result.error and not result.refusals:
                raise result.error
            if not result.found:
                return [*result.refusals]
            content = result.found[1]
        else:
            try:
                content = about.inline()
            except InputError as error:
                return [Refusal("", b"", f"{error}.", "notification")]
            if not about.matches(content):
                return [wrong_digest("", content, about)]
    return list(unpack(io.BytesIO(content), "message")) if content.strip() else []
