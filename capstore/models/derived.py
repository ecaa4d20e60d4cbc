"""When and where each alert applies, and the settings that this follows from."""

from datetime import datetime, timedelta
from uuid import UUID

from geoalchemy2 import WKBElement
from sqlalchemy import (
    BigInteger,
    CheckConstraint,
    Computed,
    ForeignKey,
    Identity,
    Index,
    false,
    text,
)
from sqlalchemy.dialects.postgresql import TSTZRANGE, Range
from sqlalchemy.orm import Mapped

from capstore.models.alert import CapAlert
from capstore.models.base import (
    Base,
    alert_key,
    child_of,
    column,
    geometry,
    key,
    parent,
    position,
    serial,
)


class Footprint(Base):
    __tablename__ = "footprint"
    __table_args__ = (
        Index(None, "geom", postgresql_using="gist"),
        Index(None, "points", postgresql_using="gist"),
        {"comment": "Each distinct geometry of an area, valid and split at the antimeridian."},
    )

    footprint_id: Mapped[int] = serial("The footprint.")
    digest: Mapped[UUID] = column("Hash of what it was made from.", unique=True)
    geom: Mapped[WKBElement | None] = geometry("The surface, if any.", "MULTIPOLYGON")
    points: Mapped[WKBElement | None] = geometry("Circles of radius 0, if any.", "MULTIPOINT")
    bbox: Mapped[WKBElement] = geometry(
        "The box around both.",
        "GEOMETRY",
        Computed("ST_Envelope(ST_Collect(geom, points))", persisted=True),
    )


