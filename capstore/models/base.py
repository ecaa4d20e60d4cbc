"""The declarative base, and the columns and keys that many tables share."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from geoalchemy2 import Geometry
from sqlalchemy import (
    BigInteger,
    DateTime,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Interval,
    MetaData,
    Numeric,
    Text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import DeclarativeBase, MappedColumn, mapped_column, relationship

_KEYS = {
    "cap_alert": ["cap_alert_id"],
    "alert_info": ["cap_alert_id", "info_id"],
    "area": ["cap_alert_id", "info_id", "area_id"],
    "alert_info_parameter": ["cap_alert_id", "info_id", "parameter_id"],
}


class Base(DeclarativeBase):
    metadata = MetaData(
        schema="cap",
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(referred_table_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        },
    )
    type_annotation_map = {
        str: Text,
        datetime: DateTime(timezone=True),
        timedelta: Interval,
        Decimal: Numeric,
        dict[str, str]: JSONB,
        dict[str, Any]: JSONB,
        list[Any]: JSONB,
        list[str]: ARRAY(Text),
    }


def column(comment: str, *args: Any, **options: Any) -> MappedColumn[Any]:
    return mapped_column(*args, comment=comment, **options)


def key(comment: str, *args: Any) -> MappedColumn[Any]:
    return column(comment, *args, primary_key=True, autoincrement=False)


def serial(comment: str) -> MappedColumn[Any]:
    return column(comment, BigInteger, Identity(), primary_key=True)


def alert_key() -> MappedColumn[Any]:
    return key("The alert.", BigInteger)


def position(what: str) -> MappedColumn[Any]:
    return key(f"Position of the {what}, from 1.")


def code(comment: str, target: str, **options: Any) -> MappedColumn[Any]:
    return column(comment, ForeignKey(f"cap.{target}"), **options)


def geometry(comment: str, kind: str, *args: Any) -> MappedColumn[Any]:
    return column(comment, Geometry(kind, srid=4326, spatial_index=False), *args)


def as_written() -> MappedColumn[Any]:
    return column(
        "Unusual spellings by element name. Each is exported while it still matches its column."
    )


def child_of(parent: str) -> ForeignKeyConstraint:
    names = _KEYS[parent]
    return ForeignKeyConstraint(
        names, [f"cap.{parent}.{name}" for name in names], ondelete="CASCADE"
    )


def children(order_by: str, **options: Any) -> Any:
    """Rows are written by ingest alone, so relationships only read."""
    return relationship(order_by=order_by, viewonly=True, **options)


def parent(**options: Any) -> Any:
    return relationship(viewonly=True, **options)
