"""Downloading one file, such as boundaries or a catalogue, to a temporary folder."""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from capstore.common.limits import MB
from capstore.errors import CapstoreError, InputError
from capstore.net.urls import is_url, redact

_LARGEST_DOWNLOAD = 2048 * MB

Location = str | os.PathLike[str]


@contextmanager
def local_copy(location: Location) -> Iterator[Location]:
    """The file itself, or a download of it. Errors name the URL, and not the copy."""
    if not is_url(location):
        yield location
        return
    from capstore.net.http import Fetcher, FetchError, FetchOptions

    name = redact(str(location))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Fetcher(str(location), FetchOptions(), threading.Event())) as fetcher,
    ):
        try:
            public = fetcher.source_is_public()
            body = fetcher.get(fetcher.url, _LARGEST_DOWNLOAD, public=public).body
        except FetchError as error:
            raise InputError(f"{name} can't be fetched: {error}.") from None
        if body is None:
            raise InputError(f"{name} gave no file.")
        with body:
            # GDAL goes by the name to know a GeoPackage.
            is_gpkg = body.read(6) == b"SQLite"
            body.seek(0)
            with open(
                path := Path(folder, "download.gpkg" if is_gpkg else "download"), "wb"
            ) as file:
                shutil.copyfileobj(body, file)
        try:
            yield path
        except CapstoreError as error:
            raise type(error)(str(error).replace(str(path), name)) from None
