"""Sources, and what complete ones have listed. These tables are not part of the public API."""

from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey, Index, text
from sqlalchemy.orm import Mapped, MappedColumn

from capstore.models.base import Base, alert_key, child_of, column, key, serial


def _source_key() -> MappedColumn[Any]:
    link = ForeignKey("cap.complete_source.source_id", ondelete="CASCADE")
    return key("The source.", BigInteger, link)


class NamedSource(Base):
    __tablename__ = "source"
    __table_args__ = {"comment": "Internal: each named source that was polled or retired."}

    name: Mapped[str] = key("Its name.")
    target_key: Mapped[str | None] = column("Hash of its URL or path, if a TOML file lists it.")
    silent_after: Mapped[timedelta] = column(
        "With no list for this long, it counts as silent.", server_default="01:00:00"
    )
    last_poll: Mapped[datetime | None] = column("When it was last asked.")
    last_read: Mapped[datetime | None] = column("When it last gave a sound reply or list.")
    retired_at: Mapped[datetime | None] = column(
        "When it was last retired. A later read ends that."
    )
    no_list_since: Mapped[datetime | None] = column("Since when its replies have been no list.")
    no_list_reason: Mapped[str | None] = column("Why the latest was none, and the remedy.")


class DuplicateSource(Base):
    __tablename__ = "duplicate_source"
    __table_args__ = (
        child_of("cap_alert"),
        {"comment": "Internal: the sources that brought a stored alert again."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    source_name: Mapped[str] = key("The name of the source.")


class CompleteSource(Base):
    __tablename__ = "complete_source"
    __table_args__ = {"comment": "Each source of complete lists. Deleting one undoes its lists."}

    source_id: Mapped[int] = serial("The source.")
    name: Mapped[str] = column("Its name.", unique=True)
    latest_list: Mapped[datetime] = column("The time of its latest list.")
    senders: Mapped[list[str] | None] = column("Whom it may speak for. Null for anyone.")


class SourceList(Base):
    __tablename__ = "source_list"
    __table_args__ = {"comment": "Internal: the times of a source's lists."}

    source_id: Mapped[int] = _source_key()
    listed_at: Mapped[datetime] = key("The list's time.")
    is_live: Mapped[bool] = column(
        "Whether it was read as it came. If so it is kept only if needed."
    )


class Listing(Base):
    __tablename__ = "listing"
    __table_args__ = (
        Index(None, "identifier", postgresql_using="hash"),
        Index(None, "source_id", "last_listed_at"),
        Index("ix_listing_held", "source_id", postgresql_where=text("held_until IS NOT NULL")),
        Index(
            "ix_listing_early", "source_id", "sent", postgresql_where=text("sent > last_listed_at")
        ),
        {"comment": "Internal: each alert that a source has listed, whether or not it is stored."},
    )

    source_id: Mapped[int] = _source_key()
    digest: Mapped[UUID] = key("Hash of the next three.")
    identifier: Mapped[str] = column("The alert's identifier.")
    sender_identifier: Mapped[str | None] = column("Its sender, if the list tells.")
    sent: Mapped[datetime | None] = column("When it was sent, if the list tells.")
    last_listed_at: Mapped[datetime | None] = column("The last list with it. Null for the latest.")
    variant: Mapped[int] = column(
        "Which of the messages that share that identity.", server_default="0"
    )
    first_listed_at: Mapped[datetime | None] = column("The first list with it, if that is known.")
    held_until: Mapped[datetime | None] = column("Its withdrawal waits for a list of this time.")
    held_because: Mapped[str | None] = column("Why it waits: mass-drop or unfetched.")
    kept_until: Mapped[datetime | None] = column("Until when its pruned alert could have lasted.")
