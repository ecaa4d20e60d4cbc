"""db."""

import os
from contextlib import suppress
from typing import Annotated

import typer

from capstore.cli.common import app, examples, group, open_store, say, show
from capstore.errors import DatabaseError, UsageError

db = group("Set up and inspect the database.", example="db status")
app.add_typer(db, name="db")


def _names_url(context: typer.Context) -> bool:
    return bool(context.obj or os.environ.get("CAPSTORE_DATABASE_URL"))


def _require_local(context: typer.Context) -> None:
    if _names_url(context):
        raise UsageError("This is for the local store. Leave out --db and CAPSTORE_DATABASE_URL.")


@db.command(epilog=examples("--db postgresql://gis@db.example.org/alerts db upgrade"))
def upgrade(context: typer.Context) -> None:
    """Create the schema, or bring it up to date."""
    from capstore.db.version import HEAD

    open_store(context, upgrade=True)
    say(f"The schema is up to date ({HEAD}).")


@db.command(epilog=examples("db status"))
def status(context: typer.Context) -> None:
    """Show the server and schema versions. Starts nothing."""
    from capstore.db import version
    from capstore.db.connection import Database, scalar
    from capstore.db.local import LocalStore

    if not _names_url(context):
        local = LocalStore()
        running = local.is_running()
        state = "running" if running else "stopped" if local.data.exists() else "not created yet"
        show(f"Local store: {local.home} ({state})")
        if not running:
            return
    database = Database.locate(context.obj)
    with database.connect() as connection:
        postgis = scalar(
            connection, "SELECT extversion FROM pg_extension WHERE extname = 'postgis'"
        )
        standby = " (standby)" if scalar(connection, "SELECT pg_is_in_recovery()") else ""
        revision = version.current(connection)
        show(f"URL: {database.public_url()}")
        show(f"PostgreSQL: {scalar(connection, 'SHOW server_version')}{standby}")
        show(f"PostGIS: {postgis or 'not enabled'}")
        show(f"Schema: {revision or 'none'}; this capstore uses {version.HEAD}")
        version.require_current(connection)


@db.command(epilog='\b\nExample:\n  psql "$(capstore db url)"')
def url(
    context: typer.Context,
    empty: Annotated[
        bool, typer.Option("--no-schema", help="Don't create the schema: for restoring a dump.")
    ] = False,
) -> None:
    """Print a URL for psql, QGIS and ogr2ogr, without any password."""
    from capstore.db.connection import Database

    bare = empty or _names_url(context)
    show(Database.locate(context.obj).public_url() if bare else open_store(context).url)


@db.command(epilog=examples("db start"))
def start(context: typer.Context) -> None:
    """Start the local store. Other commands do this by themselves."""
    _require_local(context)
    say(f"The local store is running: {open_store(context).url}")


@db.command(epilog=examples("db stop"))
def stop(context: typer.Context) -> None:
    """Stop the local store."""
    from capstore.db import runners
    from capstore.db.connection import Database
    from capstore.db.local import LocalStore

    _require_local(context)
    local, running = LocalStore(), []
    # A store that is full or damaged must still be stopped.
    with suppress(DatabaseError):
        if local.is_running():
            running = Database(local.url("postgres")).do(runners.process_ids)
    say("The local store is stopped." if local.stop() else "The local store was not running.")
    for process in running:
        say(
            f"But `capstore run` (process {process}) will start it again at once. "
            "To keep it stopped, stop that first."
        )


@db.command("grant-reader", epilog=examples("db grant-reader"))
def grant_reader(
    context: typer.Context,
    role: Annotated[
        str, typer.Argument(metavar="[ROLE]", help="Created, with no login, if it doesn't exist.")
    ] = "capstore_reader",
) -> None:
    """Let a role read Public alerts through the views and functions."""
    open_store(context).grant_reader(role)
    say(f"{role} and its members can now read Public alerts.")
