"""What the exported site has as files: the pages, CAP, the feeds and the assets."""

import io
import re
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

from capstore.common.cache import RenderCache
from capstore.common.limits import MB
from capstore.common.text import xml_text
from capstore.db.connection import Connection
from capstore.export import atom, rss
from capstore.export.feed import Syntax, write_feed
from capstore.export.job import ExportJob, ExportReport
from capstore.geocodes.needs import credits
from capstore.query.chains import chains
from capstore.query.features import Flattener
from capstore.query.filters import Filters
from capstore.query.matches import Chunk
from capstore.query.pinned import end_states
from capstore.query.public import PublicConditions, PublicSelection
from capstore.server.parameters import FILTERS
from capstore.server.replies import HTML, Call, Reply, not_found
from capstore.web import bundle, maps
from capstore.web.pages import cap_file, history

ATOM, RSS, CAP = "application/atom+xml", "application/rss+xml", "application/cap+xml"
FEED_PARAMETERS = tuple(FILTERS)
# Of a feed of the archive. One of the alerts in force is never cut unless that is asked for.
LONGEST_FEED = 1000
# For both feeds. Entries of up to half of this are all kept.
FEED_CACHE_BYTES = 128 * MB
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".xsl": "text/xsl"}
# The digest is that of `alert_stem`. The planner runs the cheap test of the identifier first.
_NAMED = r"""
SELECT a.cap_alert_id FROM cap.cap_alert a
WHERE {identifier} AND {visible} AND left(encode(sha256(
    convert_to(a.sender_identifier, 'UTF8') || '\x00'::bytea || convert_to(a.identifier, 'UTF8')
    || '\x00'::bytea || convert_to(extract(epoch FROM a.sent)::bigint::text, 'UTF8')
    || convert_to(coalesce('#' || nullif(a.variant, 0), ''), 'UTF8')
), 'hex'), 16) = %(digest)s {ending}
"""


def index(call: Call) -> Reply:
    return Reply("".join(call.pages.index(None, {})).encode(), HTML)


def asset(call: Call) -> Reply:
    if (name := call.path["name"]) not in bundle.names():
        raise not_found("file")
    return Reply(bundle.content(name), f"{_MEDIA_TYPES[PurePath(name).suffix]}; charset=utf-8")


def _feed(
    name: str,
    syntax: Syntax,
    media_type: str,
    cache: RenderCache[Any, Any],
    call: Call,
    connection: Connection,
) -> Reply:
    filters, _ = call.parameters.filters(call.zone)
    conditions = PublicConditions(filters)
    if "limit" in call.parameters or not conditions.is_live:
        conditions.limit = call.parameters.size(LONGEST_FEED, LONGEST_FEED)
    file, options = io.BytesIO(), replace(call.options, base_url=call.base)
    job = ExportJob(PublicSelection(connection, conditions), file, options, ExportReport())
    write_feed(job, syntax, file, name + xml_text(call.parameters.query()), site=True, cache=cache)
    return Reply(file.getvalue(), f"{media_type}; charset=utf-8")


atom_feed = partial(_feed, "atom.xml", atom.SYNTAX, ATOM)
rss_feed = partial(_feed, "rss.xml", rss.SYNTAX, RSS)


def cap(call: Call, connection: Connection) -> Reply:
    _, chunk = _named(connection, call.path["file"], "xml")
    (selected,) = chunk
    # A browser would save CAP's own type to disk, and not show it.
    return Reply(cap_file(selected), "application/xml" if call.prefers(HTML, CAP) else CAP)


def page(call: Call, connection: Connection) -> Reply:
    selection, chunk = _named(connection, call.path["page"], "html")
    ((selected, features),) = Flattener(connection, maps.LAYERS).flatten(chunk)
    drawing = maps.MapData(end_states(selection, chunk.ids))
    data = drawing.alone(drawing.entry(selected, features)) | {"credits": credits(connection)}
    chain = history(*chains(selection, chunk.ids)[chunk.ids[0]])
    return Reply(call.pages.alert(selected, data, chain, selection.at), HTML)


def _named(connection: Connection, file: str, suffix: str) -> tuple[PublicSelection, Chunk]:
    """A file's name has its alert's identifier, with _ for other characters, and a digest."""
    if match := re.fullmatch(rf"([A-Za-z0-9._-]{{1,80}})_([0-9a-f]{{16}})\.{suffix}", file):
        name, conditions = match[1], PublicConditions(Filters())
        selection = PublicSelection(connection, conditions)
        values = {
            "digest": match[2],
            "guesses": [name, name.replace("_", ":"), name.replace("_", " ")],
            "like": "%" if name == "alert" else f"%{name.replace('_', '%')}%",
        }
        for identifier, ending in (
            ("a.identifier = ANY (%(guesses)s)", ""),
            ("a.identifier LIKE %(like)s", "ORDER BY a.sent DESC LIMIT 1"),
        ):
            visible = conditions.visible("a")
            found = selection.rows(
                _NAMED, values, identifier=identifier, visible=visible, ending=ending
            )
            for chunk in selection.chunks_of([found[0][0]]) if found else ():
                return selection, chunk
    raise not_found("alert")
