"""Compressing a long reply once for all who ask for it. The middleware would do so for each."""

import gzip
from dataclasses import replace

from capstore.common.cache import RenderCache
from capstore.common.limits import MB
from capstore.server.replies import Reply

LEVEL = 3
# A shorter one takes a few milliseconds, and is left to the middleware.
_LONG = 100_000


class Compressor:
    def __init__(self) -> None:
        self._bodies: RenderCache[str, bytes] = RenderCache(32 * MB, len)

    @staticmethod
    def suits(reply: Reply, accepted: str) -> bool:
        is_plain = "Content-Encoding" not in reply.headers
        return len(reply.body) >= _LONG and "gzip" in accepted and is_plain

    def compressed(self, reply: Reply) -> Reply:
        """Its ETag is a digest of its body."""
        (body,) = self._bodies.reusing(
            [reply.headers["ETag"]], lambda _: iter([gzip.compress(reply.body, LEVEL, mtime=0)])
        )
        vary = f"{reply.headers.get('Vary', 'Accept')}, Accept-Encoding"
        headers = reply.headers | {"Content-Encoding": "gzip", "Vary": vary}
        return replace(reply, body=body, headers=headers)