class Feature(Base):
    __tablename__ = "feature"
    __table_args__ = (
        child_of("cap_alert"),
        child_of("alert_info"),
        child_of("area"),
        # Time first: a place is warned again and again, so a box alone selects ever more rows.
        Index("ix_feature_period_bbox", "period", "bbox", postgresql_using="gist"),
        # `geocodes` looks at what conventions placed.
        Index(None, "cap_alert_id", postgresql_where=text("place_conventions IS NOT NULL")),
        Index("ix_feature_partly_placed", "cap_alert_id", postgresql_where=text("partly_placed")),
        Index(None, "hazards", postgresql_using="gin"),
        Index(
            None, "pending", postgresql_using="gist", postgresql_where=text("pending IS NOT NULL")
        ),
        {"comment": "Derived: the period and place of each alert, info and area."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    feature_id: Mapped[int] = column(
        "The id of the layer views.", BigInteger, Identity(), primary_key=True, index=True
    )
    info_id: Mapped[int | None] = column("Null for an alert with no info.")
    area_id: Mapped[int | None] = column("Null for an info with no area.")
    starts_at: Mapped[datetime] = column("The later of sent and effective.")
    ends_at: Mapped[datetime] = column("The earliest of expiry, Update, Cancel and withdrawal.")
    end_state: Mapped[str] = column(
        "From ends_at on: expired, superseded, cancelled, withdrawn, all_clear or notice."
    )
    period: Mapped[Range[datetime]] = column(
        "When it is in force. Empty if it never is.",
        TSTZRANGE,
        Computed("tstzrange(starts_at, GREATEST(starts_at, ends_at))", persisted=True),
    )
    footprint_id: Mapped[int | None] = column(
        "Null if unplaced.", BigInteger, ForeignKey("cap.footprint.footprint_id"), index=True
    )
    placed_by: Mapped[str | None] = column("shapes, geocodes or link. Null if unplaced.")
    bbox: Mapped[WKBElement | None] = geometry("The footprint's box, for the index.", "GEOMETRY")
    period_conventions: Mapped[list[str] | None] = column("Those that changed the period, if any.")
    place_conventions: Mapped[list[str] | None] = column("Those that changed the place, if any.")
    place_reason: Mapped[str | None] = column("How it was placed, unless simply by its shapes.")
    redrawn: Mapped[bool] = column(
        "Whether conventions made the footprint differ from the shapes and their holes.",
        server_default=false(),
    )
    hazards: Mapped[list[str]] = column(
        "Those of its info, the main one first, or else unknown.", server_default="{unknown}"
    )
    level: Mapped[str] = column(
        "The issuer's colour, or else that of the severity.", server_default="grey"
    )
    pending: Mapped[Range[datetime] | None] = column(
        "When it is sent but not yet in force. Null if it never is.", TSTZRANGE
    )
    hazard_conventions: Mapped[list[str] | None] = column(
        "Your own that gave the hazards or the level, if any."
    )
    partly_placed: Mapped[bool] = column(
        "Whether some of its geocodes lack a boundary, and no other scheme makes up for that.",
        server_default=false(),
    )

    alert: Mapped[CapAlert] = parent()
    footprint: Mapped[Footprint | None] = parent()


class EventLocation(Base):
    __tablename__ = "event_location"
    __table_args__ = (
        child_of("alert_info_parameter"),
        Index(None, "geom", postgresql_using="gist"),
        {"comment": "Derived: each CAPAN event location. It is no part of the alert area."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    info_id: Mapped[int] = position("info")
    parameter_id: Mapped[int] = position("parameter")
    event_location_id: Mapped[int] = column(
        "The id of the event views.", BigInteger, Identity(), unique=True
    )
    kind: Mapped[str] = column("point, line, polygon or circle.")
    geom: Mapped[WKBElement] = geometry("A multipoint, multiline or multipolygon.", "GEOMETRY")


class Lifetime(Base):
    __tablename__ = "lifetime"
    __table_args__ = (
        CheckConstraint("lifetime > '0'::interval", name="ck_lifetime_positive"),
        {"comment": "How long an info with no <expires> lasts. With no row here, 7 days."},
    )

    sender_identifier: Mapped[str] = key("The sender, or an empty string for all others.")
    lifetime: Mapped[timedelta] = column("Counted from the info's start.")


class PrunedReference(Base):
    __tablename__ = "pruned_reference"
    __table_args__ = {"comment": "What a pruned Update or Cancel ended, so that it stays ended."}

    pruned_reference_id: Mapped[int] = serial("The row.")
    message_key: Mapped[UUID] = column("Hash of the sender and identifier named.", index=True)
    sent: Mapped[datetime | None] = column("The time named, if any.")
    is_exact: Mapped[bool] = column("Whether the very alert named had been found.")
    referred_at: Mapped[datetime] = column("When the pruned message was sent.")
    msg_type_code: Mapped[str] = column("Update or Cancel.")
    status_code: Mapped[str] = column("The pruned message's status.")


class ImpliedReference(Base):
    __tablename__ = "implied_reference"
    __table_args__ = (
        child_of("cap_alert"),
        Index(None, "message_key", "referred_at"),
        {"comment": "Derived: what a convention has a message end, beyond its references."},
    )

    cap_alert_id: Mapped[int] = alert_key()
    convention: Mapped[str] = key("The convention.")
    message_key: Mapped[UUID] = key("It ends the earlier messages that have this key.")
    referred_at: Mapped[datetime] = column("When the message was sent.")
    is_shared: Mapped[bool] = column("Whether the message has this key itself.")


class ConventionSetting(Base):
    __tablename__ = "convention_setting"
    __table_args__ = {"comment": "Each departure from a convention's default."}

    name: Mapped[str] = key("The convention.")
    sender_pattern: Mapped[str] = key("The senders, with * for any text. * alone is the store.")
    is_on: Mapped[bool] = column("Whether it applies to them.")


class ConventionRow(Base):
    __tablename__ = "convention"
    __table_args__ = {"comment": "Your own conventions. The stored alerts follow any change."}

    name: Mapped[str] = key("Lower-case letters, digits and hyphens.")
    sender_pattern: Mapped[str] = column("The senders, with * for any text.", server_default="*")
    subject: Mapped[str] = column(
        "What it looks at: parameter, event-code or event.", server_default="event"
    )
    value_name: Mapped[str | None] = column("The name of the parameter or event code.")
    pattern: Mapped[str] = column(
        "The value that it looks for, with * for any text.", server_default="*"
    )
    state: Mapped[str | None] = column("all_clear or notice, if such an info is never in force.")
    hazards: Mapped[list[str] | None] = column("The hazards of such an info, the main one first.")
    level: Mapped[str | None] = column("The level of such an info.")
    ends_at: Mapped[str | None] = column("The parameter whose time stands for <expires>.")
    run_file: Mapped[str | None] = column("The file of `capstore run` that it came from, if any.")
