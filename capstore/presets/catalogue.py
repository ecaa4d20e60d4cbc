"""Sources from a catalogue of feeds, in the form that alert-hub and the WMO publish."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from capstore.common import charset
from capstore.common.text import one_line
from capstore.errors import InputError, UsageError
from capstore.net.download import Location, local_copy
from capstore.net.urls import origin


def sources(
    location: Location, countries: Sequence[str], taken: set[str], settings: Callable[[str], str]
) -> list[str]:
    """The TOML of each operating feed whose address and name are not `taken`.

    `settings` gives the lines that follow a feed's URL.
    """
    with local_copy(location) as path:
        records = _records(Path(path))
        chosen = [
            x for x in records if not countries or _text(x, "authorityCountry").lower() in countries
        ]
        found = [text for record in chosen for text in _sources(record, taken, settings)]
        if not found:
            where = f" for {', '.join(countries)}" if countries else ""
            raise InputError(
                f"{path} lists no operating feed{where}. A country is two letters, as no."
            )
    return found


def _records(path: Path) -> list[dict[str, Any]]:
    try:
        data = path.read_bytes()
        codec = charset.wide_encoding(data)
        text = data.decode(codec) if codec else charset.decode_leniently(data)[0]
        records = [
            item.get("source", item) for item in json.loads(text.lstrip("\ufeff"))["sources"]
        ]
    except OSError as error:
        raise UsageError(f"{path} can't be read: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f'{path} is no catalogue: that is JSON with a list of "sources".'
        ) from None
    return [record for record in records if isinstance(record, dict)]


def _text(record: dict[str, Any], key: str) -> str:
    return one_line(str(record.get(key) or ""))


def _sources(
    record: dict[str, Any], taken: set[str], settings: Callable[[str], str]
) -> Iterator[str]:
    if _text(record, "capAlertFeedStatus").lower() != "operating":
        return
    names = record.get("byLanguage")
    first = names[0] if isinstance(names, list) and names and isinstance(names[0], dict) else {}
    for url in re.split(r"\s*,\s*(?=https?://)", _text(record, "capAlertFeed")):
        if url in taken or not _is_address(url):
            continue
        name = stem = _text(record, "sourceId")[:100] or url[:100]
        while name in taken:
            name = f"{stem}-{sum(other.startswith(stem) for other in taken) + 1}"
        taken |= {url, name}
        rest = settings(url)
        # JSON's quoting of printable text is TOML's too.
        name, url = (json.dumps(text, ensure_ascii=False) for text in (name, url))
        title = _text(first, "name") or _text(record, "authorityCountry")
        yield f"# {title}\n[[source]]\nname = {name}\nurl = {url}\n{rest}"


def _is_address(url: str) -> bool:
    try:
        scheme, host, _ = origin(url)
    except ValueError:
        return False
    return scheme in ("http", "https") and bool(host) and not re.search(r"[\s{}]", url)
