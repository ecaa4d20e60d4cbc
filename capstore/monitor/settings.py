"""What [monitor] says."""

from dataclasses import dataclass

from capstore.watch.receivers.base import Receiver


@dataclass(frozen=True)
class MonitorSettings:
    receivers: tuple[Receiver, ...] = ()
    # A URL, which is a secret: whoever knows it can make a dead runner look alive.
    heartbeat: str | None = None
    # Patterns of the subjects that the operator accepts.
    ignore: tuple[str, ...] = ()
    ca_file: str | None = None
    # In seconds, for one try at a receiver or the heartbeat.
    timeout: float = 20
