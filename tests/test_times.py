import io
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from importlib.resources import files
from zoneinfo import ZoneInfo

import pytest

import capstore
from capstore.common.times import zone_name, zone_named

HOUR = timedelta(hours=1)


class Summer(tzinfo):
    """Follows rules that no country has."""

    def utcoffset(self, when):
        return HOUR * (when.day % 2)


def nameless(name):
    return ZoneInfo.from_file(io.BytesIO((files("tzdata.zoneinfo") / name).read_bytes()))


@pytest.mark.parametrize(
    "zone",
    [
        UTC,
        timezone(2 * HOUR, "CEST"),
        timezone(HOUR, "CET"),
        timezone(-3.5 * HOUR, "Europe/Oslo"),
        timezone(20 * HOUR),
        ZoneInfo("America/St_Johns"),
        nameless("NZ"),
    ],
    ids=range(7),
)
def test_a_zones_name_gives_its_offsets_back(zone):
    back = zone_named(zone_name(zone))
    for month in 1, 7:
        assert back.utcoffset(datetime(2024, month, 9)) == zone.utcoffset(datetime(2024, month, 9))


def test_a_zone_with_no_name_anywhere_is_kept_as_its_present_offset():
    assert zone_name(Summer()) in ("UTC", "UTC+01:00")


@pytest.mark.parametrize(
    ("name", "hours"),
    [("CEST", 2), ("tzoffset(None, -18000)", -5), ("tzfile('/usr/share/zoneinfo/Asia/Tokyo')", 9)],
)
def test_names_that_an_earlier_release_stored(name, hours):
    assert zone_named(name).utcoffset(datetime(2024, 1, 9)) == hours * HOUR


def test_an_ambiguous_abbreviation_is_not_guessed():
    with pytest.raises(capstore.UsageError, match="'IST' stands for several offsets"):
        zone_named("IST")
