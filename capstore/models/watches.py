"""What watches have told, and have yet to. These tables are not part of the public API."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey, ForeignKeyConstraint, Index, func
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, column, key, serial


def _of_watch() -> ForeignKey:
    return ForeignKey("cap.watch.name", onupdate="CASCADE", ondelete="CASCADE")


class Watch(Base):
    __tablename__ = "watch"
    __table_args__ = {"comment": "Internal: each watch of `capstore run`."}

    name: Mapped[str] = key("Its name.")
    created_at: Mapped[datetime] = column("When it first ran.")
    generation: Mapped[int] = column(
        "Counts changes, so that two runners can't make one twice.", BigInteger
    )
    config: Mapped[str | None] = column("The file that defines it.")
    given_path: Mapped[str | None] = column("That file as it was named, with links unresolved.")
    filters_key: Mapped[str | None] = column("Hash of its filters, to know it under another name.")
    definition: Mapped[str | None] = column("Hash of its filters and its receivers.")
    removed_at: Mapped[datetime | None] = column("When it was found to have left its file.")


class WatchedAlert(Base):
    __tablename__ = "watched_alert"
    __table_args__ = {"comment": "Internal: each alert that a watch has lately told of."}

    name: Mapped[str] = key("The watch.", _of_watch())
    alert_id: Mapped[int] = key("The alert, which may since have been deleted.", BigInteger)
    standing: Mapped[str] = column("current, replaced or ended.")
    version: Mapped[str] = column("Hash of what matched, to know a change without reading it.")
    told: Mapped[dict[str, Any]] = column("The alert as it was last read.")
    changed_at: Mapped[datetime] = column("When this row last changed.")


class StoredReceiver(Base):
    __tablename__ = "receiver"
    __table_args__ = {"comment": "Internal: each webhook, command or apprise URL of a watch."}

    name: Mapped[str] = key("The watch.", _of_watch())
    receiver_key: Mapped[str] = key("Hash of its URL or command, which may be secret.")
    kind: Mapped[str] = column("The TOML key that makes it.")
    label: Mapped[str] = column("What people see it as.")
    position: Mapped[int] = column("Its position in the watch, from 1.")
    is_paused: Mapped[bool] = column(
        "Set by a failure. Clearing it asks for a try at once.", server_default="false"
    )
    error: Mapped[str | None] = column("Why its last try failed, if it did.")
    last_delivered_at: Mapped[datetime | None] = column("When it last took a message.")
    removed_at: Mapped[datetime | None] = column("When it was found to have left the watch.")


class Outbox(Base):
    __tablename__ = "outbox"
    __table_args__ = (
        ForeignKeyConstraint(
            ["name", "receiver_key"],
            ["cap.receiver.name", "cap.receiver.receiver_key"],
            onupdate="CASCADE",
            ondelete="CASCADE",
        ),
        Index(None, "name", "receiver_key", "standing", "outbox_id"),
        {"comment": "Internal: each message that a receiver has not yet taken."},
    )

    outbox_id: Mapped[int] = serial("The order of delivery.")
    name: Mapped[str] = column("The watch.")
    message_id: Mapped[UUID] = column("The same at every try.")
    body: Mapped[str] = column("The message, as JSON.")
    receiver_key: Mapped[str] = column("The receiver.")
    chain_id: Mapped[int | None] = column("The chain that it tells of, if any.", BigInteger)
    queued_at: Mapped[datetime] = column("When it was made.", server_default=func.now())
    standing: Mapped[str] = column(
        "waiting, set_aside, or overtaken by later news since.", server_default="waiting"
    )
    refusals: Mapped[int] = column("How often it was refused.", server_default="0")
    refusal: Mapped[str | None] = column("How it was last refused.")
