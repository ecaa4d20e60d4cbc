"""From a request to its operation."""

from capstore.common.text import quoted
from capstore.db.connection import Connection
from capstore.server.offsets import Offsets
from capstore.server.replies import Call, Reply
from capstore.server.wfs import metadata
from capstore.server.wfs.exceptions import WfsError, invalid
from capstore.server.wfs.feature_types import TYPES
from capstore.server.wfs.features import get_feature
from capstore.server.wfs.request import required

_DESCRIBING = {
    "getcapabilities": metadata.capabilities,
    "describefeaturetype": metadata.schema,
    "liststoredqueries": metadata.stored_queries,
    "describestoredqueries": metadata.described_queries,
}


def answer(offsets: Offsets, call: Call, connection: Connection) -> Reply:
    parameters = call.parameters
    if (parameters.one("service") or "WFS") != "WFS":
        raise invalid("service", "SERVICE can only be WFS.")
    operation = required(parameters, "request")
    if (name := operation.lower()) not in (*_DESCRIBING, "getfeature"):
        offered = ", ".join(metadata.OPERATIONS)
        words = f"The operation {quoted(operation)} is not supported. Use {offered}."
        raise WfsError("OperationNotSupported", operation, words)
    # A client learns the version from the capabilities, whichever it had in mind.
    version = parameters.one("version") or "2.0.0"
    if name != "getcapabilities" and version not in metadata.VERSIONS:
        raise invalid("version", f"The version {quoted(version)} is not offered. Use 2.0.0.")
    if name == "getfeature":
        return get_feature(offsets, call, connection)
    # So that a mistake in the address shows when it is first entered.
    TYPES["areas"].conditions(parameters, call.zone)
    return _DESCRIBING[name](call)
