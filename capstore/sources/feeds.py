"""The links in an Atom or RSS index."""

import hashlib
import re
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import urldefrag, urljoin

from lxml import etree

from capstore.common import limits
from capstore.sources.error_bodies import title_reports_error
from capstore.sources.items import Entry, LimitError
from capstore.sources.split import holds_alert

_ROOT = re.compile(rb"<(?:[\w.-]+:)?(?:feed|rss|RDF)[\s>]")
_CDATA_OR_BARE_AMPERSAND = re.compile(
    rb"(<!\[CDATA\[.*?(?:\]\]>|\Z))|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)", re.DOTALL
)
_ENTRIES = ("{*}entry", "{*}item")
_STEP = 64 * 1024
_VERSION_MARKS = ("id", "guid", "title", "updated", "published", "pubDate", "date", "sent")
# Where Atom, RSS and EDXL-DE give their own time, best first.
_OWN_TIME = (
    *("{*}updated", "{*}channel/{*}lastBuildDate", "{*}channel/{*}pubDate"),
    *("{*}channel/{*}updated", "{*}channel/{*}date", "{*}dateTimeSent"),
)
_MOST_LINKS = 3


class Feed(NamedTuple):
    # Those that don't embed their alert.
    entries: list[Entry]
    next_page: str | None
    # The ids of the entries that do.
    embedding_ids: tuple[str, ...] = ()
    # The time that it gives itself, as written.
    updated: str | None = None
    # Why only its first entries were read, if so.
    past_limit: str | None = None
    # The feed of earlier entries, as RFC 5005 has it.
    archive: str | None = None
    reports_error: bool = False


def is_feed(head: bytes) -> bool:
    return bool(_ROOT.search(head.replace(b"\0", b"")))


def read_feed(data: bytes, url: str) -> Feed:
    """As much of a feed as can be read, with its links made absolute."""
    if b"\0" not in data[:4]:
        # The recovering parser would drop a bare & and so break the link.
        data = _CDATA_OR_BARE_AMPERSAND.sub(
            lambda match: match[1] or b"&amp;", data[max(data.find(b"<"), 0) :], limits.TAGS
        )
    entries: list[Entry] = []
    embedding_ids: list[str] = []
    listed = 0

    def note(item: etree._Element) -> None:
        nonlocal listed
        listed += 1
        if listed > limits.INDEX_ENTRIES:
            raise LimitError(
                f"the list has more than the limit of {limits.INDEX_ENTRIES:,} entries"
            )
        if holds_alert(etree.tostring(item, encoding="utf-8", with_tail=False)):
            embedding_ids.extend(_ids(item))
        else:
            entries.append(_entry(item, url))

    try:
        root = _parse(data, note)
    except LimitError as error:
        return Feed(entries, None, tuple(embedding_ids), None, str(error))
    if root is None:
        return Feed(entries, None, tuple(embedding_ids))
    updated = next(filter(None, ((root.findtext(path) or "").strip() for path in _OWN_TIME)), None)
    related = {
        link.get("rel"): _absolute(link, link.get("href"), url)
        for path in ("{*}link", "{*}channel/{*}link")
        for link in reversed(root.findall(path))
    }
    # Some servers link on from the last page too.
    following = related.get("next") if listed else None
    archive, is_error = (
        related.get("prev-archive"),
        listed == len(entries) and _is_notice(root, entries),
    )
    return Feed(entries, following, tuple(embedding_ids), updated, None, archive, is_error)


def _is_notice(root: etree._Element, entries: list[Entry]) -> bool:
    """Whether all that the feed has is word that it is out of order."""
    if len(entries) > 1 or any(_rank("", "", x) < 2 for entry in entries for x in entry.links):
        return False
    if any("cap+xml" in link.get("type", "") for link in root.iter("{*}link")):
        return False
    return any(title_reports_error(title.text or "") for title in root.iter("{*}title"))


def _parse(data: bytes, note: Callable[[etree._Element], None]) -> etree._Element | None:
    """The feed's tree. Each entry is given to `note`, and in a large feed is then let go."""
    root: etree._Element | None
    options: dict[str, Any] = {"resolve_entities": False, "load_dtd": False, "no_network": True}
    options |= {"recover": True, "remove_comments": True, "remove_pis": True}
    try:
        if _nodes(data) <= limits.INDEX_TAGS:
            # Given all at once, the parser recovers from more kinds of damage.
            root = etree.fromstring(data, etree.XMLParser(**options))
        else:
            root = _parse_in_steps(data, note, etree.XMLPullParser(tag=_ENTRIES, **options))
    except etree.XMLSyntaxError:
        return None
    for item in () if root is None else root.iter(*_ENTRIES):
        note(item)
    return root


def _parse_in_steps(
    data: bytes, note: Callable[[etree._Element], None], parser: Any
) -> etree._Element:
    held = 0
    for at in range(0, len(data), _STEP):
        held += _nodes(data[at : at + _STEP])
        if held > limits.INDEX_TAGS:
            raise LimitError(f"the list has more than the limit of {limits.INDEX_TAGS:,} tags")
        parser.feed(data[at : at + _STEP])
        for _, entry in parser.read_events():
            if entry.getparent() is not None and next(entry.iterancestors(*_ENTRIES), None) is None:
                for item in entry.iter(*_ENTRIES):
                    note(item)
                held = max(0, held - _nodes(etree.tostring(entry, with_tail=False)))
                entry.getparent().remove(entry)
    root: etree._Element = parser.close()
    return root


def _nodes(xml: bytes) -> int:
    """An upper bound on the elements and attributes in some XML."""
    return xml.count(b"<") + xml.count(b"=")


def _ids(entry: etree._Element) -> tuple[str, ...]:
    texts = ((child.text or "").strip() for child in entry.iterchildren("{*}id", "{*}guid"))
    return tuple(filter(None, texts))


def _absolute(element: etree._Element, link: str | None, url: str) -> str | None:
    if not link or not link.strip():
        return None
    try:
        base = urljoin(url, element.base or "")
        return urldefrag(urljoin(base, "".join(link.strip().splitlines()))).url
    except ValueError:
        return None


def _entry(entry: etree._Element, url: str) -> Entry:
    ranked, marks = [], []
    for child in entry.iterchildren(etree.Element):
        name, text = str(child.tag).rpartition("}")[2], (child.text or "").strip()
        if name in _VERSION_MARKS:
            marks.append(text)
        target = child.get("href") or child.get("url") or child.get("src")
        if name == "link" or (name in ("id", "guid", "cap") and text.startswith("http")):
            target = target or text
        elif name not in ("enclosure", "content"):
            continue
        link = _absolute(child, target, url)
        kind = (child.get("type") or "").lower()
        if link and link != url and not kind.startswith(("image/", "audio/", "video/")):
            ranked.append((_rank(name, kind, link), link))
    ranked.sort(key=lambda item: item[0])
    # A link that is labelled as CAP is believed: the others are then pages for people.
    labelled = [link for rank, link in ranked if rank == 0]
    links = list(dict.fromkeys(labelled or [link for _, link in ranked]))[:_MOST_LINKS]
    key = hashlib.sha256("\n".join(links + marks).encode()).hexdigest()[:32]
    return Entry(key, links, _ids(entry))


def _rank(name: str, kind: str, link: str) -> int:
    if "cap+xml" in kind or "common-alerting-protocol" in kind or name == "cap":
        return 0
    if kind.endswith(("/xml", "zip")) or re.search(r"\.(cap|xml)($|\?)", link, re.IGNORECASE):
        return 1
    return 4 if "html" in kind else 3 if name in ("id", "guid") else 2
