"""What complete sources have listed. These tables are not part of the public API."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import BigInteger, ForeignKey, Index
from sqlalchemy.orm import Mapped, MappedColumn

from capstore.models.base import Base, column, key, serial


def _source_key() -> MappedColumn[Any]:
    link = ForeignKey("cap.complete_source.source_id", ondelete="CASCADE")
    return key("The source.", BigInteger, link)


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
        {"comment": "Internal: each alert that a source has listed, whether or not it is stored."},
    )

    source_id: Mapped[int] = _source_key()
    digest: Mapped[UUID] = key("Hash of the next three.")
    identifier: Mapped[str] = column("The alert's identifier.")
    sender_identifier: Mapped[str | None] = column("Its sender, if the list tells.")
    sent: Mapped[datetime | None] = column("When it was sent, if the list tells.")
    last_listed_at: Mapped[datetime | None] = column("The last list with it. Null for the latest.")
