"""Every convention. This table drives the rules, `capstore conventions` and the manual.

`kinds.py` explains the parts. A change here makes the next upgrade derive the stored alerts again.
"""

from capstore.cap.holes import HOLES
from capstore.cap.versions import BUDDHIST_YEARS
from capstore.conventions import places
from capstore.conventions.kinds import (
    Clock,
    Convention,
    Ends,
    Expiry,
    GeocodeRule,
    Never,
    ShapeRule,
)

_ENDING_TIME = "<time eventEndingTime>"
_CANADIAN_STATUS = (
    "coalesce(<text layer:EC-MSC-SMC:1.1:Alert_Location_Status>, "
    "<text layer:EC-MSC-SMC:1.0:Alert_Location_Status>, <text Alert_Location_Status>)"
)
_SLIGHT = "i.severity_code IN ('Minor', 'Unknown')"
_ENDER = "a.msg_type_code IN ('Update', 'Cancel')"


def _every(values: str, pattern: str) -> str:
    """There is a value, and each one starts with the pattern as a whole word."""
    return rf"{values} !~* '(?n)^(?!(?:{pattern})\M)'"


def _green(severities: str) -> list[Never]:
    return [
        Never(
            "all_clear",
            f"{severities} AND " + _every("<text awareness_level>", r"1|[0-9; ]*green"),
            "its awareness_level is green, which means no warning",
        ),
        Never(
            "all_clear",
            f"{severities} AND " + _every("<text AEMET-Meteoalerta nivel>", "verde"),
            "its level is verde, which means no warning",
        ),
    ]


def _vtec(needed: str, allowed: str) -> str:
    return (
        rf"<text VTEC> ~ '/[OTEX]\.(?:{needed})\.' "
        rf"AND <text VTEC> !~ '/[OTEX]\.(?!{allowed})[A-Z]{{3}}\.'"
    )


_MARKED = f"""ARRAY(
    SELECT geo_code_id FROM cap.geo_code
    WHERE left(upper(code_type), 100) = '{places.THREAT}'
      AND lower(code_value) IN ('ended', 'cancelled'))"""
# In these conditions, OFFSET 0 keeps a subquery apart, so that it runs through an index.
# The first test is made once for all areas, and spares most stores the second.
_AREA_ENDED = f"""cardinality({_MARKED}) > 0 AND EXISTS (
    SELECT FROM cap.area_geo_code l
    WHERE (l.cap_alert_id, l.info_id, l.area_id) = (r.cap_alert_id, r.info_id, r.area_id)
      AND l.geo_code_id = ANY ({_MARKED})
    OFFSET 0)"""
_OWN_IDENTIFIER = f"""
    SELECT coalesce(a.shared_key, a.message_key) WHERE {_ENDER} AND NOT EXISTS (
        SELECT FROM cap.reference r
        WHERE r.cap_alert_id = a.cap_alert_id AND NOT r.from_parameter
          AND (r.message_key, r.sent)
              IS DISTINCT FROM (coalesce(a.shared_key, a.message_key), a.sent)
        OFFSET 0)"""
# A word that the reference is already read as naming is left to it, as its time may be exact.
_GARBLED_WORDS = rf"""
    SELECT cap_internal.message_key(a.sender_identifier, word)
    FROM cap.reference r, regexp_split_to_table(r.reference_text, '[\s,;"]+') AS word
    WHERE {_ENDER} AND r.cap_alert_id = a.cap_alert_id AND NOT r.from_parameter
      AND CASE WHEN r.sent IS NULL
          THEN a.cap_version > '1.0' OR r.reference_text !~ '^[^,]+/[^,]+$'
          ELSE r.reference_text !~ '^[^\s,]+,[^\s,]+,[^\s,]+$' END
      AND word <> '' AND (r.sender_identifier, r.identifier) <> (a.sender_identifier, word)"""
# No identifier starts with a newline, so these keys can't be taken for a message's own.
_INCIDENT_AND_EVENT = """
    SELECT cap_internal.message_key(
        a.sender_identifier, chr(10) || n.incident_identifier || chr(10) || lower(i.event))
    FROM cap.incident n JOIN cap.alert_info i USING (cap_alert_id)
    WHERE n.cap_alert_id = a.cap_alert_id AND a.msg_type_code IN ('Alert', 'Update', 'Cancel')"""

