"""The kinds of [[source]], each under the key that names its target."""

import threading
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from capstore.errors import UsageError
from capstore.net import url_templates
from capstore.net.mqtt import checked_broker_url, is_broker
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import is_url, origin
from capstore.polling.folder import FolderSource
from capstore.polling.mqtt import MqttSource
from capstore.polling.source import Source
from capstore.polling.stream import StreamSource, checked_stream_url
from capstore.polling.url import UrlSource
from capstore.schedule.jobs import SourceJob
from capstore.schedule.tables import absolute_path


class SourceKind(NamedTuple):
    # The target, from the key's value and the TOML file's folder. Raises `UsageError`.
    read_target: Callable[[str, Path], str]
    # Given the job, the runner's signal to stop, and the rate limiter that all sources share.
    open: Callable[[SourceJob, threading.Event, HostRateLimiter], Source]
    # A path holds no secret to redact, and needs no options for fetching.
    is_path: bool = False


def checked_url(text: str, key: str) -> str:
    url = text.strip()
    try:
        usable = is_url(url) and origin(url_templates.filled(url, datetime.now(UTC)))[1]
    except UsageError:
        raise
    except ValueError:
        usable = False
    if not usable:
        raise UsageError(f"{key} takes an http or https URL. For a path, use folder.")
    return url


def _read_stream(text: str, _: Path) -> str:
    if is_broker(text):
        return checked_broker_url(text)
    try:
        return checked_stream_url(text)
    except UsageError as error:
        raise UsageError(f"{error} For MQTT, write mqtts:// or mqtt://.") from None


def _open_stream(job: SourceJob, stop: threading.Event, hosts: HostRateLimiter) -> Source:
    if job.topics:
        return MqttSource(job.target, job.topics, job.fetch, stop, hosts)
    return StreamSource(job.target, job.repository, job.fetch, stop, hosts)


SOURCE_KINDS = {
    "url": SourceKind(
        lambda text, _: checked_url(text, "url"),
        lambda job, stop, hosts: UrlSource(
            job.target, job.fetch, stop, hosts, complete=job.complete
        ),
    ),
    "folder": SourceKind(
        lambda text, base: absolute_path(base, text),
        lambda job, *_: FolderSource(Path(job.target), complete=job.complete),
        is_path=True,
    ),
    "stream": SourceKind(_read_stream, _open_stream),
}
