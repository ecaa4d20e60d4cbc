"""Hazards and levels from codes, words and translations. The alerts are made up."""

import re

import psycopg
import pytest

import capstore
from capstore.common.hazards import HAZARDS
from capstore.conventions import built_in
from tests.support.alerts import SQUARE, alert, area, info
from tests.support.checks import column, derived, one, sql
from tests.support.places import CORPUS

ELSEWHERE = "1,1 1,2 2,2 1,1"
ANSWERS = """
SELECT identifier, string_agg(array_to_string(hazards, ' '), ', ' ORDER BY info_id),
    string_agg(level, ', ' ORDER BY info_id)
FROM cap.feature JOIN cap.cap_alert USING (cap_alert_id) GROUP BY identifier
"""


def said(event, language=None, **values):
    return info(event=event, language=language, **values)


def coded(name, value, event="Notice"):
    return info(event=event, eventCode=(name, value))


def given(name, value, event="Notice"):
    return info(event=event, parameter=(name, value))


def answers(store, cases, sender="made-up@example.org"):
    """The hazards and levels of each case's infos, from one batch."""
    store.ingest(*(alert(str(n), *case, sender=sender) for n, case in enumerate(cases)))
    rows = {int(row[0]): row[1:] for row in sql(store, ANSWERS)}
    return [rows[number] for number in range(len(cases))]


