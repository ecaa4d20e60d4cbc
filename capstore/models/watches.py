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
    told_at: Mapped[datetime | None] = column(
        "The time of the last look that changed what it has told."
    )
    unplaced: Mapped[int] = column(
        "Current alerts that it can't test for its places.", server_default="0"
    )
    partly_placed: Mapped[int] = column(
        "Those of which it can test only a part.", server_default="0"
    )
    place_problems: Mapped[list[str]] = column(
        "What is wrong with its file of places.", server_default="{}"
    )


class WatchedPlace(Base):
    __tablename__ = "watched_place"
    __table_args__ = {"comment": "Internal: the last good shape of each place of a watch."}

    name: Mapped[str] = key("The watch.", _of_watch())
    place: Mapped[str] = key("Its name.")
    outline: Mapped[bytes] = column("As WKB, with all that is within the distance.")


class WatchedChain(Base):
    __tablename__ = "watched_chain"
    __table_args__ = {"comment": "Internal: what some places were last told of a chain."}

    name: Mapped[str] = key("The watch.", _of_watch())
    told_id: Mapped[UUID] = key("The row.")
    chain_id: Mapped[int] = column("As it was then. It counts if the alert is gone.", BigInteger)
    places: Mapped[list[str]] = column("Their names. An empty one stands for no name.")
    standing: Mapped[dict[str, Any]] = column("The warning as it was told.")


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
