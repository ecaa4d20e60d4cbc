"""All that differs between Unix and Windows: locks, open files, pipes, signals, accounts and paths.

No other module may use what only one of them has. tests/test_platform.py checks that.
"""

import errno
import glob
import os
import re
import select
import shlex
import shutil
import signal
import stat
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import IO, Any

IS_WINDOWS = sys.platform == "win32"
# Windows keeps these for devices, in any folder and with any suffix.
DEVICE_NAME = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")

_POLL_SECONDS = 0.02


class FileInUseError(OSError):
    """Windows, and a share that it serves, won't replace or remove a file that is open."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(errno.EBUSY, "another program has it open", os.fspath(path))


if sys.platform == "win32":
    import _winapi
    import ctypes
    import msvcrt
    from ctypes.wintypes import DWORD, HANDLE, LPCWSTR, LPVOID, UINT

    # Ctrl+Break, or the closing of the console.
    INTERRUPTS = signal.SIGINT, signal.SIGBREAK

    _ACCESS_DENIED, _IN_USE = 5, (32, 33)
    _READ, _DELETE, _ADD_FILE = 0x8000_0000, 0x1_0000, 0x2
    _SHARE_NOTHING, _SHARE_ALL = 0, 7
    _OPEN_EXISTING, _OPEN_ALWAYS = 3, 4
    _FOLDER, _DELETE_ON_CLOSE = 0x200_0000, 0x400_0000
    _JOIN_JOB = 0x101
    _LOCK_FILE = ".capstore-lock"
    # select() takes 512 sockets at most.
    _MOST_CLIENTS = 480

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateFileW.argtypes = LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE
    _kernel.AssignProcessToJobObject.argtypes = HANDLE, HANDLE
    _kernel.TerminateJobObject.argtypes = HANDLE, UINT
    _kernel.CreateFileW.restype = _kernel.CreateJobObjectW.restype = HANDLE

    def _open(path: str | Path, access: int, share: int, how: int, flags: int = 0) -> int:
        handle: int = _kernel.CreateFileW(os.fspath(path), access, share, None, how, flags, None)
        if handle == HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return handle

    def _refusal(path: str | Path, access: int, share: int, flags: int = 0) -> int:
        """Windows's code for why it can't be opened so, or 0 if it can."""
        try:
            _winapi.CloseHandle(_open(path, access, share, _OPEN_EXISTING, flags))
        except OSError as error:
            return error.winerror
        return 0

    def is_held_open(path: str | Path) -> bool:
        return _refusal(path, _DELETE, _SHARE_NOTHING) in _IN_USE

    def _means_in_use(error: OSError, path: str | Path) -> bool:
        if error.winerror != _ACCESS_DENIED:
            return error.winerror in _IN_USE
        # It is said of an open file, of a read-only one, and of someone else's.
        is_permitted = _refusal(path, _DELETE, _SHARE_ALL) != _ACCESS_DENIED
        return is_permitted and os.access(path, os.W_OK)

    def open_to_read(path: str) -> IO[bytes]:
        """Unbuffered. Whoever put it there may still rename or remove it."""
        handle = _open(path, _READ, _SHARE_ALL, _OPEN_EXISTING)
        return open(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT), "rb", 0)

    def can_write_in(folder: Path) -> bool:
        return not _refusal(folder, _ADD_FILE, _SHARE_ALL, _FOLDER)

    @contextmanager
    def locked(folder: Path, *, shared: bool = False) -> Iterator[None]:
        """A folder can't be locked here. A file in it can, and goes however the process ends."""
        handle, denials = None, 0
        # Access is also denied for the moment in which the last holder's file goes.
        while handle is None and denials < 25:
            try:
                lock = folder / _LOCK_FILE
                handle = _open(lock, _DELETE, _SHARE_NOTHING, _OPEN_ALWAYS, _DELETE_ON_CLOSE)
            except OSError as error:
                denials += error.winerror not in _IN_USE
                time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            if handle is not None:
                _winapi.CloseHandle(handle)

    def is_locked(folder: Path) -> bool:
        return is_held_open(folder / _LOCK_FILE)

    def is_readable_within(pipe: IO[bytes], seconds: float) -> bool:
        """select() takes only sockets here."""
        with suppress(OSError):
            return bool(select.select([pipe], [], [], seconds)[0])
        deadline = time.monotonic() + seconds
        # A pipe that has ended gives an error, and reading it will tell of the end.
        with suppress(OSError):
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(pipe.fileno()))[0]:
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.001)
        return True

    @contextmanager
    def process_group(
        arguments: list[str], **options: Any
    ) -> Iterator[tuple["subprocess.Popen[bytes]", Callable[[], object]]]:
        process = subprocess.Popen(arguments, creationflags=subprocess.CREATE_NO_WINDOW, **options)
        job = _kernel.CreateJobObjectW(None, None)
        with suppress(OSError):
            handle = _winapi.OpenProcess(_JOIN_JOB, False, process.pid)
            _kernel.AssignProcessToJobObject(job, handle)
            _winapi.CloseHandle(handle)

        def kill() -> None:
            _kernel.TerminateJobObject(job, 1)
            process.kill()

        try:
            yield process, kill
        finally:
            _winapi.CloseHandle(job)

    def is_one_client_too_many(descriptor: int, clients: Iterable[object]) -> bool:
        return len(list(clients)) > _MOST_CLIENTS

    def is_exempt_from_proxy(host: str) -> bool:
        from urllib import request

        return not request.getproxies_environment() and bool(request.proxy_bypass(host))

    def zone_in_registry() -> str:
        import tzlocal

        with suppress(LookupError, OSError):
            return tzlocal.get_localzone_name() or ""
        return ""

    def _no_accounts(*_: object) -> Any:
        raise NotImplementedError("Only the local store and systemd need Unix accounts.")

    user_id: Callable[[], int] = _no_accounts
    group_id: Callable[[], int] = _no_accounts
    user_name: Callable[[], str] = _no_accounts
    account_named: Callable[[str], tuple[int, int]] = _no_accounts
    change_owner: Callable[[Path, int, int], None] = _no_accounts

