"""CAP's code lists, and the event codes and geocodes that alerts share."""

from uuid import UUID

from sqlalchemy import Index, text
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, column, key, serial

_VALUE = "The value as CAP spells it."
_MEANING = "What the value means."


class CapAlertStatus(Base):
    __tablename__ = "cap_alert_status"
    __table_args__ = {"comment": "The values of <status>."}

    status_code: Mapped[str] = key(_VALUE)
    status_description: Mapped[str | None] = column(_MEANING)


class CapAlertScope(Base):
    __tablename__ = "cap_alert_scope"
    __table_args__ = {"comment": "The values of <scope>."}

    scope_code: Mapped[str] = key(_VALUE)
    scope_description: Mapped[str | None] = column(_MEANING)


class CapAlertMessageType(Base):
    __tablename__ = "cap_alert_message_type"
    __table_args__ = {"comment": "The values of <msgType>."}

    message_type_code: Mapped[str] = key(_VALUE)
    message_type_description: Mapped[str | None] = column(_MEANING)


class AlertCategory(Base):
    __tablename__ = "alert_category"
    __table_args__ = {"comment": "The values of <category>."}

    category_code: Mapped[str] = key(_VALUE)
    description: Mapped[str | None] = column(_MEANING)


class AlertResponseType(Base):
    __tablename__ = "alert_response_type"
    __table_args__ = {"comment": "The values of <responseType>."}

    response_type_code: Mapped[str] = key(_VALUE)
    response_type_description: Mapped[str | None] = column(_MEANING)


class AlertInfoUrgency(Base):
    __tablename__ = "alert_info_urgency"
    __table_args__ = {"comment": "The values of <urgency>."}

    urgency_code: Mapped[str] = key(_VALUE)
    urgency_description: Mapped[str | None] = column(_MEANING)


class AlertInfoSeverity(Base):
    __tablename__ = "alert_info_severity"
    __table_args__ = {"comment": "The values of <severity>."}

    severity_code: Mapped[str] = key(_VALUE)
    severity_description: Mapped[str | None] = column(_MEANING)


class AlertInfoCertainty(Base):
    __tablename__ = "alert_info_certainty"
    __table_args__ = {"comment": "The values of <certainty>."}

    certainty_code: Mapped[str] = key(_VALUE)
    certainty_description: Mapped[str | None] = column(_MEANING)


class _SharedCode:
    code_type: Mapped[str] = column("<valueName>, or what precedes = in CAP 1.0.")
    code_value: Mapped[str] = column("<value>, or what follows = in CAP 1.0.")
    code_description: Mapped[str | None] = column("Not in CAP: free for your own notes.")
    digest: Mapped[UUID] = column(
        "Hash of type and value, which can be too long to index themselves.", unique=True
    )


class EventCode(_SharedCode, Base):
    __tablename__ = "event_code"
    __table_args__ = {"comment": "Each distinct <eventCode>."}

    event_code_id: Mapped[int] = serial("The event code.")


class GeoCode(_SharedCode, Base):
    __tablename__ = "geo_code"
    __table_args__ = (
        Index("ix_geo_code_name", text('"left"(upper(code_type), 100)')),
        {"comment": "Each distinct <geocode>."},
    )

    geo_code_id: Mapped[int] = serial("The geocode.")
