"""Getting the catalogue's files, from their publishers or else only from a mirror."""

import os
import shutil
import threading
from contextlib import closing
from pathlib import Path
from typing import IO
from urllib.parse import quote, urlsplit

from capstore.common.limits import MB
from capstore.errors import InputError, UsageError
from capstore.net.http import Fetcher, FetchError, FetchOptions
from capstore.net.rate_limit import HostRateLimiter
from capstore.net.urls import is_url, origin, redact

# The largest in the catalogue has about 150 MB.
LARGEST_FILE = 512 * MB
_LARGEST_INDEX = 8 * MB
# A map server may think for long before it sends a whole layer.
_TIMEOUT_SECONDS = 120


class NotPublishedError(InputError):
    """The server or folder answers, but has no such file."""


class UnreachableError(InputError):
    """No whole answer came."""


def checked_mirror(mirror: str | os.PathLike[str], base: Path | None = None) -> str:
    """A URL, or an absolute path. A folder need not be there yet, as a mount may come later."""
    text = os.fspath(mirror).strip()
    try:
        if is_url(text) and origin(text)[1]:
            return text
    except ValueError:
        pass
    if not text or "://" in text or "\0" in text:
        raise UsageError("The mirror must be a folder, or an http or https URL.")
    return os.path.abspath((base or Path()) / os.path.expanduser(text))


class Downloads:
    """A mirror has every file at its top, under the name that the catalogue gives."""

    def __init__(
        self,
        mirror: str | None,
        stop: threading.Event,
        contact: str | None = None,
        hosts: HostRateLimiter | None = None,
    ) -> None:
        self._mirror = mirror
        self._folder = Path(mirror) if mirror and not is_url(mirror) else None
        self._options = FetchOptions(contact=contact, timeout=_TIMEOUT_SECONDS)
        self._stop = stop
        self._hosts = hosts or HostRateLimiter()

    def where(self, url: str, name: str) -> str:
        """For messages."""
        return str(self._folder / name) if self._folder else redact(self._url(url, name))

    def index(self, url: str) -> str:
        """Text that names the files on offer."""
        if self._folder:
            try:
                return "\n".join(os.listdir(self._folder))
            except OSError as error:
                raise UnreachableError(f"{self._folder} can't be read: {error.strerror}.") from None
        with self._get(url, "", _LARGEST_INDEX) as body:
            return body.read().decode(errors="replace")

    def save(self, url: str, name: str, target: Path, most_bytes: int = LARGEST_FILE) -> None:
        """Even a folder's file is copied, so that it can't change while it is read."""
        try:
            source = self._open(self._folder, name) if self._folder else None
            with source or self._get(url, name, most_bytes) as body, open(target, "wb") as file:
                shutil.copyfileobj(body, file)
        except OSError as error:
            cause = f"{self.where(url, name)} can't be copied to {target.parent}: {error.strerror}"
            raise InputError(f"{cause}.") from None

    def _open(self, folder: Path, name: str) -> IO[bytes]:
        if not folder.is_dir():
            raise UnreachableError(f"The mirror {folder} is no folder. Check its path.")
        if not (folder / name).is_file():
            raise NotPublishedError(f"{folder / name} is not there.")
        return open(folder / name, "rb")

    def _url(self, url: str, name: str) -> str:
        if not self._mirror:
            return url
        parts = urlsplit(self._mirror)
        return parts._replace(path=f"{parts.path.rstrip('/')}/{quote(name, '/()')}").geturl()

    def _get(self, url: str, name: str, most_bytes: int) -> IO[bytes]:
        fetcher = Fetcher(self._url(url, name), self._options, self._stop, self._hosts)
        fetcher.stays_on_origin = bool(self._mirror)
        with closing(fetcher):
            try:
                body = fetcher.get(fetcher.url, most_bytes, public=fetcher.source_is_public()).body
            except FetchError as error:
                # A bucket answers 403 for a file that it lacks.
                is_absent = error.status in (404, 410) or (self._mirror and error.status == 403)
                kind = NotPublishedError if is_absent else UnreachableError
                raise kind(f"{self.where(url, name)} can't be fetched: {error}.") from None
        assert body is not None, "only a conditional GET has no body"
        return body
