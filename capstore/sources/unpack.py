"""Recognizing input by its content, and opening whatever holds alerts."""

import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from capstore.cap.publishers import MARKERS
from capstore.common import charset, limits
from capstore.common.compression import COMPRESSED, ZIP_MARKS, is_archive, is_tar
from capstore.common.limits import CHUNK
from capstore.common.text import one_line
from capstore.sources import tar
from capstore.sources.feeds import Feed, read_feed
from capstore.sources.items import (
    Contents,
    Document,
    Item,
    LimitError,
    Refusal,
    Skipped,
    past_limit,
)
from capstore.sources.jsonsplit import read_collection, split_json
from capstore.sources.markup import ALERT_START, is_single_alert
from capstore.sources.pairing import paired
from capstore.sources.split import OpenArchive, split_xml
from capstore.sources.streams import Expansion, PeekableStream, as_utf8

_HEAD = 64 * 1024
_APPLE_DOUBLE = b"\x00\x05\x16\x07"
_ENCRYPTED = 1
# zipfile raises the last two for a compression method that is unknown or not installed.
_DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    *(ValueError, MemoryError, NotImplementedError, RuntimeError),
)
_HTML = re.compile(
    rb"(?>(?:\s++|<\?[^>]*+>|<!--.*?-->)*)<(?:!doctype\s+html|html|head|body|title|h1)\b",
    re.IGNORECASE | re.DOTALL,
)
_JSON = re.compile(rb'\{\s*["}]|\[\s*["{\[\]]|"(?:<|\\u003[cC])')
# JSON with one of these is meant to hold alerts, so it is not skipped if it turns out to hold none.
_JSON_HINT = re.compile(b"|".join(map(re.escape, [b'"identifier"', b'"msgType"', *MARKERS])))
# The XML of a bulletin follows a short header, and not the quote that opens a JSON string.
_BULLETIN = re.compile(rb"[^<\x00\"]{1,1024}<(?:\?xml\s|(?:[\w.-]+:)?alert[\s>])")
# Names never decide how a file is read, only whether one that can't be read deserves a complaint.
_MEANT_AS_INPUT = re.compile(r"\.(xml|cap|atom|rss|edxl\w*|zip|tar|t?gz|bz2|xz)$", re.IGNORECASE)
_PROSE = re.compile(r"(^|[/!])(readme|licen[cs]e)[^/!]*$|\.(md|rst|svg|xsd|xslt?)$", re.IGNORECASE)


def unpack(
    file: IO[bytes], source: str, *, named: bool = True, contents: bool = False
) -> Iterator[Item]:
    """Every alert in a file, and perhaps the `contents` of each feed or envelope.

    A file that the user `named` is never skipped.
    """
    return paired(_items(file, source, named, contents))


def _items(file: IO[bytes], source: str, named: bool, contents: bool) -> Iterator[Item]:
    expansion = Expansion()
    stream = expansion.stream(file, 0)
    head = b""
    try:
        head = stream.peek(_HEAD)
        seekable = file if head.startswith(ZIP_MARKS) and file.seekable() else None
        for item in _Unpacker(expansion, contents).guarded(stream, source, named, 0, seekable):
            if isinstance(item, Document):
                expansion.credit_alert(len(item.content))
            yield item
    except LimitError as error:
        yield past_limit(source, head, str(error))
    except OSError as error:
        yield Refusal(source, head, f"it can't be read: {error.strerror or error}.", "not-xml")


class _Unpacker:
    def __init__(self, expansion: Expansion, contents: bool) -> None:
        self.expansion = expansion
        self.contents = contents

    def guarded(
        self,
        stream: PeekableStream,
        source: str,
        named: bool,
        depth: int,
        file: IO[bytes] | None = None,
    ) -> Iterator[Item]:
        """Damage costs only the innermost file; its container goes on if it can."""
        head = b""
        try:
            head = stream.peek(limits.MB)
            yield from self.any_content(stream, head, source, named, depth, file)
        except _DAMAGE as error:
            yield _damaged(source, head, error)
        except LimitError as error:
            # Only an overrun of the expansion limit, which ends the stream, ends the container.
            stream.finish()
            yield past_limit(source, head, str(error))

    def any_content(
        self,
        stream: PeekableStream,
        head: bytes,
        source: str,
        named: bool,
        depth: int,
        file: IO[bytes] | None,
    ) -> Iterator[Item]:
        opener = next((open_ for mark, open_ in COMPRESSED.items() if head.startswith(mark)), None)
        if not is_archive(head):

            def archive(data: bytes) -> Iterator[Item]:
                return _Unpacker(self.expansion, False).member(io.BytesIO(data), source, depth)

            yield from _plain(stream, head, source, named, self.contents, archive)
        elif depth >= limits.ARCHIVE_NESTING:
            raise LimitError(f"archives are nested past the limit of {limits.ARCHIVE_NESTING}")
        elif opener:
            with opener(stream) as inner:
                yield from self.member(inner, source, depth, named)
        elif is_tar(head):
            yield from self.tar(stream, source, depth)
        elif file:
            self.expansion.allow(file.seek(0, 2))
            yield from self.zip(file, source, depth)
        else:
            # A zip's directory is at its end.
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(stream, copy, CHUNK)
                yield from self.zip(copy, source, depth)

    def member(self, file: Any, source: str, depth: int, named: bool = False) -> Iterator[Item]:
        return self.guarded(self.expansion.stream(file, depth + 1), source, named, depth + 1)

    def tar(self, stream: PeekableStream, source: str, depth: int) -> Iterator[Item]:
        for member in tar.members(stream):
            if isinstance(member, tar.Damage):
                yield _damaged(source, member.content, member.cause)
            else:
                yield from self.member(member, f"{source}!{member.name}", depth)

    def zip(self, file: IO[bytes], source: str, depth: int) -> Iterator[Item]:
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                name = f"{source}!{entry.filename}"
                if entry.filename.endswith("/"):
                    continue
                if entry.flag_bits & _ENCRYPTED:
                    yield _damaged(name, b"", "it needs a password")
                    continue
                try:
                    with archive.open(entry) as inner:
                        yield from self.member(inner, name, depth)
                except _DAMAGE as error:
                    yield _damaged(name, b"", error)


