"""What `capstore run` remembers between runs. These tables are not part of the public API."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ARRAY, Text, false, func
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, column, key


class Job(Base):
    __tablename__ = "job"
    __table_args__ = {"comment": "Internal: each source and layer of `capstore run`."}

    config: Mapped[str] = key("The file that defines it.")
    kind: Mapped[str] = key("source, layer or watch.")
    name: Mapped[str] = key("The job's name.")
    last_success: Mapped[datetime | None] = column("When it last succeeded.")
    last_result: Mapped[str | None] = column("What it did then.")
    last_error_at: Mapped[datetime | None] = column("When it last failed.")
    last_error: Mapped[str | None] = column("Why it failed then.")
    overdue_at: Mapped[datetime] = column("When it counts as overdue, unless it succeeds first.")
    failures: Mapped[int] = column("Failures noted since its last success.", server_default="0")
    turn: Mapped[timedelta | None] = column("The time between its turns.")
    sees_hidden: Mapped[bool] = column(
        "Whether it watches alerts that are not Public.", server_default=false()
    )


class Poll(Base):
    __tablename__ = "poll"
    __table_args__ = {"comment": "Internal: what the last request for an address taught."}

    source_key: Mapped[str] = key("Hash of the address, which may hold a secret.")
    etag: Mapped[str | None] = column("The reply's ETag.")
    last_modified: Mapped[str | None] = column("The reply's Last-Modified.")
    not_before: Mapped[datetime | None] = column("No request is made before this.")
    last_list: Mapped[dict[str, Any] | None] = column("What a complete source last listed.")
    read_at: Mapped[datetime | None] = column("When an address with {date} was last read whole.")
    dated_at: Mapped[datetime | None] = column("The latest time that a list from it gave itself.")
    is_date_frozen: Mapped[bool] = column(
        "Whether that list held alerts from long after it.", server_default=false()
    )
    unfetched: Mapped[list[str] | None] = column(
        "The link_key of each listed entry that its poll left pending.", ARRAY(Text)
    )
    source_name: Mapped[str | None] = column("The name under which those were last listed.")


class PollEntry(Base):
    __tablename__ = "poll_entry"
    __table_args__ = {"comment": "Internal: each feed entry or dropped file, done or still owed."}

    source_key: Mapped[str] = key("Hash of the feed's address or the folder's path.")
    entry_key: Mapped[str] = key("Hash of the entry's address and version.")
    links: Mapped[str | None] = column("Addresses to try, one a line. Null once it is done.")
    not_before: Mapped[datetime | None] = column("It is not tried again before this.")
    listed_at: Mapped[datetime] = column("When the feed last listed it.")
    link_key: Mapped[str | None] = column("Hash of its first address.", index=True)
    alerts: Mapped[list[Any] | None] = column("Sender, identifier and sent of what that last gave.")
    kind: Mapped[str] = column("alert, file or archive.", server_default="alert")
    failures: Mapped[int] = column("How often in a row it has failed.", server_default="0")
    etag: Mapped[str | None] = column("The ETag of its last reply.")
    last_modified: Mapped[str | None] = column("The Last-Modified of its last reply.")
    first_listed_at: Mapped[datetime | None] = column(
        "When the feed first listed it, if known.", server_default=func.now()
    )
