"""Canada's NAADS: a stream with a heartbeat each minute, and a repository of recent alerts."""

import re
from urllib.parse import quote

from capstore.cap.lists import Reference
from capstore.cap.model import Alert
from capstore.cap.publishers.protocol import Heartbeat, Publisher

_SENDER = "NAADS-Heartbeat"


def _is_heartbeat(alert: Alert) -> bool:
    return alert.sender.startswith(_SENDER) and alert.status == "System"


def _repository_paths(reference: Reference) -> list[str]:
    """Accounts differ on what a plus sign becomes, so both are tried."""
    sent = reference.text.rpartition(",")[2]
    name = re.sub("[-:]", "_", f"{sent}I{reference.identifier}")
    names = dict.fromkeys(quote(name.replace("+", plus), safe="") for plus in "p_")
    return [f"{quote(sent[:10], safe='')}/{name}.xml" for name in names]


PUBLISHER = Publisher(heartbeat=Heartbeat(_SENDER.encode(), _is_heartbeat, _repository_paths))
