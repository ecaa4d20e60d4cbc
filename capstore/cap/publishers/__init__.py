"""One module for each service that departs from plain CAP. Other code reads only these tables.

They are part of `cap` because a stored JSON record is converted again each time that it is read.
"""

from capstore.cap.publishers import (
    datamart,
    met_norway,
    meteoalarm,
    naads,
    nina,
    nws,
    openfema,
    sachet,
)

PUBLISHERS = [
    module.PUBLISHER
    for module in (nws, nina, meteoalarm, openfema, naads, met_norway, datamart, sachet)
]

MARKERS = [marker for item in PUBLISHERS for marker in item.markers]
LIST_KEYS = {key.lower() for item in PUBLISHERS for key in item.list_keys}
# In lower case, and as the publisher spells it.
XML_KEYS = {item.xml_key.lower(): item.xml_key for item in PUBLISHERS if item.xml_key}
NEXT_PAGE_KEYS = {
    tuple(map(str.lower, item.next_page_keys)) for item in PUBLISHERS if item.next_page_keys
}
PAGINATORS = [item.next_page for item in PUBLISHERS if item.next_page]
FORMS = [item.form for item in PUBLISHERS if item.form]
DIALECTS = [item.dialect for item in PUBLISHERS if item.dialect]
INDEXES = [item.index for item in PUBLISHERS if item.index]
SIDECARS = [item.sidecar for item in PUBLISHERS if item.sidecar]
HEARTBEATS = [item.heartbeat for item in PUBLISHERS if item.heartbeat]
SHAPE_PARAMETERS = {item.shape_parameter.upper() for item in PUBLISHERS if item.shape_parameter}
TERMS = [item.terms for item in PUBLISHERS if item.terms]
DAILY_FOLDERS = [item.daily_folders for item in PUBLISHERS if item.daily_folders]
