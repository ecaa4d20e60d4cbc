"""Recognizing input by its content, and opening whatever holds alerts."""

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from capstore import charset, limits
from capstore.sources.feeds import read_feed
from capstore.sources.items import (
    Contents,
    Document,
    Item,
    LimitError,
    Refusal,
    Skipped,
    past_limit,
)
from capstore.sources.openfema import split_json
from capstore.sources.split import ALERT_START, is_single_alert, split_xml
from capstore.sources.streams import CHUNK, Expansion, Stream, as_utf8
from capstore.text import one_line

_HEAD = 64 * 1024
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_APPLE_DOUBLE = b"\x00\x05\x16\x07"
# zipfile raises the last two for an unknown compression method and for a password.
_DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
    *(ValueError, MemoryError, NotImplementedError, RuntimeError),
)
_HTML = re.compile(
    rb"(?>(?:\s++|<\?[^>]*+>|<!--.*?-->)*)<(?:!doctype\s+html|html|head|body|title|h1)\b",
    re.IGNORECASE | re.DOTALL,
)
_JSON = re.compile(rb'\{\s*["}]|\[\s*[{\[\]]')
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
    expansion = Expansion()
    stream = expansion.stream(file, 0)
    head = b""
    try:
        head = stream.peek(_HEAD)
        seekable = file if head.startswith(_ZIP) and file.seekable() else None
        for item in _Unpacker(expansion, contents).guarded(stream, source, named, 0, seekable):
            if isinstance(item, Document):
                expansion.credit_alert(len(item.content))
            yield item
    except LimitError as error:
        yield past_limit(source, head, str(error))
    except OSError as error:
        yield Refusal(source, head, f"it can't be read: {error.strerror}.", "not-xml")


class _Unpacker:
    def __init__(self, expansion: Expansion, contents: bool) -> None:
        self.expansion = expansion
        self.contents = contents

    def guarded(
        self, stream: Stream, source: str, named: bool, depth: int, file: IO[bytes] | None = None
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
        stream: Stream,
        head: bytes,
        source: str,
        named: bool,
        depth: int,
        file: IO[bytes] | None,
    ) -> Iterator[Item]:
        opener = next((open_ for mark, open_ in _COMPRESSED.items() if head.startswith(mark)), None)
        is_tar = head[257:262] == b"ustar" and b"\0" in head[:257] or head == bytes(10240)
        if not (opener or is_tar or head.startswith(_ZIP)):
            yield from _plain(stream, head, source, named, self.contents)
        elif depth >= limits.ARCHIVE_NESTING:
            raise LimitError(f"archives are nested past the limit of {limits.ARCHIVE_NESTING}")
        elif opener:
            with opener(stream) as inner:
                yield from self.member(inner, source, depth, named)
        elif is_tar:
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

    def tar(self, stream: Stream, source: str, depth: int) -> Iterator[Item]:
        with tarfile.open(fileobj=stream, mode="r|", tarinfo=_StrictTarInfo) as archive:
            while entry := archive.next():
                # tarfile remembers every member otherwise.
                archive.members.clear()  # type: ignore[attr-defined]
                if entry.isfile():
                    file = archive.extractfile(entry)
                    yield from self.member(file, f"{source}!{entry.name}", depth)
        # A compressed file's checksum comes after the tar's end.
        while stream.read(CHUNK):
            pass

    def zip(self, file: IO[bytes], source: str, depth: int) -> Iterator[Item]:
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                name = f"{source}!{entry.filename}"
                if entry.filename.endswith("/"):
                    continue
                try:
                    with archive.open(entry) as inner:
                        yield from self.member(inner, name, depth)
                except _DAMAGE as error:
                    yield _damaged(name, b"", error)


class _StrictTarInfo(tarfile.TarInfo):
    """tarfile takes a cut or damaged header for the end, and would lose the rest in silence."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Any:
        try:
            entry = super().frombuf(buf, encoding, errors)
        except tarfile.HeaderError:
            if buf == bytes(tarfile.BLOCKSIZE):
                raise
            raise tarfile.ReadError("a header is cut off or damaged") from None
        if not entry.isfile() and entry.size > limits.MB:
            raise LimitError("a tar header is larger than the limit of 1 MB")
        return entry


def _damaged(source: str, head: bytes, error: Exception) -> Refusal:
    cause = "it needs a password" if "password" in str(error) else one_line(str(error))[:200]
    reason = f"it is truncated, damaged or unreadable ({cause}). Get a complete copy."
    return Refusal(source, head, reason, "not-xml")


def _plain(stream: Stream, head: bytes, source: str, named: bool, contents: bool) -> Iterator[Item]:
    """Anything that is not an archive."""
    codec = charset.wide_encoding(head)
    text = head[:_HEAD].decode(codec, "replace").encode() if codec else head[:_HEAD]
    text = text.removeprefix(b"\xef\xbb\xbf").lstrip()
    is_markup = text.startswith(b"<") or (not text and len(head) > _HEAD)
    prose = not named and _PROSE.search(source)
    if prose and not (is_markup and is_single_alert(text)):
        yield Skipped(source)
    elif _HTML.match(text):
        yield Refusal(source, head, _describe_html(text))
    elif is_markup or _BULLETIN.match(text):
        yield from _xml(stream, head, source, codec, contents)
    elif _JSON.match(text) and b"api.weather.gov" in text and b"originalMessage" not in text:
        reason = "this is api.weather.gov's JSON, not CAP. Ask it for application/atom+xml."
        yield Refusal(source, head, reason)
    elif _JSON.match(text) and (named or re.search(rb'"(originalMessage|identifier)"', head)):
        yield from split_json(as_utf8(stream, codec) if codec else stream, source)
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
    stream: Stream, head: bytes, source: str, codec: str | None, contents: bool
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
        yield _contents(stream, source)
    yield from split_xml(as_utf8(stream, codec) if codec else stream, source, recoded=bool(codec))


def _contents(stream: Stream, source: str) -> Contents | Refusal:
    whole = stream.peek(limits.INDEX_BYTES + 1)
    if len(whole) > limits.INDEX_BYTES:
        size = limits.INDEX_BYTES // limits.MB
        return past_limit(source, whole, f"the list is larger than the limit of {size} MB")
    feed = read_feed(whole, "")
    return Contents(source, feed.updated, feed.entries, feed.embedding_ids, bool(feed.next_page))


def _describe_html(text: bytes) -> str:
    match = re.search(rb"(?i)<title>([^<]{1,80})", text)
    title = f" titled '{one_line(match[1].decode(errors='replace'))}'" if match else ""
    return f"this is an HTML page{title}, not CAP. It may be a server's error page: fetch it again."
