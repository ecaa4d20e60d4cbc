"""Messages as they were received, and what was wrong with them."""

from datetime import datetime

from sqlalchemy import BigInteger, ForeignKey, false, func
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, alert_key, child_of, column, position, serial


class _Received:
    source: Mapped[str] = column("The file or address that it came from.")
    received_at: Mapped[datetime] = column("When it arrived.", server_default=func.now())
    assumed_zone: Mapped[str] = column("The time zone taken for times with no offset.")
    content: Mapped[bytes] = column("The bytes as received.", deferred=True)
    source_name: Mapped[str | None] = column("The name of its source, if that has one.")
    senders: Mapped[list[str] | None] = column("Whom that source may speak for. Null for anyone.")


class SourceDocument(_Received, Base):
    __tablename__ = "source_document"
    __table_args__ = (child_of("cap_alert"), {"comment": "The bytes of each stored alert."})

    cap_alert_id: Mapped[int] = alert_key()
    sha256: Mapped[bytes] = column("Hash of the bytes, to know a repeat unparsed.", index=True)
    only_expires: Mapped[bool] = column(
        "Whether it revised an alert in nothing but <expires>.", server_default=false()
    )
    media_type: Mapped[str] = column("The form of the bytes.", server_default="application/cap+xml")


class ReplacedDocument(Base):
    __tablename__ = "replaced_document"
    __table_args__ = (child_of("cap_alert"), {"comment": "What a revision of an alert replaced."})

    cap_alert_id: Mapped[int] = alert_key()
    sha256: Mapped[bytes] = column("Hash of the bytes.", primary_key=True, index=True)
    source: Mapped[str] = column("The file or address that it came from.")
    source_name: Mapped[str | None] = column("The name of its source, if that has one.")
    received_at: Mapped[datetime] = column("When it arrived.")
    replaced_at: Mapped[datetime] = column("When it was replaced.", server_default=func.now())
    assumed_zone: Mapped[str] = column("The time zone taken for times with no offset.")
    senders: Mapped[list[str] | None] = column("Whom its source may speak for. Null for anyone.")
    content: Mapped[bytes | None] = column(
        "The bytes. Null for a revision that had changed nothing but <expires>.", deferred=True
    )


class UnstoredDocument(_Received, Base):
    __tablename__ = "unstored_document"
    __table_args__ = {"comment": "Input that was rejected or in conflict, kept once."}

    unstored_document_id: Mapped[int] = serial("The id that `capstore rejected` shows.")
    sha256: Mapped[bytes] = column("Hash of the bytes.", unique=True)
    outcome: Mapped[str] = column("rejected or conflict.")
    code: Mapped[str] = column("A stable code for the reason.")
    reason: Mapped[str] = column("The cause and the remedy.")
    cap_alert_id: Mapped[int | None] = column(
        "The stored alert that it conflicts with.",
        BigInteger,
        ForeignKey("cap.cap_alert.cap_alert_id", ondelete="SET NULL"),
        index=True,
    )
    required_signature: Mapped[str | None] = column("The verdict that its source requires, if any.")
    identifier: Mapped[str | None] = column("The identifier that it seems to have.")
    sent: Mapped[datetime | None] = column("When it seems to have been sent.")
    live_until: Mapped[datetime | None] = column("Until when it may be a live alert.")


class Finding(Base):
    __tablename__ = "finding"
    __table_args__ = (
        child_of("cap_alert"),
        {"comment": "Each fault of a stored alert, and each liberty taken in reading it."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    finding_id: Mapped[int] = position("finding")
    code: Mapped[str] = column("A stable name for the kind of fault.")
    level: Mapped[str] = column("error or warning.")
    path: Mapped[str] = column("The element, as in /alert/info[1]/expires.")
    line: Mapped[int | None] = column("The line in the source file.")
    message: Mapped[str] = column("What was found, and how to mend it.")
