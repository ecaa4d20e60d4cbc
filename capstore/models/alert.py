"""The <alert> level of a message."""

from datetime import datetime
from typing import TYPE_CHECKING
from uuid import UUID

from sqlalchemy import BigInteger, Computed, ForeignKey, Index, UniqueConstraint, false, text
from sqlalchemy.orm import Mapped

from capstore.models.base import (
    Base,
    alert_key,
    as_written,
    child_of,
    children,
    code,
    column,
    parent,
    position,
    serial,
)

if TYPE_CHECKING:
    from capstore.models.documents import Finding
    from capstore.models.info import AlertInfo


class CapAlert(Base):
    __tablename__ = "cap_alert"
    __table_args__ = (
        UniqueConstraint("message_key", "sent"),
        # A hash index has no limit on the length of a value.
        Index(None, "identifier", postgresql_using="hash"),
        Index("ix_cap_alert_batch", text("cap_internal.batch_key(sender_identifier, identifier)")),
        Index(None, "shared_key", "sent", postgresql_where=text("shared_key IS NOT NULL")),
        # Every export counts the alerts that it leaves out for their scope.
        Index(None, "scope_code", postgresql_where=text("scope_code <> 'Public'")),
        {"comment": "One CAP message, identified by sender, identifier and sent."},
    )

    cap_alert_id: Mapped[int] = serial("The alert. Every child key starts with it.")
    identifier: Mapped[str] = column("<identifier>.")
    sender_identifier: Mapped[str] = column("<sender>.")
    password: Mapped[str | None] = column("<password> of CAP 1.0 and earlier. Never exported.")
    source_identifier: Mapped[str | None] = column("<source>.")
    sent: Mapped[datetime] = column("<sent>, in whole seconds.", index=True)
    sent_offset: Mapped[str] = column("The UTC offset of <sent>, such as +01:00.")
    status_code: Mapped[str] = code("<status>.", "cap_alert_status.status_code")
    scope_code: Mapped[str | None] = code(
        "<scope>. Null counts as Public.", "cap_alert_scope.scope_code"
    )
    restriction: Mapped[str | None] = column("<restriction>.")
    msg_type_code: Mapped[str] = code("<msgType>.", "cap_alert_message_type.message_type_code")
    note: Mapped[str | None] = column("<note>.")
    cap_version: Mapped[str] = column("0.9, 1.0, 1.1 or 1.2.")
    message_key: Mapped[UUID] = column("Hash of sender and identifier, which references look up.")
    as_written: Mapped[dict[str, str] | None] = as_written()
    variant: Mapped[int] = column(
        "Numbers different messages that share one identity. "
        "Above 0, it is hashed into message_key.",
        server_default="0",
    )
    shared_key: Mapped[UUID | None] = column("For a variant above 0: the key that references use.")

    infos: Mapped[list["AlertInfo"]] = children("AlertInfo.info_id")
    codes: Mapped[list["CapAlertCode"]] = children("CapAlertCode.code_id")
    addresses: Mapped[list["CapAddress"]] = children("CapAddress.cap_address_id")
    incidents: Mapped[list["Incident"]] = children("Incident.cap_alert_incident_id")
    references: Mapped[list["Reference"]] = children(
        "Reference.reference_id", foreign_keys="Reference.cap_alert_id"
    )
    findings: Mapped[list["Finding"]] = children("Finding.finding_id")


class CapAlertCode(Base):
    __tablename__ = "cap_alert_code"
    __table_args__ = (child_of("cap_alert"), {"comment": "Each <code> of an alert."})

    cap_alert_id: Mapped[int] = alert_key()
    code_id: Mapped[int] = position("code")
    code: Mapped[str] = column("<code>.")


class CapAddress(Base):
    __tablename__ = "cap_address"
    __table_args__ = (child_of("cap_alert"), {"comment": "Each recipient in <addresses>."})

    cap_alert_id: Mapped[int] = alert_key()
    cap_address_id: Mapped[int] = position("address")
    address_value: Mapped[str] = column("The address, without quotes.")


class Incident(Base):
    __tablename__ = "incident"
    __table_args__ = (
        child_of("cap_alert"),
        Index(None, "incident_identifier", postgresql_using="hash"),
        {"comment": "Each name in <incidents>."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    cap_alert_incident_id: Mapped[int] = position("incident")
    incident_identifier: Mapped[str] = column("The incident's name, without quotes.")


class Reference(Base):
    __tablename__ = "reference"
    __table_args__ = (
        child_of("cap_alert"),
        # Only these can be changed by an alert that arrives later.
        Index(
            "ix_reference_unsettled",
            "message_key",
            "referred_at",
            postgresql_where=text("NOT is_exact OR refer_to_cap_alert_id IS NULL"),
        ),
        {"comment": "Each message that an alert names, whether or not it is stored."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    reference_id: Mapped[int] = position("reference")
    refer_from_cap_alert_id: Mapped[int] = column(
        "Ham's name for cap_alert_id.", BigInteger, Computed("cap_alert_id", persisted=True)
    )
    refer_to_cap_alert_id: Mapped[int | None] = column(
        "The alert named; the latest if several are. Null while none is stored.",
        BigInteger,
        ForeignKey("cap.cap_alert.cap_alert_id", name="fk_reference_to", ondelete="SET NULL"),
        index=True,
    )
    is_exact: Mapped[bool] = column(
        "Whether an alert with this very sender, identifier and sent was found.",
        server_default=false(),
    )
    reference_text: Mapped[str] = column("The reference as written.")
    sender_identifier: Mapped[str] = column("The sender named.")
    identifier: Mapped[str] = column("The identifier named.")
    sent: Mapped[datetime | None] = column("The time named, if any.")
    message_key: Mapped[UUID] = column("Hash of the sender and identifier named.")
    referred_at: Mapped[datetime] = column("When the referring message was sent.")
    from_parameter: Mapped[bool] = column("Whether it came from an expiredReferences parameter.")

    target: Mapped[CapAlert | None] = parent(foreign_keys="Reference.refer_to_cap_alert_id")
