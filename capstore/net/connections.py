"""What every outgoing connection shares: certificates and proxies."""

import ipaddress
import os
import ssl
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies

import httpx

from capstore.common.platform import is_exempt_from_proxy
from capstore.common.text import one_line
from capstore.errors import UsageError


def tls_context(ca_file: str | None) -> ssl.SSLContext:
    """The system's certificates, and those in `ca_file`. Raises `UsageError`."""
    return _tls_context(ca_file, os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))


@cache
def _tls_context(ca_file: str | None, own_file: str | None, _: str | None) -> ssl.SSLContext:
    """One is slow to make and large, so sources share them."""
    context = ssl.create_default_context()
    paths = ssl.get_default_verify_paths()
    if not (own_file or paths.cafile or paths.capath):
        # Some builds of Python can't find the system's. httpx brings Mozilla's.
        context = httpx.create_ssl_context(trust_env=False)
        # Windows keeps its own in a store, where an office adds that of its proxy.
        context.load_default_certs()
    for name, path in ("SSL_CERT_FILE", own_file), ("ca-file", ca_file):
        try:
            if path:
                context.load_verify_locations(path)
        except OSError as error:
            cause = (
                "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            )
            raise UsageError(f"{name} names {path}, which can't be used: {cause}.") from None
    return context


def explain(error: BaseException) -> str:
    """A failure to connect, in words that say what to do about it."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        problem = cause.verify_message.rstrip(".")
        unknown = "issuer" in problem or "self" in problem
        remedy = "name its authority with ca-file" if unknown else "check the URL and the clock"
        return f"the server's TLS certificate was refused ({problem}); {remedy}"
    if isinstance(cause, ssl.SSLError) and cause.reason:
        problem = cause.reason.lower().replace("_", " ")
        return f"TLS failed ({problem}); check that the server speaks TLS on this port"
    return one_line(str(error))[:200] or type(error).__name__


def proxy_for(url: str) -> str | None:
    """By the usual variables. httpx's own reading of them fails on IPv6 addresses in NO_PROXY."""
    proxies, parts = getproxies(), urlsplit(url)
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    exceptions = proxies.get("no", "").lower().replace(",", " ").split()
    if not proxy or any(_covers(entry, parts.hostname or "", parts.port) for entry in exceptions):
        return None
    if is_exempt_from_proxy(parts.hostname or ""):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _covers(entry: str, host: str, port: int | None) -> bool:
    entry = entry.removesuffix(f":{port}") if entry.count(":") == 1 or "]:" in entry else entry
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(host) in network
    return entry == "*" or f".{host}".endswith("." + entry.lstrip("*."))


def client(url: str, ca_file: str | None, **options: Any) -> httpx.Client:
    """A client that can reach this URL. Raises `UsageError`."""
    context, proxy = tls_context(ca_file), proxy_for(url)
    try:
        return httpx.Client(verify=context, proxy=proxy, trust_env=False, **options)
    except ImportError:
        raise UsageError("A SOCKS proxy needs socksio. Run: pip install socksio") from None
    except (ValueError, httpx.InvalidURL):
        raise UsageError(
            "The proxy in HTTP_PROXY, HTTPS_PROXY or ALL_PROXY can't be used. Write it as "
            "http://HOST:PORT or socks5://HOST:PORT, with an IPv6 address in brackets."
        ) from None
