"""A pool of worker processes, each a plain child on a pair of pipes.

It stands in for ProcessPoolExecutor, which would either fork a process that has threads, or run
the caller's main module again. Nothing here needs fork, signals or select.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Generic, Self, TypeVar, cast

from capstore.common.garbage import collect_seldom
from capstore.common.platform import INTERRUPTS

T = TypeVar("T")
R = TypeVar("R")

# A worker's first words. Whatever a site hook printed as Python started comes before them.
_READY = b"capstore worker ready\n"
_LENGTH_BYTES = 8


class PendingResult(Generic[T, R]):
    def __init__(self, work: Callable[[T], R], request: bytes, reply: Future[bytes] | None) -> None:
        self._work = work
        self._request = request
        self._reply = reply
        # In bytes, for a caller that limits how much may wait.
        self.size = len(request)

    def done(self) -> bool:
        return self._reply is None or self._reply.done()

    def result(self) -> R:
        """What a worker failed to do is done here instead.

        So a worker that was killed, as for want of memory, costs only time, and an error is
        raised with its own traceback.
        """
        if reply := self._reply and self._reply.result():
            return cast(R, pickle.loads(reply))
        return self._work(pickle.loads(self._request))


class ProcessPool(Generic[T, R]):
    """`work` is sent to each worker once. It must be safe to do an item twice."""

    def __init__(self, work: Callable[[T], R], size: int) -> None:
        self._work = work
        # In a program that embeds Python, sys.executable is that program.
        self._size = size if Path(sys.executable or "").name.lower().startswith("python") else 0
        self._workers: list[_Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def submit(self, item: T) -> PendingResult[T, R]:
        request, worker = pickle.dumps(item), self._least_busy()
        return PendingResult(self._work, request, worker.submit(request) if worker else None)

    def _least_busy(self) -> "_Worker | None":
        """Workers start as they are needed. One that died is not replaced: so might the next."""
        living = [worker for worker in self._workers if worker.is_alive]
        if len(self._workers) < self._size and all(worker.backlog for worker in living):
            try:
                self._workers.append(_Worker(pickle.dumps(self._work)))
            except OSError:
                self._size = 0
            else:
                return self._workers[-1]
        return min(living, key=lambda worker: worker.backlog, default=None)


class _Worker:
    """It answers in order. A thread for each pipe keeps a full one from blocking the caller."""

    def __init__(self, work: bytes) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as pool; pool.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        self._sender = ThreadPoolExecutor(1, "capstore-send")
        self._receiver = ThreadPoolExecutor(1, "capstore-receive")
        self._sent = self._received = 0
        self.is_alive = True
        self._sender.submit(_write, self._requests, work)
        self._receiver.submit(lambda: any(line.endswith(_READY) for line in self._replies))

    @property
    def backlog(self) -> int:
        return self._sent - self._received

    def submit(self, request: bytes) -> Future[bytes]:
        """The reply is empty if the work failed or the process died."""
        self._sent += 1
        self._sender.submit(_write, self._requests, request)
        return self._receiver.submit(self._receive)

    def _receive(self) -> bytes:
        reply = _read(self._replies)
        self.is_alive = reply is not None
        self._received += 1
        return reply or b""

    def close(self) -> None:
        self._process.kill()
        for thread in self._sender, self._receiver:
            thread.shutdown(cancel_futures=True)
        with suppress(OSError), self._process:
            pass


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes | None:
    """None once the other end has gone."""
    header = pipe.read(_LENGTH_BYTES)
    if len(header) < _LENGTH_BYTES:
        return None
    message = pipe.read(length := int.from_bytes(header))
    return message if len(message) == length else None


def serve() -> None:
    """The worker's side."""
    # Ctrl-C is the parent's to deal with.
    for number in INTERRUPTS:
        signal.signal(number, signal.SIG_IGN)
    collect_seldom()
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen(pipe: IO[bytes]) -> None:
        while (request := _read(pipe)) is not None:
            requests.put(request)
        # The pipe ends with the parent, however that died, and even in the middle of an item.
        os._exit(0)

    incoming = os.fdopen(os.dup(0), "rb")
    # On Windows a library that looks at standard input as it loads would wait for the reader.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=listen, args=[incoming], daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as replies:
        # Anything that the work prints goes nowhere, and not among the replies.
        os.dup2(2, 1)
        replies.write(_READY)
        work = pickle.loads(requests.get())
        while True:
            try:
                reply = pickle.dumps(work(pickle.loads(requests.get())))
            except Exception:
                reply = b""
            _write(replies, reply)
