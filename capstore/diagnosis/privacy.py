"""Taking secrets, paths and addresses out of words that capstore did not choose.

The doctor's own sentences name none. Errors from libraries and servers can quote anything, so they
lose each value that the set-up is known to hold, and then whatever looks like such a value.
"""

import ipaddress
import os
import re
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from capstore.common.text import one_line

_PATH_KEYS = {"mirror", "folder", "path", "places", "intersects", "ca_file", "backup", "words"}
_ADDRESS_KEYS = {
    "mirror",
    "db",
    "url",
    "stream",
    "repository",
    "webhook",
    "heartbeat",
    "base_url",
    "tiles",
}
_WHOLE_KEYS = {"contact", "host", "point", "bbox"}
_VARIABLE_KEYS = {"notify", "secret", "headers"}
_SECRET_VARIABLES = re.compile(
    r"CAPSTORE_(DATABASE_URL|CONTACT|NOTIFY|WEBHOOK_SECRET)|PG(PASSWORD|HOST|USER|DATABASE)"
    r"|(?i:(https?|all)_proxy)"
)
_PATH_VARIABLES = "HOME", "USERPROFILE", "CAPSTORE_HOME", "CAPSTORE_PG_BIN", "SSL_CERT_FILE"
# A message may cut a value short, so this much of its start gives it away.
_START = 8
_URL = re.compile(r"\b[a-zA-Z][\w+.-]*://\S*[^\s.,;:'\")]")
# An element's path, such as /alert/info[1], is no file's.
_PATH = re.compile(r"(?<![\w<>/\]*])(?:~\w*|\.{1,2})?/(?!alert\b)[^\s'\"]*[^\s.,;:'\")]")
# On a drive or a share. The name of a folder may have spaces, as a user's often has.
_WINDOWS_PATH = re.compile(
    r"(?<![\w\\])(?:[A-Za-z]:[\\/]|\\\\(?=\w))(?:[^\\/:'\"]*[\\/])*(?:[^\s'\"]*[^\s.,;:'\")])?"
)
_IP_ADDRESS = re.compile(
    r"(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}(?!\.?\w)|(?<![\w:])[\da-fA-F]*:[\da-fA-F:]*:[\da-fA-F]+"
)


class Scrubber:
    def __init__(self, file: Path, tables: Mapping[str, Any], url: str | None) -> None:
        """`tables` is the TOML file as parsed, whether or not it is right."""
        paths = {str(file), os.path.abspath(file), os.path.realpath(file), os.getcwd()}
        paths |= {os.environ.get(name, "") for name in _PATH_VARIABLES}
        secrets = {socket.gethostname(), *_parts_of_address(url or "")}
        for name, value in os.environ.items():
            if _SECRET_VARIABLES.fullmatch(name):
                secrets |= {value, *_parts_of_address(value)}
        for key, value in _values(tables):
            if key in _PATH_KEYS:
                for folder in file.parent, Path(os.path.realpath(file)).parent:
                    paths.add(os.path.abspath(folder / os.path.expanduser(value)))
                paths |= {value} if "/" in value or "\\" in value else set()
            if key in _ADDRESS_KEYS:
                secrets.update(_parts_of_address(value))
            elif key in _VARIABLE_KEYS:
                # What is no variable's name may be the secret itself, put there by mistake.
                is_name = re.fullmatch(r"[A-Z][A-Z0-9_]*", value)
                held = os.environ.get(value, "") if is_name or value in os.environ else value
                secrets |= {held, *held.split()[1:], *_parts_of_address(held)}
            elif key in _WHOLE_KEYS or (key == "command" and not _is_plain(value)):
                secrets.add(value)
        self._paths = _any_of({one_line(x) for x in paths if len(x) > 1}, r"(?:[/\\][^\s:'\"]*)?")
        spellings = {one_line(y) for x in secrets for y in (x, unquote(x), quote(x, safe=""))}
        self._secrets = _any_of({x for x in spellings if len(x) > 2}, "")
        self._starts = _any_of({x[:_START] for x in spellings if _is_token(x)}, r"[^\s'\"]*")

    def __call__(self, text: object) -> str:
        said = self._paths.sub("[path]", _URL.sub("[URL]", one_line(str(text))))
        said = _WINDOWS_PATH.sub("[path]", said)
        said = _IP_ADDRESS.sub(_hide_ip_address, _PATH.sub("[path]", said))
        return self._starts.sub("***", self._secrets.sub("***", said))


def without_quotations(text: str) -> str:
    """For messages whose quotations are all private, such as hosts, roles or a user's places."""
    return re.sub(r"\"[^\"]*\"|(?<!\w)'.*?'(?!\w)", "***", text)


def _values(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _values(inner, key if key == "headers" else name.replace("-", "_"))
    elif isinstance(value, list):
        for inner in value:
            yield from _values(inner, key)
    elif isinstance(value, str) and "\0" not in value:
        yield key, value


def _parts_of_address(text: str) -> Iterator[str]:
    """Of URLs or a libpq string. No parser is used, as a malformed one holds secrets too."""
    for authority in re.findall(r"://((?:\S*@)?[^\s/?#]*)", text):
        credentials, _, host = authority.rpartition("@")
        yield from (credentials.partition(":")[2], *re.split("[:@/]", credentials))
        yield re.sub(r":\d*$", "", host)
    yield from re.findall(
        r"(?i)(?:key|token|secret|pass|auth|sig|pin|cred|host)\w*=([^&\s]+)", text
    )
    yield from (part for part in re.split(r"[\s/?&=#:@,]", text) if not _is_plain(part))


def _is_plain(word: str) -> bool:
    """Too short, or too like a word, to be a token. Hiding those would garble every message."""
    return len(word) < 6 or bool(re.fullmatch(r"[a-z]{1,11}", word))


def _is_token(text: str) -> bool:
    return len(text) > _START and not _is_plain(text[:_START] + text[_START:][:4])


def _any_of(texts: set[str], tail: str) -> re.Pattern[str]:
    choices = "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"(?<![^\W_])(?:{choices}){tail}(?![^\W_])", re.IGNORECASE)


def _hide_ip_address(match: re.Match[str]) -> str:
    try:
        ipaddress.ip_address(match[0])
    except ValueError:
        return match[0]
    return "[address]"
