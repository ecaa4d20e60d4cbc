"""Starting and stopping the server. Nothing here needs the extra until it is called."""

import importlib.util
import socket
import threading
from collections.abc import Callable
from datetime import tzinfo

from capstore.common.times import zone_named
from capstore.db.connection import Database
from capstore.errors import OutputError, UsageError
from capstore.export.options import Options, checked
from capstore.store import connect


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
    options = Options(
        base_url=base_url, title=title, tiles=tiles, attribution=attribution, palette=palette
    )
    options, zone = checked("site", options), zone_named(timezone)
    for name, value, least, most in (
        ("port", port, 0, 65535),
        ("connections", connections, 1, 256),
        ("timeout", timeout, 0.001, 3600),
    ):
        if not least <= value <= most:
            raise UsageError(f"--{name} takes a number from {least} to {most}.")
    if not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
        raise OutputError(
            "The server needs Starlette and uvicorn. Run: pip install starlette uvicorn"
        )
    import uvicorn

    from capstore.server.app import application
    from capstore.server.workers import Workers

    # By its URL alone, so that a request never starts a local store that someone has stopped.
    database = Database(connect(url)._database.url)
    with _listening(host, port) as listener, Workers(database, connections, timeout) as workers:
        config = uvicorn.Config(
            application(workers, options, zone),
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
        Server(config).run([listener])


def _listening(host: str, port: int) -> socket.socket:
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
    return listener
