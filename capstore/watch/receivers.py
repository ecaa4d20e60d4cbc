"""The ways to deliver a watch's message. Each is made from its keys in the TOML file."""

import base64
import binascii
import hashlib
import hmac
import json
import os
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import httpx

from capstore.common.text import one_line, quoted
from capstore.errors import UsageError
from capstore.net import addresses, network
from capstore.net.http import retry_after

SECRET_VARIABLE = "CAPSTORE_WEBHOOK_SECRET"


class DeliveryError(Exception):
    """Its text never holds an address or secret. `wait` is how long the receiver asked for."""

    def __init__(self, reason: str, *, wait: float = 0, is_gone: bool = False) -> None:
        super().__init__(reason)
        self.wait = wait
        self.is_gone = is_gone


class Receiver(Protocol):
    def deliver(self, message_id: str, body: str) -> None:
        """Raises `DeliveryError`."""


class Webhook:
    """Signed as Standard Webhooks says, if there is a secret."""

    def __init__(self, url: str, variable: str | None, timeout: float, ca_file: str | None) -> None:
        try:
            scheme, host, _ = addresses.origin(url)
            httpx.URL(url)
        except (ValueError, httpx.InvalidURL):
            scheme, host = "", None
        if scheme not in ("http", "https") or not host:
            raise UsageError("webhook takes an http or https address.")
        self._url, self._timeout, self._ca_file = url, timeout, ca_file
        network.tls_context(ca_file)
        self.key = _key(variable or SECRET_VARIABLE, required=bool(variable))

    def deliver(self, message_id: str, body: str) -> None:
        now = str(int(time.time()))
        headers = {"content-type": "application/json", "user-agent": "capstore"}
        headers |= {"webhook-id": message_id, "webhook-timestamp": now}
        if self.key:
            digest = hmac.digest(self.key, f"{message_id}.{now}.{body}".encode(), hashlib.sha256)
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        try:
            with (
                network.client(self._url, self._ca_file, timeout=self._timeout) as client,
                # Streamed, so that the reply's body, which could be endless, is never read.
                client.stream("POST", self._url, content=body, headers=headers) as reply,
            ):
                code, wait = reply.status_code, retry_after(reply.headers.get("Retry-After", ""))
        except httpx.TimeoutException:
            raise DeliveryError(f"the webhook gave no answer within {self._timeout:g} s") from None
        except (httpx.HTTPError, OSError, UsageError) as error:
            raise DeliveryError(f"the webhook can't be reached: {network.explain(error)}") from None
        if not 200 <= code < 300:
            raise DeliveryError(f"the webhook answered HTTP {code}", wait=wait, is_gone=code == 410)


def _key(variable: str, *, required: bool) -> bytes | None:
    if not (secret := os.environ.get(variable, "").strip()) and not required:
        return None
    try:
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if not 24 <= len(key) <= 64:
        # The name is not repeated, in case the secret itself was given in its place.
        raise UsageError(
            "secret must name an environment variable that holds whsec_ and 24 to 64 bytes in "
            f"base64, as {SECRET_VARIABLE} must if it is set. Make those with: "
            "openssl rand -base64 32"
        )
    return key


@dataclass(frozen=True)
class Command:
    """The message goes to its standard input. No shell is involved."""

    arguments: list[str]
    folder: Path
    timeout: float

    def __post_init__(self) -> None:
        if not self.arguments or not all(isinstance(word, str) for word in self.arguments):
            raise UsageError('command takes a program and its arguments, as ["program", "word"].')
        program = self.arguments[0]
        if not shutil.which(self.folder / program if os.sep in program else program):
            raise UsageError(f"command: there is no program {quoted(program)} that can be run.")

    def deliver(self, message_id: str, body: str) -> None:
        # A file and not a pipe, which a child that it leaves running would keep open.
        with tempfile.TemporaryFile() as errors:
            try:
                code = subprocess.run(
                    self.arguments,
                    input=f"{body}\n".encode(),
                    stdout=subprocess.DEVNULL,
                    stderr=errors,
                    cwd=self.folder,
                    timeout=self.timeout,
                ).returncode
            except subprocess.TimeoutExpired:
                raise DeliveryError(f"the command took more than {self.timeout:g} s") from None
            except OSError as error:
                raise DeliveryError(f"the command can't be run: {error.strerror}") from None
            if code:
                errors.seek(max(errors.seek(0, 2) - 200, 0))
                said = one_line(errors.read().decode(errors="replace"))
                raise DeliveryError(f"the command exited with {code}{said and f': {said}'}")


class Apprise:
    """E-mail, chat and many other services, by the URLs in an environment variable."""

    def __init__(self, variable: str) -> None:
        try:
            import apprise
        except ImportError:
            raise UsageError("notify needs apprise. Run: pip install apprise") from None
        self._apprise: Any = apprise.Apprise()
        if not os.environ.get(variable) or not self._apprise.add(os.environ[variable]):
            raise UsageError("notify must name an environment variable that holds apprise URLs.")

    def deliver(self, message_id: str, body: str) -> None:
        title, text = in_words(json.loads(body))
        # Said to be text, so that apprise escapes it for services that take HTML.
        if not self._apprise.notify(title=title, body=text, body_format="text"):
            raise DeliveryError("apprise could not deliver it to every service")


def in_words(message: dict[str, Any]) -> tuple[str, str]:
    """A title and a text for people."""
    alert, change = message["alert"], message["change"].capitalize()
    status = "" if alert["status"] == "Actual" else f"{alert['status']}: "
    reason = f" ({message['reason']})" if "reason" in message else ""
    lines = {
        "Places": ", ".join(message["places"]),
        "Area": alert["area_desc"],
        "Severity": alert["severity"],
        "From": alert["onset"] or alert["starts_at"],
        "Until": alert["ends_at"],
        "Alert": f"{alert['identifier']} from {alert['sender']}",
    }
    title = f"{status}{change}{reason}: {alert['headline'] or alert['event']}"
    return one_line(title), "\n".join(f"{key}: {one_line(x)}" for key, x in lines.items() if x)