def _damaged(source: str, head: bytes, error: Exception | str) -> Refusal:
    cause = one_line(str(error))[:200]
    reason = f"it is truncated, damaged or unreadable ({cause}). Get a complete copy."
    return Refusal(source, head, reason, "not-xml")


def _plain(
    stream: PeekableStream,
    head: bytes,
    source: str,
    named: bool,
    contents: bool,
    archive: OpenArchive,
) -> Iterator[Item]:
    """Anything that is not an archive."""
    codec = charset.wide_encoding(head)
    text = head[:_HEAD].decode(codec, "replace").encode() if codec else head[:_HEAD]
    text = text.removeprefix(b"\xef\xbb\xbf").lstrip()
    is_markup = text.startswith(b"<") or (not text and len(head) > _HEAD)
    prose = not named and _PROSE.search(source) and not _MEANT_AS_INPUT.search(source)
    if prose and not (is_markup and is_single_alert(text)):
        yield Skipped(source)
    elif _HTML.match(text):
        yield Refusal(source, head, _describe_html(text))
    elif is_markup or _BULLETIN.match(text):
        yield from _xml(stream, head, source, codec, contents, archive)
    elif _JSON.match(text):
        expected = bool(named or _MEANT_AS_INPUT.search(source) or _JSON_HINT.search(text))
        stream = as_utf8(stream, codec) if codec else stream
        if contents:
            yield from _contents(stream, source, read_collection, expected)
        yield from split_json(stream, source, expected=expected, archive=archive)
    elif named or (
        (_MEANT_AS_INPUT.search(source) or ALERT_START.search(text))
        and not head.startswith(_APPLE_DOUBLE)
    ):
        stream.finish()
        what = "this is not XML, JSON or an archive" if text else "the file is empty"
        yield Refusal(source, head, f"{what}. Give CAP alerts, or something that holds them.")
    else:
        yield Skipped(source)


def _xml(
    stream: PeekableStream,
    head: bytes,
    source: str,
    codec: str | None,
    contents: bool,
    archive: OpenArchive,
) -> Iterator[Item]:
    def single(data: bytes) -> bool:
        return is_single_alert(data.decode(codec, "replace").encode() if codec else data)

    if single(head):
        whole = head if len(head) < limits.MB else stream.peek(limits.MESSAGE_BYTES + 1)
        if whole is head or (len(whole) <= limits.MESSAGE_BYTES and single(whole)):
            stream.finish()
            yield Document(source, whole)
            return
    if contents:
        yield from _contents(stream, source, read_feed, True)
    stream = as_utf8(stream, codec) if codec else stream
    yield from split_xml(stream, source, recoded=bool(codec), archive=archive)


def _contents(
    stream: PeekableStream, source: str, read: Callable[[bytes, str], Feed | None], expected: bool
) -> Iterator[Item]:
    whole = stream.peek(limits.INDEX_BYTES + 1)
    if len(whole) > limits.INDEX_BYTES:
        size = limits.INDEX_BYTES // limits.MB
        if expected:
            yield past_limit(source, whole, f"the list is larger than the limit of {size} MB")
    elif (feed := read(whole, "")) and feed.past_limit:
        yield past_limit(source, whole, feed.past_limit)
    elif feed:
        entries = feed.entries, feed.embedding_ids
        yield Contents(source, feed.updated, *entries, bool(feed.next_page), feed.reports_error)


def _describe_html(text: bytes) -> str:
    match = re.search(rb"(?i)<title>([^<]{1,80})", text)
    title = f" titled '{one_line(match[1].decode(errors='replace'))}'" if match else ""
    return f"this is an HTML page{title}, not CAP. It may be a server's error page: fetch it again."