CONVENTIONS = {
    convention.name: convention
    for convention in (
        Convention(
            "event-ending-time",
            True,
            "An info lasts until its eventEndingTime parameter, if that is later than its expires "
            "or it has none.",
            expiry=Expiry(
                f"{_ENDING_TIME} > coalesce(<expires>, <start>)", _ENDING_TIME, "eventEndingTime"
            ),
        ),
        Convention(
            "vtec",
            True,
            "An info whose VTEC actions are all CAN or UPG is a notice. With EXP, it ends at its "
            "eventEndingTime.",
            never=[
                Never(
                    "notice", _vtec("CAN|UPG", "CAN|UPG"), "its VTEC cancels or upgrades a warning"
                )
            ],
            expiry=Expiry(
                f"{_vtec('EXP', 'EXP|CAN|UPG')} AND {_ENDING_TIME} IS NOT NULL",
                _ENDING_TIME,
                "eventEndingTime, as its VTEC action is EXP",
            ),
        ),
        Convention(
            "early-ending",
            True,
            "An info whose VTEC event goes on ends at its eventEndingTime, even if that is before "
            "its expires.",
            expiry=Expiry(
                rf"<text VTEC> ~ '/[OTEX]\.(?:NEW|CON|EX[ABT]|COR)\.' "
                f"AND {_ENDING_TIME} > <start> AND {_ENDING_TIME} < <expires>",
                _ENDING_TIME,
                "eventEndingTime",
            ),
        ),
        Convention(
            "expired-references",
            True,
            "A message of any type supersedes the alerts in its expiredReferences parameter.",
            reference_ends="r.from_parameter",
        ),
        Convention(
            "no-warning",
            True,
            "A Minor or Unknown info at MeteoAlarm's or AEMET's green level is all_clear. One that "
            "Canada marks as ended or transitioned_out is a notice.",
            never=[
                Never(
                    "notice",
                    _every(_CANADIAN_STATUS, "ended|transitioned_out"),
                    "its Alert_Location_Status says that the warning has ended or changed",
                ),
                *_green(_SLIGHT),
            ],
        ),
        Convention(
            "same-identifier",
            True,
            "An Update or Cancel that names no other message ends its sender's earlier ones with "
            "its own identifier.",
            ends=Ends(_OWN_IDENTIFIER),
        ),
        Convention(
            "garbled-reference",
            True,
            "Any word of a malformed reference names the sender's earlier alerts that have it as "
            "their identifier.",
            ends=Ends(_GARBLED_WORDS),
        ),
        # cap_internal.batch_ending has this rule, as its lookups run from the target's side.
        Convention(
            "batch-reference",
            True,
            "A reference to no stored alert names those with its sender and time whose identifier "
            "is its own with .1, .2 and so on at the end.",
        ),
        Convention(
            "buddhist-year",
            True,
            "In a message dated 2500 to 2700, times in those years count as 543 years earlier.",
            clock=Clock(
                f"sent AT TIME ZONE utc_offset >= '{BUDDHIST_YEARS.start}-01-01' "
                f"AND sent AT TIME ZONE utc_offset < '{BUDDHIST_YEARS.stop}-01-01' "
                "AND t AT TIME ZONE utc_offset >= '2499-01-01'",
                "(t AT TIME ZONE utc_offset - interval '543 years') AT TIME ZONE utc_offset",
            ),
        ),
        Convention(
            "zones-before-counties",
            True,
            "If all of an area's UGC codes have boundaries, its SAME codes are not used. "
            "Fire-weather zones come from the scheme UGC-FIRE, or else the counties are used.",
            coding=GeocodeRule(places.zones_first, parameters=("VTEC",)),
        ),
        Convention(
            "emma-codes",
            True,
            "With no boundary of its own, a Czech CISORP code takes MeteoAlarm's region, and so "
            "does an EMMA code under another of its schemes, unless it could be a NUTS code.",
            coding=GeocodeRule(places.emma_codes),
        ),
        Convention(
            "parent-codes",
            True,
            "With no boundary of its own, a SAME code for part of a county, a state or the nation "
            "takes the counties. A short CAP-CP, NUTS2, Taiwanese or Chinese code takes those that "
            "start with it, and a long one of the last two takes its parent. "
            "--geocode with a county finds such SAME codes too.",
            coding=GeocodeRule(places.parents, also_matches=("SAME", places.same_relatives)),
        ),
        Convention(
            "threat-area",
            True,
            "Canada's issued and continued threat areas limit the other areas of their info. "
            "An ended or cancelled one is a notice.",
            never=[Never("notice", _AREA_ENDED, "the threat area is marked as ended or cancelled")],
            drawing=ShapeRule(places.cut_to_threat, (places.THREAT,)),
        ),
        Convention(
            "holes",
            True,
            "The rings in EXCLUDE_POLYGON and ALERTSWISS_EXCLUDE_POLYGON geocodes are cut out.",
            drawing=ShapeRule(places.cut_holes, HOLES),
        ),
        Convention(
            "same-incident",
            False,
            "A message ends its sender's earlier ones about the same incident and event.",
            ends=Ends(_INCIDENT_AND_EVENT, shared=True),
        ),
        Convention(
            "minor-unlikely",
            False,
            "An info that is both Minor and Unlikely is all_clear.",
            never=[
                Never(
                    "all_clear",
                    "i.severity_code = 'Minor' AND i.certainty_code = 'Unlikely'",
                    "it is Minor and Unlikely, which means no warning",
                )
            ],
            senders=["*@chmi.cz"],
        ),
        Convention(
            "green-any-severity",
            False,
            "An info at MeteoAlarm's or AEMET's green level is all_clear even if it is Moderate "
            "or worse.",
            never=_green(f"NOT {_SLIGHT}"),
        ),
        Convention(
            "ignore-expires",
            False,
            "expires is passed over, so the default lifetime applies.",
            expiry=Expiry("<expires> IS NOT NULL", "NULL", "the default lifetime"),
        ),
        Convention(
            "lon-lat",
            False,
            "Polygons, circles and event locations have the longitude first.",
            drawing=ShapeRule(places.swap_axes),
        ),
    )
}
