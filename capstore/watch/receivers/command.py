"""Delivery to a program."""

import json
import os
import re
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from capstore.common import platform
from capstore.common.background import in_background
from capstore.common.text import one_line, quoted
from capstore.errors import UsageError
from capstore.watch.receivers.base import DeliveryError, Receiver

# An argument of this length may be a token.
_SHORTEST_SECRET = 12


class Command(Receiver):
    """The message goes to its standard input. No shell is involved."""

    kind = "command"

    def __init__(self, arguments: list[str], folder: Path, timeout: float) -> None:
        if not arguments or not all(isinstance(x, str) and "\0" not in x for x in arguments):
            raise UsageError('command takes a program and its arguments, as ["program", "word"].')
        program = arguments[0]
        if not (found := platform.find_program(program, folder)):
            raise UsageError(f"command: there is no program {quoted(program)} that can be run.")
        super().__init__(json.dumps(arguments), one_line(os.path.basename(program)))
        self._arguments, self._folder, self._timeout = [found, *arguments[1:]], folder, timeout

    def send(self, message_id: str, body: str) -> None:
        # A file and not a pipe, which a child that it leaves running would keep open.
        with tempfile.TemporaryFile() as errors:
            if code := self._run(f"{body}\n".encode(), errors):
                said = self._last_words(errors)
                raise DeliveryError(f"the command exited with {code}{said and f': {said}'}")

    def _run(self, line: bytes, errors: IO[bytes]) -> int:
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": errors}
        with ExitStack() as stack:
            try:
                group = platform.process_group(self._arguments, cwd=self._folder, **streams)
                process, kill = stack.enter_context(group)
            except OSError as error:
                raise DeliveryError(f"the command can't be run: {error.strerror}") from None
            # On Windows, communicate's own timeout doesn't cover writing to a full pipe.
            talk = in_background(lambda: process.communicate(line))
            try:
                talk.result(self._timeout)
            except TimeoutError:
                # One that has become another user, as under sudo, can't be killed or waited for.
                with suppress(OSError):
                    kill()
                    talk.result(1)
                raise DeliveryError(f"the command took more than {self._timeout:g} s") from None
        return process.returncode

    def _last_words(self, errors: IO[bytes]) -> str:
        """Programs tend to repeat the URL or argument that they failed on."""
        errors.seek(max(errors.seek(0, os.SEEK_END) - 8192, 0))
        said = errors.read().decode(errors="replace")
        for word in sorted(self._arguments[1:], key=len, reverse=True):
            if len(word) >= _SHORTEST_SECRET:
                said = said.replace(word, "***")
        return one_line(re.sub(r"://\S+", "://***", said)[-200:])
