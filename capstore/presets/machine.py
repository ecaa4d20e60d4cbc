"""What `init` learns from the machine that it runs on."""

import importlib.util
import os
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

from capstore.common.platform import zone_in_registry
from capstore.common.times import zone_name

_LOCALTIME = Path("/etc/localtime")


def has_modules(*names: str) -> bool:
    return all(map(importlib.util.find_spec, names))


def time_zone() -> str:
    """Its IANA name, or UTC if it has none."""
    given = os.environ.get("TZ", "").removeprefix(":") or zone_in_registry()
    path = Path(given) if given.startswith("/") else _LOCALTIME
    if not given or given.startswith("/"):
        given = os.path.realpath(path).rpartition("/zoneinfo/")[2].removeprefix("posix/")
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(given).key
    if os.path.isabs(given):
        # A copy of a zone's file, which is known only by its offsets.
        with suppress(ValueError, OSError), open(path, "rb") as file:
            return zone_name(ZoneInfo.from_file(file))
    return "UTC"
