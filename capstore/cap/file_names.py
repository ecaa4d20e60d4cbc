"""Names for the files that hold alerts."""

import hashlib
import re

from capstore.cap.model import Alert
from capstore.common.platform import DEVICE_NAME


def safe_name(text: str, width: int = 80) -> str:
    """ASCII letters, digits and inner dots, dashes and underscores."""
    return re.sub(r"[^A-Za-z0-9._-]+|\.\.+", "_", text[:width]).strip("._-") or "alert"


def alert_stem(sender: str, identifier: str, sent: float, variant: int = 0) -> str:
    """A file name that is the same in every export, and different for every alert."""
    key = f"{sender}\0{identifier}\0{sent:.0f}" + (f"#{variant}" if variant else "")
    digest = hashlib.sha256(key.encode()).hexdigest()
    name = f"{safe_name(identifier)}_{digest[:16]}"
    # On every system, as a folder may be copied to Windows.
    return name.replace(".", "_", 1) if DEVICE_NAME.match(name) else name


def stem(alert: Alert) -> str:
    return alert_stem(alert.sender, alert.identifier, alert.sent.instant.timestamp(), alert.variant)
