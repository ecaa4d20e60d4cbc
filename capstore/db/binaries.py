"""Finding PostgreSQL and PostGIS on this machine."""

import glob
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from capstore.common.platform import IS_WINDOWS
from capstore.errors import DatabaseError

OLDEST = 14
_LAYOUTS = (
    "/usr/lib/postgresql/*/bin",
    "/usr/pgsql-*/bin",
    "/opt/homebrew/opt/postgresql*/bin",
    "/usr/local/opt/postgresql*/bin",
    "/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
    "/Applications/Postgres.app/Contents/Versions/*/bin",
    "/usr/local/pgsql/bin",
    "/usr/bin",
    "%ProgramFiles%/PostgreSQL/*/bin",
)


class Installation(NamedTuple):
    major: int
    has_postgis: bool
    folder: Path


def installations() -> list[Installation]:
    """Newest first. CAPSTORE_PG_BIN names the only folder to consider."""
    if chosen := os.environ.get("CAPSTORE_PG_BIN"):
        folders = [chosen]
    else:
        on_path = shutil.which("pg_ctl")
        folders = [os.path.dirname(os.path.realpath(on_path))] if on_path else []
        folders += [f"{prefix}/bin" for prefix in (os.environ.get("CONDA_PREFIX"), sys.prefix)]
        folders += [
            folder for layout in _LAYOUTS for folder in glob.glob(os.path.expandvars(layout))
        ]
    found = [_inspect(Path(folder)) for folder in dict.fromkeys(folders)]
    usable = [item for item in found if item and item.major >= OLDEST]
    return sorted(usable, key=lambda item: -item.major)


def _inspect(folder: Path) -> Installation | None:
    if not (folder / ("initdb.exe" if IS_WINDOWS else "initdb")).is_file():
        return None
    version = re.search(r"\) (\d+)", _output(folder / "pg_ctl", "--version"))
    if version is None:
        return None
    shares = [
        Path(_output(folder / "pg_config", "--sharedir") or folder),
        Path("/usr/share/postgresql", version[1]) if "/usr/lib/" in str(folder) else folder,
        folder.parent / "share",
        folder.parent / "share" / "postgresql",
        # Fedora, where pg_config comes only with the devel packages.
        folder.parent / "share" / "pgsql",
    ]
    has_postgis = any((share / "extension" / "postgis.control").exists() for share in shares)
    return Installation(int(version[1]), has_postgis, folder)


def _output(program: Path, flag: str) -> str:
    try:
        return subprocess.run([program, flag], capture_output=True, errors="replace").stdout.strip()
    except OSError:
        return ""


def find(major: int | None = None) -> Installation:
    """The newest PostgreSQL that has PostGIS, or the one that an existing cluster needs."""
    candidates = [item for item in installations() if major in (None, item.major)]
    for candidate in candidates:
        if candidate.has_postgis:
            return candidate
    if candidates:
        major = candidates[0].major
        raise DatabaseError(f"PostGIS is not installed for PostgreSQL {major}. {remedy(major)}")
    if major:
        raise DatabaseError(
            f"The local store needs PostgreSQL {major}, which is not installed. {remedy(major)}\n"
            "To move the store to a newer version, see docs/operations.md."
        )
    raise DatabaseError(f"PostgreSQL {OLDEST} or later is not installed. {remedy(None)}")


def remedy(major: int | None) -> str:
    """The install command for this platform."""
    if IS_WINDOWS:
        return "On a Windows server, run Stack Builder and choose PostGIS under Spatial Extensions."
    if os.environ.get("CONDA_PREFIX"):
        command = f"conda install -c conda-forge postgresql{f'={major}' if major else ''} postgis"
    elif sys.platform == "darwin":
        command = f"brew install postgresql{f'@{major}' if major else ''} postgis"
    elif shutil.which("dnf"):
        command = "sudo dnf install postgresql-server postgis"
    elif major:
        command = f"sudo apt-get install postgresql-{major} postgresql-{major}-postgis-3"
    else:
        command = "sudo apt-get install postgresql postgresql-postgis"
    return f"Run: {command}"
