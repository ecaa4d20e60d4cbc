"""Refusals, as the exception reports of OWS 1.1."""

import re

from capstore.common.text import one_line
from capstore.server.replies import HttpError, Reply
from capstore.server.wfs.markup import NAMESPACES, declared, document, element, text

_SCHEMA = f"{NAMESPACES['ows']} http://schemas.opengis.net/ows/1.1.0/owsExceptionReport.xsd"
# For the refusals that every route shares.
_CODES = {"bad-parameter": "InvalidParameterValue", "method-not-allowed": "OperationNotSupported"}
_LONGEST_LOCATOR = 60


class WfsError(HttpError):
    """`locator` names the parameter, operation or operator at fault."""

    def __init__(self, code: str, locator: str, description: str, status: int = 400) -> None:
        super().__init__(status, code, description)
        self.locator = one_line(locator[:_LONGEST_LOCATOR])


def invalid(locator: str, description: str) -> WfsError:
    return WfsError("InvalidParameterValue", locator, description)


def unsupported(locator: str, description: str) -> WfsError:
    return WfsError("OptionNotSupported", locator, description)


def missing(name: str) -> WfsError:
    return WfsError("MissingParameterValue", name, f"The parameter {name.upper()} is needed.")


def report(error: HttpError) -> Reply:
    code, locator, words = _CODES.get(error.code, "NoApplicableCode"), None, str(error)
    if isinstance(error, WfsError):
        code, locator = error.code, error.locator
    elif error.code == "bad-parameter":
        # Those that all routes share begin with the parameter's name.
        locator = first[0] if (first := re.match(r"[a-z_]+\b", words)) else None
    elif error.status == 405:
        words = "This WFS only reads, and takes its requests by GET."
    content = text("ows:ExceptionText", words)
    exception = element("ows:Exception", content, exceptionCode=code, locator=locator)
    return document("ows:ExceptionReport", declared("ows", _SCHEMA) + ' version="2.0.0"', exception)
