"""The boundaries of geocodes, their other names, and the files that they came from."""

from datetime import date, datetime
from uuid import UUID

from geoalchemy2 import WKBElement
from sqlalchemy.orm import Mapped

from capstore.models.base import Base, column, geometry, key

_FILE = "As in cap.boundary_file. Null if it was loaded by hand."


class Boundary(Base):
    __tablename__ = "boundary"
    __table_args__ = {"comment": "The outline of a geocode, fetched or loaded by hand."}

    scheme: Mapped[str] = key("The geocode's name, in upper case.")
    code: Mapped[str] = key("The geocode's value, in upper case.")
    digest: Mapped[UUID] = column("Hash of the outline.")
    geom: Mapped[WKBElement] = geometry("The outline.", "MULTIPOLYGON")
    valid_from: Mapped[date] = column(
        "The first day of its edition; the year 1 if it has none.",
        primary_key=True,
        server_default="0001-01-01",
    )
    name: Mapped[str | None] = column("What its file calls the place, if anything.")
    file: Mapped[str | None] = column(_FILE)


class SchemeAlias(Base):
    __tablename__ = "scheme_alias"
    __table_args__ = {"comment": "Another name that senders use for a geocode scheme."}

    alias: Mapped[str] = key("The other name, in upper case.")
    scheme: Mapped[str] = column("The scheme it stands for, in upper case.")


class CodeAlias(Base):
    __tablename__ = "code_alias"
    __table_args__ = {"comment": "The codes that a geocode with no boundary stands for."}

    alias_scheme: Mapped[str] = key("The name in alerts, in upper case.")
    alias_code: Mapped[str] = key("The value in alerts, in upper case.")
    scheme: Mapped[str] = key("The scheme of the boundary.")
    code: Mapped[str] = key("The code of the boundary.")
    file: Mapped[str | None] = column(_FILE)


class BoundaryFile(Base):
    __tablename__ = "boundary_file"
    __table_args__ = {"comment": "Each edition of a file of boundaries that was fetched."}

    file: Mapped[str] = key("Its set and part, such as us/counties.")
    valid_from: Mapped[date] = key("The date in its name, or else the day it came.")
    published_as: Mapped[str] = column("The name of the file.")
    digest: Mapped[UUID | None] = column("Hash of what it gave. Null once some is removed.")
    codes: Mapped[int] = column("How many codes it gave.")
    checked_at: Mapped[datetime] = column("When it was last downloaded whole.")
    is_applied: Mapped[bool] = column("Whether the stored alerts have been placed by it.")
