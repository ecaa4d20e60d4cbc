"""The verdicts on signatures, and whose signatures are trusted."""

from uuid import UUID

from sqlalchemy import ForeignKey, LargeBinary, UniqueConstraint
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, alert_key, child_of, column, key, serial


class Signer(Base):
    __tablename__ = "signer"
    __table_args__ = {"comment": "Internal: each distinct set of keys that has signed an alert."}

    signer_digest: Mapped[UUID] = key("Hash of the rest.")
    keys: Mapped[list[bytes]] = column("Certificates or bare keys, as DER.", ARRAY(LargeBinary))
    intermediates: Mapped[list[bytes]] = column("Certificates that came too.", ARRAY(LargeBinary))


class AlertSignature(Base):
    __tablename__ = "signature"
    __table_args__ = (child_of("cap_alert"), {"comment": "Derived: each alert that is signed."})

    cap_alert_id: Mapped[int] = alert_key()
    verdict: Mapped[str] = column("broken, intact, trusted or unchecked.", index=True)
    detail: Mapped[str] = column("The signer, the certificate's dates, and any weakness.")
    signer_digest: Mapped[UUID | None] = column(
        "Who signed, if it is intact.", ForeignKey("cap.signer.signer_digest")
    )


class Trust(Base):
    __tablename__ = "trust"
    __table_args__ = (
        UniqueConstraint("fingerprint", "sender_pattern"),
        {"comment": "Each trusted certificate or key. Change it with `capstore trust`."},
    )

    trust_id: Mapped[int] = serial("The id that `capstore trust` shows.")
    sender_pattern: Mapped[str] = column("The senders that it may sign for, with * for any text.")
    fingerprint: Mapped[str] = column("The SHA-256 of der.")
    subject: Mapped[str | None] = column("Null for a bare key.")
    der: Mapped[bytes] = column("The certificate or key.")