else:
    import fcntl
    import pwd
    import resource

    INTERRUPTS = (signal.SIGINT,)
    user_id, group_id, change_owner = os.geteuid, os.getegid, os.chown

    def is_held_open(path: str | Path) -> bool:
        """Whether it is known to be open in a way that keeps it from being replaced."""
        return False

    def _means_in_use(error: OSError, path: str | Path) -> bool:
        return error.errno in (errno.EBUSY, errno.ETXTBSY) and not os.path.ismount(path)

    def open_to_read(path: str) -> IO[bytes]:
        return open(path, "rb", 0)

    def can_write_in(folder: Path) -> bool:
        return os.access(folder, os.W_OK | os.X_OK)

    @contextmanager
    def locked(folder: Path, *, shared: bool = False) -> Iterator[None]:
        """Waits its turn. A file system that has no locks goes without."""
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
            yield
        finally:
            os.close(handle)

    def is_locked(folder: Path) -> bool:
        """True also if that can't be told."""
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return True
        finally:
            os.close(handle)
        return False

    def is_readable_within(pipe: IO[bytes], seconds: float) -> bool:
        return bool(select.select([pipe], [], [], seconds)[0])

    @contextmanager
    def process_group(
        arguments: list[str], **options: Any
    ) -> Iterator[tuple["subprocess.Popen[bytes]", Callable[[], object]]]:
        """A process that Ctrl+C doesn't reach, and a way to kill it with all its children."""
        process = subprocess.Popen(arguments, start_new_session=True, **options)
        yield process, lambda: os.killpg(process.pid, signal.SIGKILL)

    def is_one_client_too_many(descriptor: int, clients: Iterable[object]) -> bool:
        """The lowest free number is always given, so the upper half is never the server's."""
        return 0 < resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2 <= descriptor

    def is_exempt_from_proxy(host: str) -> bool:
        """By Windows's own settings, when the proxy comes from those."""
        return False

    def zone_in_registry() -> str:
        """The IANA name of Windows's time zone, if it has one."""
        return ""

    def user_name() -> str:
        try:
            return pwd.getpwuid(user_id()).pw_name
        except KeyError:
            return str(user_id())

    def account_named(name: str) -> tuple[int, int]:
        """Its user and group. Raises `KeyError`."""
        account = pwd.getpwnam(name)
        return account.pw_uid, account.pw_gid


@contextmanager
def noticing_use(path: str | Path) -> Iterator[None]:
    """Raises `FileInUseError` if that is why the block could not replace or remove it."""
    try:
        yield
    except OSError as error:
        if not os.path.isdir(path) and _means_in_use(error, path):
            raise FileInUseError(path) from error
        raise


def flush_to_disk(path: Path) -> None:
    with open(path, "r+b" if IS_WINDOWS else "rb") as file:
        os.fsync(file.fileno())


def is_pipe(file: IO[bytes]) -> bool:
    """Windows says that a pipe can seek."""
    return not file.seekable() or (IS_WINDOWS and stat.S_ISFIFO(os.fstat(file.fileno()).st_mode))


def is_broken_pipe(error: OSError) -> bool:
    """Of writing to a stream. Windows calls a pipe with no reader an invalid argument."""
    is_invalid = IS_WINDOWS and error.errno == errno.EINVAL and not error.filename
    return is_invalid or isinstance(error, BrokenPipeError)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_name(path: str | Path) -> None:
    """Windows would refuse some names obscurely, alter others, and hide data behind a colon."""
    whole = PureWindowsPath(path)
    for name in whole.parts[bool(whole.anchor) :] if IS_WINDOWS else ():
        if found := re.search(r'[<>:"|?*\x00-\x1f]', name):
            raise OSError(errno.EINVAL, f"Windows allows no {found[0]!r} in a name", str(path))
        if name != ".." and (name.endswith((".", " ")) or DEVICE_NAME.match(name)):
            raise OSError(errno.EINVAL, f"Windows doesn't allow the name {name!r}", str(path))


def with_wildcards_expanded(names: list[str]) -> list[str]:
    """A Unix shell has done it already. Brackets are common in names, and stay as they are."""
    found: list[str] = []
    for name in names:
        is_pattern = IS_WINDOWS and "://" not in name and re.search(r"[*?]", name)
        found += (is_pattern and sorted(glob.glob(name.replace("[", "[[]")))) or [name]
    return found


def with_home_expanded(word: str) -> str:
    """A Unix shell has done it already."""
    return os.path.expanduser(word) if IS_WINDOWS and word.startswith(("~/", "~\\")) else word


def find_program(name: str, folder: Path) -> str | None:
    """What to run in `folder` for this name, or None if there is no such program."""
    path = str(folder / name) if os.path.dirname(name) else name
    if not IS_WINDOWS:
        return name if shutil.which(path) else None
    # Windows itself would not look in `folder`, nor for a .cmd file by its bare name.
    found = filter(None, (shutil.which(path + end) for end in (".exe", ".cmd", ".bat", "")))
    return next(map(os.path.abspath, found), None)


def shell_quoted(word: str) -> str:
    if not IS_WINDOWS:
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"'
