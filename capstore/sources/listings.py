"""The files and folders in a web server's directory listing."""

import hashlib
import html
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple
from urllib.parse import unquote, urljoin

from capstore.sources.items import Entry

_USUAL = ("*.xml", "*.cap", "*.json", "*.zip", "*.gz", "*.bz2", "*.xz", "*.tar", "*.tgz")
# A link, and what stands after it on its line, which is the file's date and size.
_LINK = re.compile(
    r"""<a\s[^<>]{0,500}?href\s*=\s*(?:"([^"<>]*)"|'([^'<>]*)'|([^\s"'<>]+))[^<>]*>"""
    r"""[^<]*(?:</a>)?((?:(?!<a\s|</?tr|</?li)[^\n]){0,500})""",
    re.IGNORECASE,
)
_TITLE = re.compile(rb"<(?:title|h1)>\s*(?:index of|directory listing)", re.IGNORECASE)


class DirectoryListing(NamedTuple):
    files: list[Entry]
    # Each URL, with what the listing says of it.
    folders: dict[str, str]


def says_it_is_one(head: bytes) -> bool:
    return bool(_TITLE.search(head))


def read_listing(page: bytes, url: str, patterns: Sequence[str]) -> DirectoryListing | None:
    """Only what lies directly in the page's own folder. None for a page that is no listing."""
    folder, found = urljoin(url, "."), DirectoryListing([], {})
    has_own_link = False
    for match in _LINK.finditer(page.decode(errors="replace")):
        try:
            link = urljoin(url, html.unescape(match[1] or match[2] or match[3] or "").strip())
        except ValueError:
            continue
        name = unquote(link.removeprefix(folder))
        has_own_link |= folder.startswith(link) and link.endswith("/") and link.count("/") > 3
        if not link.startswith(folder) or not re.fullmatch(r"(?!\.\.?/?$)[^/\\?#%]+/?", name):
            continue
        has_own_link = True
        mark = " ".join(re.sub("<[^>]*>", " ", match[4]).split())
        if name.endswith("/"):
            found.folders[link] = mark
        elif any(fnmatchcase(name.lower(), pattern.lower()) for pattern in patterns or _USUAL):
            key = hashlib.sha256(f"{link}\n{mark}".encode()).hexdigest()[:32]
            found.files.append(Entry(key, [link]))
    return found if has_own_link or says_it_is_one(page) else None
