"""Telling a cluster's own server from a process that only has the same id."""

import os
import subprocess
from pathlib import Path
from typing import Any

_NAMES = ("postgres", "postmaster")


def is_server_of(pid: int, data: Path, account: dict[str, Any]) -> bool | None:
    """Whether a process is PostgreSQL, working in this folder. None if that can't be told.

    `account` has the options with which `subprocess` runs a program as the server's account.
    """
    folder = data.stat()
    if not os.path.isdir("/proc/self"):
        return _by_lsof(pid, folder, account)
    try:
        if Path(f"/proc/{pid}/comm").read_text("utf-8", "replace").strip() not in _NAMES:
            return False
        return os.path.samestat(os.stat(f"/proc/{pid}/cwd"), folder)
    except (FileNotFoundError, ProcessLookupError):
        return False
    except PermissionError:
        # In a container, root may not look at another account's process, but that account may.
        found = _output(["stat", "-L", "-c", "%d %i", f"/proc/{pid}/cwd"], account)
        return found.split() == [str(folder.st_dev), str(folder.st_ino)] if found else None


def _by_lsof(pid: int, folder: os.stat_result, account: dict[str, Any]) -> bool | None:
    """macOS has no /proc."""
    found = _output(["lsof", "-a", "-p", str(pid), "-d", "cwd", "-F", "ci"], account)
    fields = {line[0]: line[1:] for line in found.splitlines() if line}
    if "c" not in fields or "i" not in fields:
        return None
    return fields["c"] in _NAMES and fields["i"] == str(folder.st_ino)


def _output(command: list[str], account: dict[str, Any]) -> str:
    try:
        result = subprocess.run(command, capture_output=True, text=True, cwd="/", **account)
    except OSError:
        return ""
    return str(result.stdout)
