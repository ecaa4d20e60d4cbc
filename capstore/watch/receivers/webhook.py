"""Delivery by HTTP POST."""

import base64
import binascii
import hashlib
import hmac
import os
import socket
import threading
import time
from contextlib import closing, suppress
from typing import Any

import httpx

from capstore.common.background import in_background
from capstore.errors import UsageError
from capstore.net import connections, urls
from capstore.net.http import retry_after
from capstore.watch.receivers.base import DeliveryError, Receiver

SECRET_VARIABLE = "CAPSTORE_WEBHOOK_SECRET"


class Webhook(Receiver):
    """Signed as Standard Webhooks says, if there is a secret."""

    kind = "webhook"

    def __init__(self, url: str, variable: str | None, timeout: float, ca_file: str | None) -> None:
        try:
            scheme, host, _ = urls.origin(url)
            httpx.URL(url)
        except (ValueError, httpx.InvalidURL):
            scheme, host = "", None
        if scheme not in ("http", "https") or not host:
            raise UsageError("webhook takes an http or https address.")
        super().__init__(url)
        self._url, self._host, self._timeout, self._ca_file = url, host, timeout, ca_file
        connections.tls_context(ca_file)
        self._secret = _secret(variable or SECRET_VARIABLE, required=bool(variable))
        self.caution = None if self._secret else "is not signed, as no secret is set"

    def send(self, message_id: str, body: str) -> None:
        now = str(int(time.time()))
        headers = {"content-type": "application/json", "user-agent": "capstore"}
        headers |= {"webhook-id": message_id, "webhook-timestamp": now}
        if self._secret:
            signed = f"{message_id}.{now}.{body}".encode()
            digest = hmac.digest(self._secret, signed, hashlib.sha256)
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        try:
            # httpx times each read alone, and a name's lookup not at all.
            with closing(_Sockets()) as sockets:
                posting = in_background(lambda: self._post(body, headers, sockets))
                code, wait = posting.result(self._timeout)
        except (TimeoutError, httpx.TimeoutException):
            raise DeliveryError(f"the webhook gave no answer within {self._timeout:g} s") from None
        except (httpx.HTTPError, OSError, UnicodeError, UsageError) as error:
            cause = connections.explain(error).replace(self._host, "its host")
            raise DeliveryError(f"the webhook can't be reached: {cause}") from None
        if not 200 <= code < 300:
            raise DeliveryError(f"the webhook answered HTTP {code}", status=code, wait=wait)

    def _post(self, body: str, headers: dict[str, str], sockets: "_Sockets") -> tuple[int, float]:
        with (
            connections.client(self._url, self._ca_file, timeout=self._timeout) as client,
            # Streamed, so that the reply's body, which could be endless, is never read.
            client.stream(
                "POST", self._url, content=body, headers=headers, extensions={"trace": sockets.note}
            ) as reply,
        ):
            return reply.status_code, retry_after(reply.headers.get("Retry-After", ""))


class _Sockets:
    """Those of one try, so that a try that is given up sends no more, and its thread ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: list[socket.socket] = []
        self._is_closed = False

    def note(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith(".connect_tcp.complete"):
            with self._lock:
                # A duplicate, because TLS takes the original over.
                self._open.append(details["return_value"].get_extra_info("socket").dup())
            if self._is_closed:
                self.close()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            while self._open:
                with self._open.pop() as connection, suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


def _secret(variable: str, *, required: bool) -> bytes | None:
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
