"""The command line: arguments in, words out.

Commands import the library as they run, so that `--help` is quick.
"""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

import typer

from capstore.cli.common import app, say
from capstore.common import platform
from capstore.common.garbage import collect_seldom, skip_last_collection
from capstore.common.text import one_line
from capstore.errors import CapstoreError

__all__ = ["load_commands", "main"]

# The commands that each module adds. The help lists them in this order, which is a newcomer's.
_MODULES = {
    "ingesting": "ingest",
    "validating": "validate",
    "querying": "query show",
    "counting": "stats",
    "reporting": "report",
    "hazards": "hazards",
    "exporting": "export",
    "serving": "serve",
    "starting": "init doctor",
    "admin": "run status lifetime rebuild delete prune",
    "sources": "sources",
    "watches": "watches",
    "geocodes": "geocodes",
    "conventions": "conventions",
    "rejected": "rejected",
    "trust": "trust",
    "database": "db",
}


def load_commands(arguments: Sequence[str] = ()) -> typer.Typer:
    """Making every command takes longer than a small query, so only the one named is made."""
    skipped = 2 if "--db" in arguments[:1] else sum(x.startswith("--db=") for x in arguments[:1])
    word = next(iter(arguments[skipped:]), "")
    for module in [name for name, words in _MODULES.items() if word in words.split()] or _MODULES:
        import_module(f"capstore.cli.{module}")
    return app


def main() -> None:
    # Nothing here needs linear algebra, and its idle threads cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    # A thread that talks to the database needs the interpreter briefly and often.
    sys.setswitchinterval(0.0005)
    _prepare_streams()
    words = list(map(platform.with_home_expanded, sys.argv[1:]))
    try:
        try:
            # Given the words, typer doesn't turn a pattern such as --sender * into files' names.
            load_commands(words)(words, prog_name="capstore")
        finally:
            skip_last_collection()
            sys.stdout.flush()
    except CapstoreError as error:
        say(f"Error: {error}")
        _leave(error.exit_code)
    except OSError as error:
        if platform.is_broken_pipe(error):
            _leave(0)
        say(f"Error: {error.filename or 'the output'}: {error.strerror}. Check the disk and path.")
        _leave(1)
    except Exception as error:
        if os.environ.get("CAPSTORE_DEBUG"):
            raise
        say(f"Error: unexpected {type(error).__name__}: {one_line(str(error))[:200]}")
        say("This is a fault in capstore. CAPSTORE_DEBUG=1 gives the details to report.")
        _leave(1)


def _prepare_streams() -> None:
    if platform.IS_WINDOWS and sys.stderr is None:
        # pythonw has no console, as when Task Scheduler runs it.
        sys.stdout = sys.stderr = _log_file()
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            if platform.IS_WINDOWS and not stream.isatty():
                # The same bytes as elsewhere. A code page can't hold every alert's text.
                encoding = None if os.environ.get("PYTHONIOENCODING") else "utf-8"
                stream.reconfigure(encoding=encoding, newline="\n")
            stream.reconfigure(errors="backslashreplace")


def _log_file() -> io.TextIOWrapper:
    with suppress(OSError):
        return open("capstore.log", "a", buffering=1, encoding="utf-8")
    return open(os.devnull, "w", encoding="utf-8")


def _leave(code: int) -> None:
    # Python would flush a failed output once more at exit, and print a traceback.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)
