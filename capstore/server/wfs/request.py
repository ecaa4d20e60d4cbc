"""A WFS request's parameters, whose names may be in any letter case."""

import re
from collections.abc import Collection, Iterable

from capstore.common.text import quoted, suggestion
from capstore.export import gml3
from capstore.server.parameters import SELECTING, Parameters
from capstore.server.wfs.exceptions import invalid, missing, unsupported
from capstore.server.wfs.feature_types import TYPES, FeatureType

# Clients add their own to the address that they were given, so each operation takes them all.
_STANDARD = (
    *("service", "version", "request", "acceptversions", "acceptformats", "sections"),
    *("typenames", "namespaces", "outputformat", "srsname", "propertyname", "resulttype"),
    *("count", "startindex", "filter", "filter_language", "resourceid", "resolve"),
    *("storedquery_id", "id"),
)
# capstore's own filters, which links hand on.
OWN = tuple(name for name in SELECTING if name not in ("bbox", "limit"))
PARAMETERS = (*_STANDARD, "bbox", *OWN)
# Earlier versions' names, which clients send beside the new ones. Also our own and OWSLib's.
_OTHER_NAMES = {
    "typename": "typenames",
    "namespace": "namespaces",
    "maxfeatures": "count",
    "limit": "count",
    "featureid": "resourceid",
    "query": "filter",
}
# A browser's ArcGIS client adds the time to a refresh, to get past caches.
_CACHE_BUSTER = "_ts"
LONGEST_FILTER = 30_000


class WfsParameters(Parameters):
    longest = dict.fromkeys(("filter", "resourceid"), LONGEST_FILTER)

    def __init__(self, pairs: Iterable[tuple[str, str]], known: Collection[str]) -> None:
        named = []
        for given, value in pairs:
            name = given.lower().replace("-", "_")
            name = _OTHER_NAMES.get(name, name)
            if name not in known and name != _CACHE_BUSTER:
                advice = suggestion(name[:60], known)
                raise unsupported(
                    given, f"The parameter {quoted(given)} is not supported. {advice}"
                )
            # By the standard, an empty value is none. Some of capstore's filters are bare flags.
            if name in OWN or (value and name != _CACHE_BUSTER):
                named.append((name, value.upper() if name == "service" else value))
        super().__init__(named, known)


def required(parameters: Parameters, name: str) -> str:
    if (text := parameters.one(name)) is None:
        raise missing(name)
    return text


def types_named(parameters: Parameters) -> list[FeatureType]:
    """Each of TYPENAMES. Its prefix is cap, or none, or one that NAMESPACES gives to ours."""
    prefixes = {"": gml3.NAMESPACE, "cap": gml3.NAMESPACE}
    declared = r"xmlns\((?:([\w.-]+)[,=])?([^()]*)\)"
    prefixes |= dict(re.findall(declared, ",".join(parameters.each("namespaces"))))
    found = []
    for text in re.findall(r"[^,()\s]+", ",".join(parameters.each("typenames"))):
        prefix, _, name = text.rpartition(":")
        if prefixes.get(prefix) != gml3.NAMESPACE or name not in TYPES:
            advice = suggestion(f"cap:{name}", [kind.qualified for kind in TYPES.values()])
            raise invalid("typenames", f"There is no feature type {quoted(text)}. {advice}")
        found.append(TYPES[name])
    return list(dict.fromkeys(found))
