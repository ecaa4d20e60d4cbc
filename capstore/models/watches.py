"""What watches have told, and have yet to. These tables are not part of the public API."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey, Index
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, column, key, serial


def _of_watch() -> ForeignKey:
    return ForeignKey("cap.watch.name", ondelete="CASCADE")


class Watch(Base):
    __tablename__ = "watch"
    __table_args__ = {"comment": "Internal: each watch of `capstore run`."}

    name: Mapped[str] = key("Its name.")
    created_at: Mapped[datetime] = column("When it first ran.")
    generation: Mapped[int] = column(
        "Counts changes, so that two runners can't make one twice.", BigInteger
    )


class WatchedAlert(Base):
    __tablename__ = "watched_alert"
    __table_args__ = {"comment": "Internal: each alert that a watch has lately told of."}

    name: Mapped[str] = key("The watch.", _of_watch())
    alert_id: Mapped[int] = key("The alert, which may since have been deleted.", BigInteger)
    standing: Mapped[str] = column("current, replaced or ended.")
    version: Mapped[str] = column("Hash of what matched, to know a change without reading it.")
    told: Mapped[dict[str, Any]] = column("The alert as it was last read.")
    changed_at: Mapped[datetime] = column("When this row last changed.")


class Outbox(Base):
    __tablename__ = "outbox"
    __table_args__ = (
        Index(None, "name", "outbox_id"),
        {"comment": "Internal: each message of a watch that is not yet delivered."},
    )

    outbox_id: Mapped[int] = serial("The order of delivery.")
    name: Mapped[str] = column("The watch.", _of_watch())
    message_id: Mapped[UUID] = column("The same at every try.")
    body: Mapped[str] = column("The message, as JSON.")
