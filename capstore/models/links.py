"""What comes by MQTT, and shapes behind links. These tables are not part of the public API."""

from datetime import datetime

from sqlalchemy import BigInteger, Index, func, text
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, alert_key, child_of, column, key


class Subscription(Base):
    __tablename__ = "subscription"
    __table_args__ = {"comment": "Internal: each session with an MQTT broker."}

    source_key: Mapped[str] = key("Hash of the broker's address and user.")
    source_name: Mapped[str] = column("The name of its source.")
    token: Mapped[str] = column("The random part of the client id.")
    topics: Mapped[list[str]] = column("The topics that the broker last accepted.")
    session_lost_at: Mapped[datetime | None] = column("When the broker last lacked the session.")


class NotificationDocument(Base):
    __tablename__ = "notification_document"
    __table_args__ = (
        Index(None, "version_key"),
        {"comment": "Internal: each copy of a WIS2 notification whose alert is not yet stored."},
    )

    source_key: Mapped[str] = key("The subscription.")
    sha256: Mapped[bytes] = key("Hash of the bytes.")
    version_key: Mapped[str] = column("Hash of what all copies of the notification share.")
    topic: Mapped[str] = column("The topic that it came on.")
    host: Mapped[str | None] = column("The server of its link. Null if it needs none.")
    content: Mapped[bytes] = column("The bytes as received.", deferred=True)
    received_at: Mapped[datetime] = column("When it arrived.", server_default=func.now())
    not_before: Mapped[datetime] = column("When it is next tried.", server_default=func.now())
    failures: Mapped[int] = column("How often it has failed.", server_default="0")


class StoredNotification(Base):
    __tablename__ = "notification"
    __table_args__ = (
        Index(None, "data_key"),
        Index(None, "alert_ids", postgresql_using="gin"),
        {"comment": "Internal: each recent WIS2 notification that has been dealt with."},
    )

    source_key: Mapped[str] = key("The subscription.")
    version_key: Mapped[str] = key("Hash of what all its copies share.")
    data_key: Mapped[str] = column("Hash of its centre and data_id.")
    pubtime: Mapped[datetime] = column("When it was published.")
    is_deletion: Mapped[bool] = column("Whether it says that the data was deleted.")
    alert_ids: Mapped[list[int]] = column("The alerts that it gave.", ARRAY(BigInteger))
    done_at: Mapped[datetime] = column("When it was dealt with.", server_default=func.now())


class Retraction(Base):
    __tablename__ = "retraction"
    __table_args__ = (
        child_of("cap_alert"),
        {"comment": "Internal: each alert that its publisher has deleted from WIS2."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    source_name: Mapped[str] = column("The source that said so.")
    retracted_at: Mapped[datetime] = column("When it was deleted.")


class ShapeDocument(Base):
    __tablename__ = "shape_document"
    __table_args__ = (
        child_of("cap_alert"),
        Index(None, "not_before", postgresql_where=text("not_before IS NOT NULL")),
        {"comment": "Internal: each shape that an alert has behind a link."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    link_key: Mapped[str] = key("Hash of the link, or of the geocodes and part that it draws.")
    url: Mapped[str] = column("Where it is.")
    geo_code_ids: Mapped[list[int] | None] = column(
        "The geocodes of the area that it is a part of. Null if a parameter names it.",
        ARRAY(BigInteger),
    )
    area_key: Mapped[str | None] = column("That area's info_id.area_id, if it has no geocode.")
    content: Mapped[bytes | None] = column("The bytes. Null until it is fetched.", deferred=True)
    noted_at: Mapped[datetime] = column("When the link arrived.", server_default=func.now())
    not_before: Mapped[datetime | None] = column(
        "When it is next tried. Null once it is fetched or given up.", server_default=func.now()
    )
    failures: Mapped[int] = column("How often in a row it has failed.", server_default="0")
