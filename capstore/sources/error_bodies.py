"""Telling a body that reports an error from a list that is merely short."""

import json
import re

# A report of an error is small, and a real list is not worth parsing twice.
_LARGEST_JSON = 256 * 1024
_STATUS_KEYS = ("status", "statuscode", "status_code", "code", "httpstatus", "result")
_FAILED = re.compile(r"[45]\d\d\b.*|error|fail(ed|ure)?|(service )?unavailable|maintenance")
# Narrow on purpose: warnings tell of outages and roadworks too.
_OUTAGE = re.compile(
    r"\b(feed|site|website|server|service|system|api)\b.{0,30}\b(maintenance|unavailable|offline)"
    r"|\b(down|offline) for\b.{0,20}\bmaintenance|\bunder(going)? maintenance"
    r"|\b(temporarily|currently) unavailable|\b(server|database) error|\bbad gateway"
    r"|\bgateway time-?out|\ban error (has )?occurred|^(error|maintenance)\W*(\d{3}\b.*)?$",
    re.IGNORECASE,
)


def json_reports_error(data: bytes) -> bool:
    """Only the top level counts, as alerts have a status and a code of their own."""
    if len(data) > _LARGEST_JSON or not data.lstrip().startswith(b"{"):
        return False
    try:
        top = {key.lower(): value for key, value in json.loads(data).items()}
    except (ValueError, RecursionError):
        return False
    return (
        any(top.get(key) is False for key in ("success", "ok"))
        or any(top.get(key) for key in ("error", "errors", "exception", "fault"))
        or any(_FAILED.fullmatch(str(top.get(key)).lower()) for key in _STATUS_KEYS)
    )


def title_reports_error(title: str) -> bool:
    return bool(_OUTAGE.search(" ".join(title[:300].split())))
