"""A read-only WFS 2.0, by GET."""

from capstore.server.wfs.exceptions import report
from capstore.server.wfs.request import PARAMETERS, WfsParameters
from capstore.server.wfs.service import answer

__all__ = ["PARAMETERS", "WfsParameters", "answer", "report"]