WORDS = [
    ("Wind Chill Advisory", None, "cold"),
    ("Storm Surge Warning", None, "coastal"),
    ("Freezing rain", None, "snow-ice"),
    ("Rain, then freezing rain", None, "rain snow-ice"),
    ("Heavy rain and strong winds", None, "rain wind"),
    ("Strong winds/heavyRain", None, "wind rain"),
    ("Hurricane Force Wind Warning", None, "wind"),
    ("Gale warning", None, "wind marine"),
    ("Fire Weather Watch", None, "fire"),
    ("Red Flag Warning", None, "fire"),
    ("Wildfire smoke", None, "air-quality"),
    ("AMBER Alert", None, "missing-person"),
    ("Heat amber alert", None, "heat"),
    ("Rainstorm blue alert", None, "rain"),
    ("Tsunami test", None, "tsunami"),
    ("Required Weekly Test", None, "other"),
    ("Train delay, police notice, window service", None, "unknown"),
    ("Fire Department open day at Thunder Bay", None, "unknown"),
    ("This is a brand of gel", None, "unknown"),
    ("Storm", None, "unknown"),
    ("Storm", "nb-NO", "wind"),
    ("Is", "no", "snow-ice"),
    ("Gel", "fr-CA", "cold"),
    ("Hochwasserinformation", None, "flood"),
    ("SCHWERE STURMBÖEN", "de", "wind"),
    ("Sturmflutwarnung", "de", "coastal"),
    ("Schneesturm", "de", "snow-ice"),
    ("GROSSBRAND in Brandenburg", "de", "fire"),
    ("Regensburg", "de", "unknown"),
    ("Vagues-submersion", "fr", "coastal"),
    ("Tempête de sable", "fr", "dust"),
    ("Qualité de l’air", "fr", "air-quality"),
    ("Tormenta tropical", "es", "tropical-cyclone"),
    ("INUNDACION", "es", "flood"),
    ("Se\u0301isme", "fr", "earthquake"),
    ("Chuvas Intensas", "pt-BR", "rain"),
    ("ΚΑΤΑΙΓΙΔΕΣ", "el", "thunderstorm"),
    ("СИЛЬНЫЙ ВЕТЕР, ГОЛОЛЁД", "ru", "wind snow-ice"),
    ("Burze z gradem", "pl", "thunderstorm"),
    ("ÇIĞ", "tr", "avalanche"),
    ("Metsäpalovaroitus", "fi", "fire"),
    ("暴雨橙色预警", "zh-CN", "rain"),
    ("霾", "zh", "air-quality"),
    ("暴風雪警報", "ja", "snow-ice wind"),
    ("지진해일 경보", "ko", "tsunami"),
    ("Cảnh báo", "vi", "unknown"),
    ("Cảnh báo BÃO", "vi", "tropical-cyclone"),
    ("เตือนน้ำท่วม", "th", "flood"),
    ("Susza hydrologiczna", "pl", "drought"),
    ("Hydrological drought", None, "drought"),
    ("Rainfall deficit", None, "drought"),
    ("Non-thunderstorm wind", None, "wind"),
    ("Strong winds without rain", None, "wind"),
    ("Rocket and missile fire", None, "security"),
    ("Snow Creek Fire", None, "fire"),
    ("Coups de feu", "fr", "security"),
    ("Lluvia de ceniza", "es", "volcano"),
    ("Rayos UV", "es", "health"),
    ("Tormentas tropicales", "es", "tropical-cyclone"),
    ("Trovoada seca", "pt", "thunderstorm"),
    ("Aussichtsturm", "de", "unknown"),
    ("Wintersturm", "de", "wind"),
    ("Mist", "nl", "fog"),
    ("Mist", "de", "unknown"),
    ("Vedro", "hr", "unknown"),
    ("", None, "unknown"),
    ("%_\\", None, "unknown"),
]
CODES = [
    (coded("OET:v1.2", "OET-218"), "wind"),
    (coded("OET:v1.2", "OET-218", "Flood"), "wind"),
    (coded("OET:v1.2", "OET-194", "Hujan Lebat dan Petir"), "thunderstorm rain"),
    (coded("OET:v1.2", "OET-000", "Flood"), "flood"),
    (coded("OET:v1.2", "OET-000"), "other"),
    (coded("OET:v1.0", "OET-218"), "unknown"),
    (coded("same", "tor"), "tornado"),
    (coded("SAME", "CEM"), "unknown"),
    (coded("Other list", "TOR"), "unknown"),
    (coded("II", "22"), "unknown"),
    (coded("profile:CAP-CP:Event:0.4", "galeWind"), "wind marine"),
    (coded("profile:DE-BBK-EVENTCODE:01.00R", "BBK-EVC-038"), "flood"),
    (coded("AEMET-Meteoalerta fenomeno", "AT;Temperaturas máximas"), "heat"),
    (coded("SIVS", "XII.1"), "flood"),
    (given("awareness_type", "1; Wind"), "wind"),
    (given("awareness_type", "1; Wind", "Small Craft"), "wind marine"),
    (given("awareness_type", "10; Rain"), "rain"),
    (given("awareness_type", "7; coastalevent", "Gale warning"), "coastal wind marine"),
    (given("VTEC", "/O.NEW.KXXX.GL.W.0001.220219T1200Z-220220T1200Z/"), "wind marine"),
    # In the second string, SM is snowmelt and not smoke.
    (given("VTEC", "/O.NEW.KXXX.FL.W.0001.220219T1200Z/ /XXXA1.1.SM.220219T1200Z.NO/"), "flood"),
    (info(eventCode=[("SAME", "WSW"), ("profile:CAP-CP:Event:0.4", "windchill")]), "cold"),
    (info(event="Notice", description="Flood", headline="Flood"), "unknown"),
]
LEVELS = [
    (info(severity="Extreme"), "red"),
    (info(severity="Severe"), "orange"),
    (info(severity="Moderate"), "yellow"),
    (info(severity="Minor"), "blue"),
    (info(severity="Unknown"), "grey"),
    (given("awareness_level", "2; yellow; Moderate", "Red warning"), "yellow"),
    (given("awareness_level", "1; Green; Minor"), "green"),
    (given("awareness_level", "4"), "red"),
    (given("AEMET-Meteoalerta nivel", "rojo"), "red"),
    (given("layer:EC-MSC-SMC:1.1:Colour", "jaune"), "yellow"),
    (given("alert_color", "紅色"), "red"),
    (given("AlertLevel", "Advice"), "yellow"),
    (info(severity="Minor", parameter=("AlertLevel", "Watch and Act")), "orange"),
    (info(severity="Minor", parameter=("WarningLevel", "Bushfire Emergency Warning")), "red"),
    (given("AlertLevel", "Not Applicable"), "orange"),
    (coded("AREA_COLOR", "136 14 79"), "violet"),
    (info(parameter=[("ColourCode", "Yellow"), ("ColourCode", "Red")]), "red"),
    (said("Vigilance jaune orages", "fr"), "yellow"),
    (said("暴雨蓝色预警"), "blue"),
    (said("Red Flag Warning"), "orange"),
    (said("Avería de la red", "es"), "orange"),
    (said("Amber Alert", severity="Extreme"), "red"),
    (said("Yellow fever"), "orange"),
    (said("Green Lake fire"), "orange"),
    (said("Flooding in Amarillo and Baton Rouge"), "orange"),
    (said("Aviso de nivel amarillo"), "yellow"),
]
TRANSLATIONS = [
    ([said("Flood"), said("Xyz", "cy")], "flood, flood"),
    ([said("Xyz", "cy"), said("Rain"), said("Pluie et vents", "fr")], ", ".join(["rain wind"] * 3)),
    (
        [said("Wind"), said("Flood"), said("X", "cy"), said("Y", "cy")],
        "wind, flood, wind, flood",
    ),
    (
        [said("Wind"), said("Flood", severity="Minor"), said("Y", "cy", severity="Minor")],
        "wind, flood, flood",
    ),
    ([said("Wind"), said("Xyz")], "wind, unknown"),
    ([said("Wind"), said("Flood"), said("Xyz", "cy")], "wind, flood, unknown"),
    ([said("Wind"), said("Incendie", "fr")], "wind, fire"),
    ([said("Wind"), said("Xyz", "cy", area=area(polygon=ELSEWHERE))], "wind, unknown"),
    ([said("Wind"), said("Xyz", "cy", area=None)], "wind, wind"),
]


