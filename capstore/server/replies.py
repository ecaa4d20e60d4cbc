"""What a route is given, and what it gives back."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from capstore.export.options import Options
from capstore.server.parameters import Parameters
from capstore.web.pages import Pages

JSON = "application/json"
HTML = "text/html; charset=utf-8"


@dataclass(frozen=True)
class Call:
    # The server's own address, ending in a slash.
    base: str
    path: Mapping[str, str]
    parameters: Parameters
    accept: str
    options: Options
    zone: tzinfo
    pages: Pages

    def prefers(self, wanted: str, other: str) -> bool:
        """Whether the client names a media type, and likes it no less than another."""
        return self._quality(wanted) > 0 and self._quality(wanted) >= self._quality(other)

    def _quality(self, media_type: str) -> float:
        for item in self.accept.replace(" ", "").lower().split(","):
            if item.partition(";")[0] == media_type.partition(";")[0]:
                try:
                    return float(item.partition(";q=")[2] or 1)
                except ValueError:
                    break
        return 0


@dataclass(frozen=True)
class Reply:
    body: bytes
    media_type: str
    headers: dict[str, str] = field(default_factory=dict)
    status: int = 200


class HttpError(Exception):
    """`code` is for programs, and `description` for people."""

    def __init__(self, status: int, code: str, description: str) -> None:
        super().__init__(description)
        self.status = status
        self.code = code


def not_found(what: str) -> HttpError:
    """It reads the same for what is hidden as for what never was."""
    return HttpError(404, "not-found", f"There is no such {what}.")


def refusal(error: HttpError) -> Reply:
    return as_json({"code": error.code, "description": str(error)})


def json_bytes(value: Any) -> bytes:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return text.replace("<", "\\u003c").encode(errors="replace")


def as_json(value: Any, media_type: str = JSON) -> Reply:
    return Reply(json_bytes(value), media_type)
