"""The table of routes, and what HTTP asks of every reply."""

import hashlib
import re
from collections import Counter
from collections.abc import Awaitable, Callable, Collection
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from capstore.errors import UsageError
from capstore.export.job import text_cache
from capstore.export.options import Options
from capstore.server import (
    bearings,
    browsing,
    catalogue,
    documents,
    items,
    live,
    monitoring,
    openapi,
    wfs,
)
from capstore.server.compression import LEVEL, Compressor
from capstore.server.drawn import Drawn
from capstore.server.offsets import Offsets
from capstore.server.parameters import Parameters, reworded
from capstore.server.replies import Call, HttpError, Reply, refusal
from capstore.server.workers import Workers
from capstore.web.pages import Pages


class Endpoint(NamedTuple):
    path: str
    # Takes the call, and a connection too if it `reads` the database.
    answer: Callable[..., Reply]
    parameters: Collection[str] = ()
    reads: bool = True
    # A standard may have its own rules for parameters, and its own form of refusal.
    parse: type[Parameters] = Parameters
    refusal: Callable[[HttpError], Reply] = refusal


def routes(replies: Counter[int]) -> list[Endpoint]:
    described = partial(Endpoint, parameters=catalogue.PARAMETERS, reads=False)
    ground = bearings.GroundCache()
    drawn, feeds = Drawn(), text_cache(documents.FEED_CACHE_BYTES)
    offsets = Offsets()
    return [
        described("/", catalogue.landing),
        described("/conformance", catalogue.conformance),
        described("/api", openapi.document),
        described("/collections", catalogue.collections),
        described("/collections/{layer}", catalogue.collection),
        Endpoint("/collections/{layer}/schema.xsd", items.schema, reads=False),
        described("/collections/{layer}/schema", catalogue.schema),
        described("/collections/{layer}/queryables", catalogue.queryables),
        Endpoint("/collections/{layer}/items", partial(items.page, offsets), items.PARAMETERS),
        Endpoint("/collections/{layer}/items/{id}", items.one, catalogue.PARAMETERS),
        Endpoint(
            "/wfs",
            partial(wfs.answer, offsets),
            wfs.PARAMETERS,
            parse=wfs.WfsParameters,
            refusal=wfs.report,
        ),
        Endpoint("/atom.xml", partial(documents.atom_feed, feeds), documents.FEED_PARAMETERS),
        Endpoint("/rss.xml", partial(documents.rss_feed, feeds), documents.FEED_PARAMETERS),
        Endpoint("/cap/{file}", documents.cap),
        Endpoint("/alerts/{page}", documents.page),
        Endpoint("/assets/browsing.css", browsing.style, reads=False),
        Endpoint("/assets/{name}", documents.asset, ("v",), reads=False),
        Endpoint("/index.html", documents.index, reads=False),
        Endpoint("/map/overview", live.overview),
        Endpoint("/map/alerts", partial(live.alerts, drawn), live.ALERTS),
        Endpoint("/map/history", partial(live.history, drawn), live.HISTORY),
        Endpoint("/map/histogram", live.histogram, live.HISTOGRAM),
        Endpoint("/map/ground", ground.cell, bearings.CELL),
        Endpoint("/map/places", ground.places, ("q",)),
        Endpoint("/map/countries", bearings.countries, reads=False),
        Endpoint("/map/stories", bearings.stories, ("chains",)),
        Endpoint("/health", monitoring.health, ("strict",)),
        Endpoint("/metrics", partial(monitoring.metrics, replies)),
    ]