def test_words(store):
    found = answers(store, [[said(event, language)] for event, language, _ in WORDS])
    assert [(*case[:2], answer[0]) for case, answer in zip(WORDS, found, strict=True)] == WORDS


@pytest.mark.parametrize(("cases", "part"), [(CODES, 0), (LEVELS, 1)])
def test_codes_and_levels(store, cases, part):
    found = answers(store, [[case[0]] for case in cases])
    assert [answer[part] for answer in found] == [case[1] for case in cases]


def test_a_code_may_hold_for_one_issuer_only(store):
    cases = [[coded("II", "22")], [info(eventCode=[("GROUP", "FROST"), ("II", "84")])]]
    assert [row[0] for row in answers(store, cases, "CAP@dwd.de")] == ["cold", "snow-ice"]


def test_translations_share_hazards_and_other_infos_do_not(store):
    found = answers(store, [case[0] for case in TRANSLATIONS])
    assert [answer[0] for answer in found] == [case[1] for case in TRANSLATIONS]


def test_translations_share_a_colour_unless_each_has_its_own(store):
    cases = [
        [said("Yellow wind warning"), said("Xyz", "cy")],
        [said("Yellow wind warning"), said("Vent rouge", "fr")],
    ]
    assert [row[1] for row in answers(store, cases)] == ["yellow, yellow", "yellow, red"]


def test_every_kind_of_message_has_them(store):
    store.ingest(
        alert("cancel", said("Flood"), msgType="Cancel"),
        alert("bare", bare=True),
        alert("two", said("Fog", area=[area(polygon=SQUARE)] * 2)),
    )
    assert sorted(sql(store, ANSWERS)) == [
        ("bare", "unknown", "grey"),
        ("cancel", "flood", "orange"),
        ("two", "fog, fog", "orange, orange"),
    ]


def test_they_follow_edits_in_sql_and_revisions(store):
    store.ingest(alert("a", info(event="Is", eventCode=("SAME", "TOR"), parameter=("x", "Red"))))
    for statement, *expected in [
        ("UPDATE cap.event_code SET code_value = 'EQW'", "earthquake", "orange"),
        ("DELETE FROM cap.alert_info_event_code", "unknown", "orange"),
        ("UPDATE cap.alert_info SET language = 'no'", "snow-ice", "orange"),
        ("UPDATE cap.alert_info SET event = 'Flom', severity_code = 'Minor'", "flood", "blue"),
        ("UPDATE cap.alert_info_parameter SET label = 'ColourCode'", "flood", "red"),
        (
            "INSERT INTO cap.alert_info_event_code VALUES (1, 1, 1, 1)",
            "earthquake",
            "red",
        ),
        ("TRUNCATE cap.alert_info_event_code", "flood", "red"),
    ]:
        sql(store, statement)
        assert sql(store, ANSWERS) == [("a", *expected)], statement
    store.ingest(alert("a", given("AlertLevel", "Advice", "Bushfire")), revise=True)
    assert sql(store, ANSWERS) == [("a", "fire", "yellow")]


