"""serve."""

from contextlib import suppress
from typing import Annotated

import typer

from capstore.cli.common import app, examples, say
from capstore.common.garbage import collect_often


@app.command(
    epilog=examples("serve", "serve --port 8080 --base-url https://example.org/warnings/"),
)
def serve(
    context: typer.Context,
    host: Annotated[
        str, typer.Option("--host", metavar="HOST", help="0.0.0.0 lets other computers in.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option("--port", metavar="PORT", help="0 takes a free one.")] = 8000,
    base_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Its public address, behind a proxy.")
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The title. Default: Alerts.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="Of times with no offset, and of pages if a browser has none. Default: UTC.",
        ),
    ] = None,
    tiles: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Map tiles, with {z}, {x} and {y}. Default: none."),
    ] = None,
    attribution: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The credit that the tile source asks for.")
    ] = None,
    connections: Annotated[
        int, typer.Option(metavar="N", help="To the database. 16 requests may wait for each.")
    ] = 4,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="The longest that a query may take.")
    ] = 10,
    palette: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Draw by level (the default), or by severity."),
    ] = None,
) -> None:
    """Serve a live map, OGC API Features and feeds. Read-only, and Public alerts only."""
    from capstore import server
    from capstore.web import basemap

    def ready(address: str) -> None:
        say(f"Serving Public alerts at {address} until you press Ctrl+C.")
        if basemap.folder() is None:
            say(basemap.MISSING)

    collect_often()
    with suppress(KeyboardInterrupt):
        server.serve(
            context.obj,
            host=host,
            port=port,
            base_url=base_url,
            title=title,
            timezone=timezone,
            tiles=tiles,
            attribution=attribution,
            connections=connections,
            timeout=timeout,
            on_ready=ready,
            palette=palette,
        )