def application(workers: Workers, options: Options, zone: tzinfo) -> Starlette:
    pages, replies = Pages(options, zone, served=True), Counter[int]()
    refusals: dict[object, Callable[[HttpError], Reply]] = {}
    base = options.base_url and options.base_url.rstrip("/") + "/"
    compressor = Compressor()
    always = {
        "Content-Security-Policy": _policy(options.tiles),
        "X-Content-Type-Options": "nosniff",
        # A cache may keep a reply, but must ask before each use: the warning may have ended.
        "Cache-Control": "no-cache",
        "Vary": "Accept",
    }

    def send(status: int, reply: Reply) -> Response:
        replies[status] += 1
        headers = always | reply.headers | {"Content-Type": reply.media_type}
        return Response(b"" if status == 304 else reply.body, status, headers)

    def refuse(request: Request, error: Exception) -> Response:
        refused = HttpError(500, "fault", "This is a fault in capstore. Its log has the details.")
        headers = {}
        if isinstance(error, UsageError):
            refused = HttpError(400, "bad-parameter", reworded(error))
        elif isinstance(error, HttpError):
            refused = error
        elif isinstance(error, HTTPException):
            code, headers = error.detail.lower().replace(" ", "-"), dict(error.headers or {})
            refused = HttpError(error.status_code, code, f"{error.detail}.")
        if refused.status == 503:
            headers["Retry-After"] = "2"
        write = refusals.get(request.scope.get("endpoint"), refusal)
        return send(refused.status, replace(write(refused), headers=headers))

    def endpoint(entry: Endpoint) -> Callable[[Request], Awaitable[Response]]:
        async def respond(request: Request) -> Response:
            parameters = entry.parse(request.query_params.multi_items(), entry.parameters)
            own, accept = base or str(request.base_url), request.headers.get("accept", "")
            call = Call(own, request.path_params, parameters, accept, options, zone, pages)

            def tagged(*connection: Any) -> Reply:
                reply = entry.answer(call, *connection)
                # Of the bytes sent, so that it can't change with anything hidden.
                tag = f'W/"{hashlib.sha256(reply.body).hexdigest()[:32]}"'
                return replace(reply, headers=reply.headers | {"ETag": tag})

            reply = await (workers.run(tagged) if entry.reads else run_in_threadpool(tagged))
            held = re.findall(r'"[^"]*"|\*', request.headers.get("if-none-match", ""))
            is_held = reply.status == 200 and {"*", reply.headers["ETag"][2:]} & set(held)
            if not is_held and compressor.suits(reply, request.headers.get("accept-encoding", "")):
                reply = await run_in_threadpool(compressor.compressed, reply)
            return send(304 if is_held else reply.status, reply)

        refusals[respond] = entry.refusal
        return respond

    # A proxy may pass the prefix on, or strip it.
    prefix = unquote(urlsplit(base or "").path).rstrip("/")
    entries = routes(replies)
    table = [
        Route(start + entry.path, endpoint(entry))
        for start in dict.fromkeys([prefix, ""])
        for entry in entries
    ]
    if base and prefix:
        table.append(Route(prefix, lambda request: RedirectResponse(base + _query(request))))
    app = Starlette(
        routes=table,
        middleware=[
            Middleware(
                CORSMiddleware,
                allow_origins=["*"],
                allow_methods=["GET", "HEAD"],
                allow_headers=["*"],
                expose_headers=["ETag", "Link", "Retry-After"],
            ),
            Middleware(GZipMiddleware, minimum_size=1400, compresslevel=LEVEL),
        ],
        exception_handlers=dict.fromkeys((UsageError, HttpError, HTTPException, Exception), refuse),
    )
    # Its redirects would lose a prefix that a proxy strips.
    app.router.redirect_slashes = False
    return app


def _query(request: Request) -> str:
    return f"?{request.url.query}" if request.url.query else ""


def _policy(tiles: str | None) -> str:
    """Only the server's own scripts and styles, and no image but the tiles that were asked for."""
    origin = re.match(r"(https?://)([^/.]*\{s\}[^/.]*\.)?([\w.:\[\]-]+)(/|$)", tiles or "")
    images = f" {origin[1]}{'*.' if origin[2] else ''}{origin[3]}" if origin else ""
    return (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        f"img-src 'self' data:{images}; base-uri 'none'; form-action 'none'"
    )
