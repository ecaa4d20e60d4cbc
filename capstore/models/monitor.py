"""What the monitor knows and has told. These tables are not part of the public API."""

from datetime import datetime
from typing import Any

from sqlalchemy.orm import Mapped

from capstore.models.base import Base, column, key


class MonitorReport(Base):
    __tablename__ = "monitor"
    __table_args__ = {"comment": "Internal: each [monitor] of `capstore run`."}

    config: Mapped[str] = key("The file that defines it.")
    ignore: Mapped[list[str]] = column("Patterns of the subjects that the operator accepts.")
    findings: Mapped[list[Any]] = column("Kind, subject and text of what only its runner can see.")
    checked_at: Mapped[datetime] = column("When it last checked.")


class MonitorState(Base):
    __tablename__ = "monitor_state"
    __table_args__ = {"comment": "Internal: what a monitor has told, and has yet to."}

    monitor_key: Mapped[str] = key("Hash of its receivers, which may be secret.")
    state: Mapped[dict[str, Any]] = column("Its open troubles and its undelivered messages.")
