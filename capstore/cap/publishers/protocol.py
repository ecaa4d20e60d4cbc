"""What a publisher's module may say about its service. Every part is optional, and does no I/O."""

from collections.abc import Callable, Set
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from capstore.cap.from_json.builder import Builder
from capstore.cap.from_json.named import Dialect
from capstore.cap.from_json.records import Record
from capstore.cap.lists import Reference
from capstore.cap.model import Alert


class JsonForm(NamedTuple):
    """A JSON object that is an alert, under names other than CAP's."""

    # For messages, as in "An alert is ...".
    description: str
    # Given the object's keys, in lower case.
    recognizes: Callable[[Set[str]], bool]
    # Builds the alert, and says what it was converted from.
    convert: Callable[[Record, Builder], str]


class JsonIndex(NamedTuple):
    """A top-level JSON array whose entries name alerts by `id`, and may have a `version`."""

    # Given an entry's keys, in lower case.
    is_entry: Callable[[Set[str]], bool]
    # The alert's URL, from the index's URL and the id.
    link: Callable[[str, str], str]


class Sidecar(NamedTuple):
    """A GeoJSON file that holds the shapes of an alert in another file."""

    # A property, in lower case, that marks its features.
    feature_property: str
    # Why it is refused when it comes without its alert.
    refusal: str
    # The alert's file name from the sidecar's. None if the name is no sidecar's.
    alert_name: Callable[[str], str | None]
    # The sidecar's file name, from the alert's name and bytes. None if it needs none.
    file_name: Callable[[str, bytes], str | None]
    # The sidecar's URL from the alert's. None if it has none.
    url: Callable[[str], str | None]
    # One record from the bytes of the alert and of the sidecar. Raises `InputError`.
    join: Callable[[bytes, bytes], bytes]
    # The member of that record which holds the sidecar.
    member: str


class Heartbeat(NamedTuple):
    """A message on a stream whose references name the alerts that were lately sent."""

    # Bytes that each one holds, so that other messages need not be parsed.
    marker: bytes
    recognizes: Callable[[Alert], bool]
    # Where a named alert may be, relative to the repository's URL. Likeliest first.
    repository_paths: Callable[[Reference], list[str]]


class Terms(NamedTuple):
    """What a service asks of its HTTP clients."""

    # Given a URL.
    covers: Callable[[str], bool]
    # Whether a list must not be asked for again before its Expires.
    heeds_expires: bool = False
    # The seconds for which a 429 stops all requests to it, with no further try.
    pause_after_429: float = 0
    # What the operator should hear when it answers 203.
    meaning_of_203: str | None = None


class DailyFolders(NamedTuple):
    """A directory listing with the date in its URL."""

    # Where an earlier day's folder is, from its URL in today's form. Other URLs stay as they are.
    earlier_url: Callable[[str], str]
    # Whether a 404 for this URL, at this time in UTC, only means that the day has no alert yet.
    may_be_missing: Callable[[str, datetime], bool]


@dataclass(frozen=True, kw_only=True)
class Publisher:
    # Bytes which show that JSON is meant to hold alerts, so that it is never skipped in silence.
    markers: tuple[bytes, ...] = ()
    # The keys of its arrays of alerts. An empty one is a quiet day, and no error.
    list_keys: tuple[str, ...] = ()
    # The key of a string that holds a record's alert as CAP XML.
    xml_key: str | None = None
    # The keys, from the top, that lead to the URL of a list's next page.
    next_page_keys: tuple[str, ...] = ()
    # Or that URL from a page's own URL, first bytes and count of records. None if there is none.
    next_page: Callable[[str, bytes, int], str | None] | None = None
    form: JsonForm | None = None
    dialect: Dialect | None = None
    index: JsonIndex | None = None
    sidecar: Sidecar | None = None
    heartbeat: Heartbeat | None = None
    # The parameter whose value is the URL of a file with the shapes of its info.
    shape_parameter: str | None = None
    terms: Terms | None = None
    daily_folders: DailyFolders | None = None
