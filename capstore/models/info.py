"""The <info> level of a message."""

from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING

from sqlalchemy import BigInteger, ForeignKey, Index, text
from sqlalchemy.orm import Mapped

from capstore.models.alert import CapAlert
from capstore.models.base import (
    Base,
    alert_key,
    as_written,
    child_of,
    children,
    code,
    column,
    key,
    parent,
    position,
)
from capstore.models.codes import EventCode

if TYPE_CHECKING:
    from capstore.models.area import Area

SEPARATOR = "What joined name and value in CAP 1.0, if it was not a bare =."


class AlertInfo(Base):
    __tablename__ = "alert_info"
    __table_args__ = (
        child_of("cap_alert"),
        Index(
            "ix_alert_info_words",
            text("cap_internal.words(event, headline, description, instruction)"),
            postgresql_using="gin",
        ),
        # The most severe few are found without reading the rest.
        Index(None, "severity_code"),
        {"comment": "Each <info> of an alert."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    language: Mapped[str | None] = column("<language>. Null means en-US.")
    event: Mapped[str] = column("<event>.")
    urgency_code: Mapped[str] = code("<urgency>.", "alert_info_urgency.urgency_code")
    severity_code: Mapped[str] = code("<severity>.", "alert_info_severity.severity_code")
    certainty_code: Mapped[str] = code("<certainty>.", "alert_info_certainty.certainty_code")
    audience: Mapped[str | None] = column("<audience>.")
    effective: Mapped[datetime | None] = column("<effective>.")
    effective_offset: Mapped[str | None] = column("The UTC offset of <effective>.")
    onset: Mapped[datetime | None] = column("<onset>.")
    onset_offset: Mapped[str | None] = column("The UTC offset of <onset>.")
    expires: Mapped[datetime | None] = column("<expires>. For the real end, see feature.ends_at.")
    expires_offset: Mapped[str | None] = column("The UTC offset of <expires>.")
    sender_name: Mapped[str | None] = column("<senderName>.")
    headline: Mapped[str | None] = column("<headline>.")
    description: Mapped[str | None] = column("<description>.")
    instruction: Mapped[str | None] = column("<instruction>.")
    web: Mapped[str | None] = column("<web>.")
    contact: Mapped[str | None] = column("<contact>.")
    as_written: Mapped[dict[str, str] | None] = as_written()

    alert: Mapped[CapAlert] = parent()
    categories: Mapped[list["AlertInfoCategory"]] = children("AlertInfoCategory.position")
    response_types: Mapped[list["AlertInfoResponseType"]] = children(
        "AlertInfoResponseType.position"
    )
    event_codes: Mapped[list[EventCode]] = children(
        "AlertInfoEventCode.position", secondary="cap.alert_info_event_code"
    )
    parameters: Mapped[list["AlertInfoParameter"]] = children("AlertInfoParameter.parameter_id")
    resources: Mapped[list["Resource"]] = children("Resource.resource_id")
    areas: Mapped[list["Area"]] = children("Area.area_id")


class AlertInfoCategory(Base):
    __tablename__ = "alert_info_category"
    __table_args__ = (child_of("alert_info"), {"comment": "Each <category> of an info."})

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    category_code: Mapped[str] = key("<category>.", ForeignKey("cap.alert_category.category_code"))
    position: Mapped[int] = position("category")


class AlertInfoResponseType(Base):
    __tablename__ = "alert_info_response_type"
    __table_args__ = (child_of("alert_info"), {"comment": "Each <responseType> of an info."})

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    response_type_code: Mapped[str] = key(
        "<responseType>.", ForeignKey("cap.alert_response_type.response_type_code")
    )
    position: Mapped[int] = position("response type")


class AlertInfoEventCode(Base):
    __tablename__ = "alert_info_event_code"
    __table_args__ = (
        child_of("alert_info"),
        Index(None, "event_code_id"),
        {"comment": "Each <eventCode> of an info."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    event_code_id: Mapped[int] = key(
        "The event code.", BigInteger, ForeignKey("cap.event_code.event_code_id")
    )
    position: Mapped[int] = position("event code")
    separator: Mapped[str | None] = column(SEPARATOR)


class AlertInfoParameter(Base):
    __tablename__ = "alert_info_parameter"
    __table_args__ = (child_of("alert_info"), {"comment": "Each <parameter> of an info."})

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    parameter_id: Mapped[int] = position("parameter")
    label: Mapped[str] = column("<valueName>.")
    value: Mapped[str] = column("<value>.")
    separator: Mapped[str | None] = column(SEPARATOR)


class Resource(Base):
    __tablename__ = "resource"
    __table_args__ = (
        child_of("alert_info"),
        {"comment": "Each <resource> of an info, or <image> or <audio> in CAP 0.9."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    resource_id: Mapped[int] = position("resource")
    resource_desc: Mapped[str] = column("<resourceDesc>; image or audio for CAP 0.9.")
    mime_type: Mapped[str | None] = column("<mimeType>.")
    size: Mapped[Decimal | None] = column("<size> in bytes.")
    uri: Mapped[str | None] = column("<uri>.")
    deref_uri: Mapped[str | None] = column("<derefUri>: the content in base64.")
    digest: Mapped[str | None] = column("<digest>.")
    as_written: Mapped[dict[str, str] | None] = as_written()
