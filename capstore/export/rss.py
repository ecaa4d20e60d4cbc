"""RSS 2.0."""

import html
from email.utils import format_datetime

from capstore.common.text import without_tags, xml_text
from capstore.export.feed import NAMESPACES, Channel, FeedItem, Syntax, export_feed
from capstore.export.job import ExportJob


def _start(channel: Channel) -> str:
    title, base = xml_text(channel.title), xml_text(channel.base_url)
    own = f'<atom:link rel="self" type="application/rss+xml" href="{base}{channel.file_name}"/>\n'
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<rss version="2.0" {NAMESPACES}\n'
        '    xmlns:atom="http://www.w3.org/2005/Atom" xmlns:dc="http://purl.org/dc/elements/1.1/">\n'
        f"<channel>\n<title>{title}</title>\n<link>{base or './'}</link>\n"
        f"<description>{title}, in the Common Alerting Protocol</description>\n"
        f"<pubDate>{format_datetime(channel.updated)}</pubDate>\n"
        f"{own if base and channel.file_name else ''}"
    )


def _entry(item: FeedItem) -> str:
    # RSS allows only an e-mail address as the author.
    author = "author" if item.email else "dc:creator"
    # Readers take a description for HTML, and many do the same with a title that has tags.
    lines = [
        "<item>",
        f"<title>{xml_text(without_tags(item.title))}</title>",
        f"<link>{xml_text(item.cap_link)}</link>",
        f"<description>{xml_text(html.escape(item.description, quote=False))}</description>",
        f"<{author}>{xml_text(item.sender)}</{author}>",
        *(f"<category>{category}</category>" for category in item.categories),
        f'<guid isPermaLink="false">{xml_text(item.guid)}</guid>',
        f"<pubDate>{format_datetime(item.sent)}</pubDate>",
        item.extensions,
    ]
    return "\n  ".join(lines) + "\n</item>\n"


SYNTAX = Syntax(_start, _entry, "</channel>\n</rss>\n")


def write(job: ExportJob) -> None:
    export_feed(job, SYNTAX)
