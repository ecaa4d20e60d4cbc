"""Starting and stopping the server. Nothing here needs the extra until it is called."""

import importlib.util
import socket
import threading
from collections.abc import Callable
from datetime import tzinfo
from functools import cached_property
from typing import Any
from weakref import WeakSet

from capstore.common import platform
from capstore.db.connection import Database
from capstore.errors import OutputError
from capstore.maintenance.upgrade import prepare
from capstore.server.settings import ServerSettings


def serve(
    url: str | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    base_url: str | None = None,
    title: str | None = None,
    timezone: tzinfo | str | None = None,
    tiles: str | None = None,
    attribution: str | None = None,
    connections: int = 4,
    timeout: float = 10,
    stop: threading.Event | None = None,
    on_ready: Callable[[str], None] | None = None,
    palette: str | None = None,
) -> None:
    """Serve the Public alerts until `stop` is set or the process is interrupted.

    Port 0 takes a free one. `on_ready` hears the address.
    """
    settings = ServerSettings(
        host, port, base_url, title, timezone, tiles, attribution, connections, timeout, palette
    )
    require_extra()
    prepare(database := Database.locate(url), False, None)
    run_server(database, settings, stop, on_ready)


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
        raise OutputError(
            "The server needs Starlette and uvicorn. Run: pip install starlette uvicorn"
        )


def run_server(
    database: Database,
    settings: ServerSettings,
    stop: threading.Event | None,
    on_ready: Callable[[str], None] | None,
    *,
    shares_process: bool = False,
) -> None:
    import asyncio

    import uvicorn

    from capstore.server.app import application
    from capstore.server.workers import Workers

    # By its URL alone, so that a request never starts a local store that someone has stopped.
    database = Database(database.url)
    is_sparing = shares_process or platform.IS_WINDOWS
    with (
        _listening(settings.host, settings.port, is_sparing) as listener,
        Workers(database, settings.connections, settings.timeout) as workers,
    ):
        config = uvicorn.Config(
            application(workers, settings.options, settings.zone),
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=5,
        )

        class Server(uvicorn.Server):
            async def on_tick(self, counter: int) -> bool:
                return await super().on_tick(counter) or bool(stop and stop.is_set())

        if on_ready:
            name, number = listener.getsockname()[:2]
            on_ready(f"http://{f'[{name}]' if ':' in name else name}:{number}/")
        if not is_sparing:
            Server(config).run([listener])
            return
        # uvloop and Windows's usual loop would accept connections without asking the listener.
        # The latter also stops listening for good when a client leaves at the wrong moment.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(Server(config).serve([listener]))


class _SparingListener(socket.socket):
    """Leaves file descriptors to the feeds, receivers and layers, and never overfills select()."""

    @cached_property
    def _clients(self) -> WeakSet[socket.socket]:
        return WeakSet()

    def accept(self) -> tuple[socket.socket, Any]:
        client, address = super().accept()
        self._clients.add(client)
        still_open = (other for other in self._clients if other.fileno() >= 0)
        if platform.is_one_client_too_many(client.fileno(), still_open):
            client.close()
            raise ConnectionAbortedError
        return client, address


def _listening(host: str, port: int, is_sparing: bool) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), port), family=family, backlog=1024)
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise OutputError(
            f"Can't listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
    # Accepted sockets inherit this. Without it, each small reply is held back for 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return _SparingListener(fileno=listener.detach()) if is_sparing else listener
