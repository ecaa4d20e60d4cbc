"""[serve]: the server, in a thread beside the runner's."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager

from capstore.common.background import in_background
from capstore.db.connection import Database
from capstore.server.running import run_server
from capstore.server.settings import ServerSettings

log = logging.getLogger("capstore")

_STOP_SECONDS = 3


@contextmanager
def serving(database: Database, settings: ServerSettings) -> Iterator[None]:
    """Raises what keeps the server from starting, such as a port that is taken."""
    from capstore.web import basemap

    stop, ready = threading.Event(), threading.Event()

    def announce(address: str) -> None:
        log.info("serving Public alerts at %s", address)
        if basemap.folder() is None:
            log.info("%s", basemap.MISSING)
        ready.set()

    server = in_background(
        lambda: run_server(database, settings, stop, announce, shares_process=True)
    )
    server.add_done_callback(lambda _: ready.set())
    try:
        ready.wait()
        if server.done():
            server.result()
        yield
    finally:
        stop.set()
        wait([server], _STOP_SECONDS)
