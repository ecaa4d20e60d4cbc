"""Atom."""

from datetime import datetime
from urllib.parse import quote

from capstore.common.text import xml_text
from capstore.export.feed import NAMESPACES, Channel, FeedItem, Syntax, export_feed
from capstore.export.job import ExportJob


def _id(text: str) -> str:
    """An Atom id must be an absolute IRI."""
    return f"urn:capstore:{quote(text, safe=':,@+')}"


def _start(channel: Channel) -> str:
    base = xml_text(channel.base_url)
    lines = [
        f'<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns="http://www.w3.org/2005/Atom"\n'
        f"    {NAMESPACES}>",
        f"<id>{_id(f'feed:{channel.base_url}{channel.title}')}</id>",
        f'<title type="text">{xml_text(channel.title)}</title>',
        f"<updated>{channel.updated.isoformat()}</updated>",
        f"<author><name>{xml_text(channel.title)}</name></author>",
    ]
    if channel.file_name:
        lines.append(f'<link rel="self" href="{base}{channel.file_name}"/>')
    if base:
        lines.append(f'<link rel="alternate" href="{base}"/>')
    return "\n".join(lines) + "\n"


def _entry(item: FeedItem) -> str:
    sender = xml_text(item.sender)
    email = f"<email>{sender}</email>" if item.email else ""
    lines = [
        f'<entry xml:lang="{quote(item.language)}">' if item.language else "<entry>",
        f"<id>{_id(f'alert:{item.guid}')}</id>",
        f'<title type="text">{xml_text(item.title)}</title>',
        f'<link rel="alternate" type="application/cap+xml" href="{xml_text(item.cap_link)}"/>',
        f'<summary type="text">{xml_text(item.description)}</summary>',
        f"<author><name>{sender}</name>{email}</author>",
        *(f'<category term="{category}"/>' for category in item.categories),
        f"<published>{item.sent.isoformat()}</published>",
        f"<updated>{item.sent.isoformat()}</updated>",
        item.extensions,
    ]
    if item.page_link:
        lines.append(f'<link rel="related" type="text/html" href="{xml_text(item.page_link)}"/>')
    return "\n  ".join(lines) + "\n</entry>\n"


def _tombstone(guid: str, at: datetime) -> str:
    """As RFC 6721 has it."""
    entry = _id(f"alert:{guid}")
    return (
        f'<at:deleted-entry xmlns:at="http://purl.org/atompub/tombstones/1.0" ref="{entry}" '
        f'when="{at.isoformat()}"><at:comment>Withdrawn</at:comment></at:deleted-entry>\n'
    )


SYNTAX = Syntax(_start, _entry, "</feed>\n", _tombstone)


def write(job: ExportJob) -> None:
    export_feed(job, SYNTAX)
