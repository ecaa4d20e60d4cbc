"""Reaching the database, and turning its failures into one clear error."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Concatenate, ParamSpec, Self, TypeVar
from urllib.parse import quote, urlencode

import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from capstore.common.text import one_line
from capstore.db.local import LocalStore
from capstore.errors import DatabaseError

Connection = psycopg.Connection[tuple[Any, ...]]
P = ParamSpec("P")
R = TypeVar("R")

# Queries here are short or streamed, and compiling them costs more than it saves.
# Without keepalives, a client that vanished would keep its locks for two hours.
_SESSION = """
SELECT set_config('TimeZone', 'UTC', false), set_config('DateStyle', 'ISO', false),
    set_config('IntervalStyle', 'postgres', false), set_config('jit', 'off', false),
    set_config('default_transaction_isolation', 'read committed', false),
    set_config('tcp_keepalives_idle', '30', false), set_config('tcp_keepalives_count', '3', false),
    set_config('tcp_keepalives_interval', '10', false),
    set_config('search_path', coalesce((
        SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'
    ), 'public'), false)
"""
_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 15,
    "application_name": "capstore",
    # A server that vanished is given up after a minute, whether or not a reply is awaited.
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}
_USER_PART = re.compile(r"(?<=://)(?:(?!\?\w+=)[^/])*(?=@)")
_UNREADABLE = (
    "The database URL can't be read. Write it as postgresql://USER@HOST:PORT/NAME, "
    "with any special character percent-encoded."
)


class Database:
    """Where the data is. It holds no connection, so threads can share it."""

    is_pooled = False

    def __init__(self, url: str, local: LocalStore | None = None) -> None:
        self.url = re.sub(r"^(postgres(?:ql)?)\+\w+://", r"\1://", url)
        # libpq ends the user name at the first @, and would take the password for a port.
        self.url = _USER_PART.sub(lambda match: match[0].replace("@", "%40"), self.url, 1)
        self.local = local
        try:
            self._given = conninfo_to_dict(self.url)
        except psycopg.Error:
            raise DatabaseError(_UNREADABLE) from None

    @classmethod
    def locate(cls, url: str | None = None) -> Self:
        """The database at `url` or CAPSTORE_DATABASE_URL, or else the local store, started."""
        if url := url or os.environ.get("CAPSTORE_DATABASE_URL"):
            return cls(url)
        local = LocalStore()
        local.start()
        return cls(local.url(), local)

    def public_url(self) -> str:
        """The URL without its password."""
        kept = {name: str(value) for name, value in self._given.items() if not _is_secret(name)}
        if not self.url.startswith(("postgresql://", "postgres://")):
            return make_conninfo("", **kept)
        # A bare / in a password makes libpq take its parts for the port and the database.
        port, name = kept.get("port", ""), kept.get("dbname", "")
        if not re.fullmatch(r"[\d,]*", port) or re.search("@.*[/:]", name):
            raise DatabaseError(_UNREADABLE)
        return self.url if len(kept) == len(self._given) else self._as_url(kept)

    def _as_url(self, parts: dict[str, str]) -> str:
        url = self.url.partition("://")[0] + "://"
        if "user" in parts and _USER_PART.search(self.url):
            url += quote(parts.pop("user"), safe="") + "@"
        # A socket's folder, an IPv6 address or a list of hosts is plainer as a parameter.
        if re.fullmatch(r"[\w.-]+", parts.get("host", "")):
            url += parts.pop("host") + (f":{parts.pop('port')}" if "port" in parts else "")
        url += "/" + quote(parts.pop("dbname", ""), safe="")
        return f"{url}?{urlencode(parts, safe='@/,:', quote_via=quote)}" if parts else url

    def open(self, *, autocommit: bool = True) -> Connection:
        """A new connection, which the caller closes."""
        options = {name: value for name, value in _DEFAULTS.items() if name not in self._given}
        try:
            try:
                connection = psycopg.connect(self.url, client_encoding="UTF8", **options)
            except psycopg.OperationalError:
                if self.local is None:
                    raise
                self.local.start()
                connection = psycopg.connect(self.url, client_encoding="UTF8", **options)
            connection.autocommit = True
            connection.execute(_SESSION)
        except psycopg.Error as error:
            cause = self._cause(error)
            remedy = "Check that the server is running, and check --db or CAPSTORE_DATABASE_URL."
            if re.search("too many (clients|connections)|connection slots", cause):
                remedy = "The server has no free connection. Close some, and try again."
            raise DatabaseError(f"Can't connect to the database: {cause}\n{remedy}") from error
        connection.autocommit = autocommit
        return connection

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection in autocommit mode."""
        connection = self.open()
        try:
            yield connection
        except psycopg.Error as error:
            raise self.explain(error) from error
        finally:
            connection.close()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A read-only connection that sees the data as it was at one moment."""
        with self.connect() as connection:
            connection.autocommit = False
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            connection.read_only = True
            yield connection

    def do(
        self, work: Callable[Concatenate[Connection, P], R], *args: P.args, **named: P.kwargs
    ) -> R:
        """Call `work` with a connection of its own."""
        with self.connect() as connection:
            return work(connection, *args, **named)

    def explain(self, error: BaseException) -> DatabaseError:
        if isinstance(error, errors.ReadOnlySqlTransaction):
            remedy = "This database is read-only; point --db at the primary."
        elif isinstance(error, errors.InsufficientPrivilege):
            remedy = "Connect as the role that owns the cap schema."
        elif isinstance(error, errors.DiskFull):
            remedy = "Free some space on its disk and run the command again."
        else:
            remedy = "Nothing was half stored; check the server and run the command again."
        return DatabaseError(f"The database failed: {self._cause(error)}\n{remedy}")

    def _cause(self, error: BaseException) -> str:
        cause = one_line(str(error).strip().partition("\n")[0])
        # An unescaped @ or / in a password makes libpq take part of it for the host or port.
        secret = re.search(r"://[^:/?@]*:(.*)@", self.url)
        parts = re.split(r"[@/:?]", secret[1]) if secret else []
        password = str(self._given.get("password") or "")
        for part in [password, *parts, *re.split("%40", secret[1] if secret else "")]:
            if part:
                cause = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "***", cause)
        return cause


def _is_secret(name: str) -> bool:
    return "password" in name or "secret" in name or name.startswith("scram_")


def prefer_indexes(connection: Connection) -> None:
    """Statistics lag behind a bulk load, and a plan made for an empty table would scan it."""
    connection.execute("SET enable_seqscan = off")
    connection.prepare_threshold = None


def scalar(connection: Connection, query: Any, params: Any = None) -> Any:
    """The first value of the first row, or None."""
    row = connection.execute(query, params).fetchone()
    return row[0] if row else None


def array(values: Sequence[int | None]) -> str:
    """An array literal, which is several times cheaper than adapting a list."""
    return "{" + ",".join(map(str, values)).replace("None", "NULL") + "}"