def test_case_is_ignored_without_the_help_of_the_locale(store):
    capitals = "'ÖSTERREICH ΒΡΟΧΈΣ ЛИВЕНЬ İZMİR ẞ' COLLATE \"C\""
    small = "'österreich βροχές ливень izmir ss'"
    assert one(store, f"SELECT cap_internal.fold({capitals}) = cap_internal.fold({small})")


def test_an_upgrade_replaces_the_built_in_rules_and_keeps_the_users(store):
    store.ingest(alert("a", said("Flood")), alert("b", said("Xyz")))
    store.add_conventions({"name": "x", "when": {"event": "xyz"}, "then": {"hazards": "fog"}})
    before = derived(store)
    sql(store, "UPDATE cap_internal.rule SET hazards = '{heat}'")
    capstore.connect(store.url, upgrade=True).rebuild()
    assert derived(store) == before


def test_the_tables_name_every_hazard_and_do_not_contradict_themselves(store):
    assert {name for rule in built_in.rules() for name in rule.hazards or ()} == set(HAZARDS)
    assert not column(
        store,
        """SELECT DISTINCT a.pattern FROM cap_internal.rule a
        JOIN cap_internal.rule b USING (subject, key, pattern, sender)
        WHERE (a.hazards, a.level) IS DISTINCT FROM (b.hazards, b.level)
          AND coalesce(a.languages && b.languages, true)""",
    )


def test_a_convention_typed_in_sql_is_checked(store):
    for columns, values in [
        ("level", "'mauve'"),
        ("hazards", "'{flod}'"),
        ("hazards", "'{}'"),
        ("hazards", "'{NULL}'"),
        ("state", "'expired'"),
        ("pattern", "'x'"),
        ("level, subject", "'red', 'parameter'"),
    ]:
        with pytest.raises(psycopg.errors.CheckViolation, match="The convention 'x'"):
            sql(store, f"INSERT INTO cap.convention (name, {columns}) VALUES ('x', {values})")


STATED = """
SELECT DISTINCT name, lower(value), level FROM cap.feature JOIN (
    SELECT cap_alert_id, info_id, label, value FROM cap.alert_info_parameter
    UNION ALL
    SELECT cap_alert_id, info_id, code_type, code_value
    FROM cap.alert_info_event_code JOIN cap.event_code USING (event_code_id)
    UNION ALL
    SELECT cap_alert_id, info_id, 'event', event FROM cap.alert_info
    WHERE event ~* 'green|yellow|orange|amarillo|jaune|žuto'
) AS given (cap_alert_id, info_id, name, value) USING (cap_alert_id, info_id)
WHERE name ~* '^event$|colou?r|nivel|(awareness_|alert|warning)level|hsas'
"""
COLOURS = {
    "green": "green",
    "yellow": "yellow|amarillo|jaune|žuto|advice|#fffe00|#ffeb18|255 235 59|255 255 0",
    "orange": "orange|watch and act|#ff8918|251 140 0|255 153 0",
    "red": r"\bred\b|#ff181e",
}


@pytest.mark.slow
def test_the_corpus_has_hazards_and_the_colours_that_it_states(met, world, store):
    store.ingest(CORPUS / "new-zealand-2025.tar.xz", CORPUS / "forms")
    share = """SELECT avg((hazards <> '{unknown}')::int) FROM cap.feature
        JOIN cap.cap_alert USING (cap_alert_id) WHERE status_code = 'Actual' AND info_id > 0"""
    assert one(met, share) == 1
    assert min(one(world, share), one(store, share)) > 0.9
    stated = [row for each in (met, world, store) for row in sql(each, STATED)]
    assert {level for *_, level in stated} == set(COLOURS)
    assert len({name for name, *_ in stated}) > 8
    assert [row for row in stated if not re.search(COLOURS[row[2]], row[1])] == []
    gales = (
        "SELECT DISTINCT hazards FROM cap.feature JOIN cap.alert_info USING (cap_alert_id, info_id)"
    )
    assert column(met, f"{gales} WHERE event IN ('Gale', 'Kuling')") == [["wind", "marine"]]
    assert column(store, f"{gales} WHERE event ~ '^Hochwasser'") == [["flood"]]
