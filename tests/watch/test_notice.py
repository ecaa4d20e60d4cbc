"""Messages in words. All are made up."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from capstore.common.words import built_in_languages, catalogue
from capstore.watch.notice import write
from capstore.watch.prose import shorten, unwrap

NOW = datetime.fromisoformat("2030-01-10T09:00:00+01:00")
OSLO = ZoneInfo("Europe/Oslo")
GALE = {
    "event": "gale",
    "level": "orange",
    "hazards": ["wind"],
    "starts_at": "2030-01-10T07:30:00+00:00",
    "onset": "2030-01-11T11:00:00+00:00",
    "ends_at": "2030-01-12T05:00:00+00:00",
}
ENDINGS = [
    *({"reason": x} for x in ("cancelled", "superseded", "expired", "withdrawn", "removed")),
    *({"reason": "superseded", "why": x} for x in ("moved", "upgraded", "all_clear")),
    {"reason": "withdrawn", "why": "lost-contact"},
]


def message(change="started", alert=None, **more):
    own = {"identifier": "a", "sender": "office@example.org", "sent": "2030-01-10T02:00:00-05:30"}
    own |= {"status": "Actual", "language": "en", "severity": "Minor", "headline": "Gale"}
    return {
        "change": change,
        "places": ["North depot"],
        "alert": own | GALE | {"area_desc": "The coast"} | (alert or {}),
        "description": "Gusts of 30 m/s.",
        "instruction": "Tie boats down.",
        "web": "https://example.org/gale",
    } | more


def notice(*args, zone=OSLO, language="en", now=NOW, **more):
    return write(message(*args, **more), zone, catalogue([language]), now)


def test_a_new_warning():
    assert notice() == (
        "Orange: Gale - North depot",
        "From tomorrow 12:00 CET (Fri 11 Jan)\nUntil Sat 12 Jan 06:00 CET\n\nTie boats down.\n\n"
        "https://example.org/gale\n\nGusts of 30 m/s.\n\n"
        "Issued Thu 10 Jan 08:30 CET by office@example.org",
        "warning",
    )


@pytest.mark.parametrize(
    ("zone", "now", "line"),
    [
        (None, "2030-01-10T08:00Z", "From tomorrow 05:30 UTC-5:30 (Fri 11 Jan)"),
        (OSLO, "2030-01-10T23:30Z", "From today 12:00 CET (Fri 11 Jan)"),
        (OSLO, "2030-01-12T01:00Z", "Since yesterday 12:00 CET (Fri 11 Jan)"),
        (OSLO, "2029-12-30T01:00Z", "From Fri 11 Jan 2030 12:00 CET"),
        (ZoneInfo("Asia/Dubai"), "2030-01-10T20:00Z", "From today 15:00 UTC+4 (Fri 11 Jan)"),
    ],
)
def test_days_are_counted_from_delivery_in_the_zone(zone, now, line):
    assert notice(zone=zone, now=datetime.fromisoformat(now)).text.startswith(line + "\n")


def test_odd_ends():
    assert "31 Dec 9999" in notice(alert={"ends_at": "9999-12-31T23:59:59+00:00"}).text
    assert "\nNo end is known yet.\n" in notice(alert={"ends_at": "2030-01-11T01:00Z"}).text
    late = notice(now=datetime.fromisoformat("2030-01-13T00:00Z"))
    assert late.title.startswith("Late: ") and late.text.startswith("This notice is late")


def test_an_update_says_what_changed():
    before = GALE | {"level": "yellow", "event": "Breeze", "ends_at": "2030-01-11T20:00:00+00:00"}
    changes = ["raised", "hazard", "times", "area", "text"]
    raised = notice("updated", {"level": "red"}, changes=changes, before=before)
    assert (raised.title, raised.kind) == ("Raised to red: Gale - North depot", "failure")
    assert raised.text.splitlines()[2:7] == [
        "Raised from yellow to red.",
        "Until now it was: Breeze.",
        "Lasts longer (was until Fri 11 Jan 21:00 CET).",
        "The area has changed.",
        "The text has changed.",
    ]
    assert "with no change" in notice("updated", changes=[], before=GALE).text


def test_a_cancel_gives_its_own_words():
    by = {"event": "gale", "description": "The low turned north.", "note": "Sent in error."}
    title, text, kind = notice("ended", reason="cancelled", ended_by=by)
    assert (title, kind) == ("Cancelled: Gale (orange) - North depot", "info")
    assert "The low turned north.\n\nSent in error." in text
    assert "Tie boats" not in text and "Gusts" not in text


@pytest.mark.parametrize(
    ("by", "title", "kind"),
    [
        ({"event": "Storm", "level": "red"}, "Upgraded to Storm (red)", "failure"),
        ({"event": "gale", "level": "red"}, "Upgraded to Gale (red)", "failure"),
        ({"event": "gale", "level": "grey"}, "Upgraded: Gale (was orange)", "warning"),
        (None, "Upgraded: Gale (was orange)", "warning"),
    ],
)
def test_an_upgrade_is_no_ending(by, title, kind):
    found = notice("ended", reason="superseded", why="upgraded", ended_by=by)
    assert (found.title, found.kind) == (f"{title} - North depot", kind)


@pytest.mark.parametrize("language", built_in_languages())
def test_each_ending_has_its_own_words_and_only_one_is_an_all_clear(language):
    found = [notice("ended", language=language, **ending) for ending in ENDINGS]
    assert len({x.title for x in found}) == len({x.text for x in found}) == len(ENDINGS)
    all_clear = catalogue([language]).say("state.all_clear").lower()
    for ending, (title, text, kind) in zip(ENDINGS, found, strict=True):
        is_all_clear = ending.get("why") == "all_clear"
        assert (all_clear in f"{title} {text}".lower()) == (kind == "success") == is_all_clear


@pytest.mark.parametrize(
    ("level", "title"), [("yellow", "Lowered to yellow: Gale"), ("red", "Replaced by Gale (red)")]
)
def test_a_warning_that_goes_on_outside_the_filters_is_still_a_warning(level, title):
    found = notice("ended", reason="superseded", ended_by={"event": "gale", "level": level})
    assert found.title == f"{title} - North depot" and found.kind != "info"
    assert "still a warning" in found.text


def test_a_warning_that_may_go_on_keeps_its_instruction():
    _, text, kind = notice("ended", reason="withdrawn", why="lost-contact")
    assert "may still be in force.\nIt was to last until Sat 12 Jan" in text
    assert "Tie boats down." in text and kind == "warning"


def test_an_all_clear_names_what_still_holds():
    _, text, kind = notice("ended", reason="all_clear", also=[GALE | {"event": "Flood"}])
    assert "Also here: Flood (orange)\nFrom tomorrow 12:00" in text and kind == "info"


@pytest.mark.parametrize("status", ["Exercise", "Test", "Draft", "System"])
def test_a_drill_is_plainly_that(status):
    title, text, kind = notice(alert={"status": status, "level": "red"})
    assert title.startswith(status.upper()) and kind == "info"
    assert text.splitlines()[0].endswith("not a real warning.")


def test_an_unplaced_warning_claims_no_place():
    title, text, _ = notice(unplaced=True)
    assert title == "Orange: Gale - area not known" and "Places: North depot" in text
    assert "may or may not cover you" in text and "Area: The coast" in text


def test_places_that_the_title_has_no_room_for_are_in_the_text():
    names = [f"Depot number {n}" for n in range(40)]
    title, text, _ = notice(places=names)
    assert title.endswith("Depot number 2 and 37 more") and f"Places: {', '.join(names)}\n" in text
    assert notice(places=[]).title == "Orange: Gale - The coast"


def test_a_foreign_warning_has_its_hazard_in_the_readers_words():
    title, text, _ = notice(alert={"event": "Kuling", "language": "no"}, language="de-AT")
    assert title == "Orange: Kuling - North depot"
    assert text.startswith("Ab morgen 12:00 CET (Fr. 11. Jan.)") and "\nGefahr: Wind\n" in text


@pytest.mark.parametrize(
    ("change", "more", "title"),
    [
        ("started", {}, "Blue: Gale"),
        ("updated", {"replaces": ["z"]}, "Blue, updated: Gale"),
        ("ended", {"reason": "notice"}, "Replaced: Gale (blue)"),
        ("ended", {"reason": "active"}, "No longer followed: Gale (blue)"),
    ],
)
def test_a_message_that_the_last_release_left_waiting(change, more, title):
    alert = {k: x for k, x in message()["alert"].items() if k not in ("level", "hazards")}
    old = {"id": "1", "change": change, "watch": "w", "places": ["A"], "alert": alert} | more
    assert write(old, None, catalogue(), NOW).title == f"{title} - A"


def test_it_says_what_was_cut():
    text = notice(description="Gusts. " * 900, cut=["alert.headline", "replaces"]).text
    assert "Gusts. […]\n\nShortened here: the headline, other details, the description.\n" in text
    assert "Shortened" not in notice().text


def test_any_text_gives_a_notice_that_is_small_and_safe():
    chance = random.Random(21)

    def text():
        bits = ["{level}", "\x1b[2J", "\u202e", "\n", " ", "🌪" * 40, "\0", "\ud800", "word."]
        return "".join(chance.choices(bits, k=chance.choice([0, 3, 900])))

    for _ in range(150):
        alert = {key: text() for key in ("event", "headline", "area_desc", "sender")}
        by = {key: text() for key in ("event", "headline", "description", "instruction", "note")}
        found = notice(
            chance.choice(["started", "updated", "ended"]),
            alert,
            language=chance.choice(built_in_languages()),
            places=[text()[:200] for _ in range(chance.choice([0, 1, 80]))],
            description=text(),
            instruction=text(),
            web=f"https://a.example/{text()}",
            **{"also": [GALE | {"event": text()}] * 9, "ended_by": by, **chance.choice(ENDINGS)},
            changes=["lowered", "hazard", "times"],
            before=GALE | {"event": text()},
        )
        whole = found.title + found.text
        assert len(whole.encode()) < 20_000 and "\n" not in found.title
        assert not set(whole) & set("\x1b\u202e\0")
        # The last line is there, so nothing was cut without a word.
        assert found.text.splitlines()[-1].startswith(("Issue", "Heraus", "Émi", "Éme", "Emi"))


def test_an_alert_calls_on_nobody_in_a_chat():
    text = notice(instruction="Tell @everyone, and write to help@here.example.").text
    assert "Tell @\u200beveryone, and write to help@here.example." in text


def test_a_trial_shows_the_watchs_language_and_zone():
    title, text, _ = notice("test", watch="depots", language="fr")
    assert title == "TEST : ceci n’est pas une alerte" and "depots" in text and "09:00 CET" in text


def test_only_a_web_address_is_a_link():
    assert "script" not in notice(web="javascript:alert(1)").text
    assert "gale\nhttps://example.org/a.html\n" in notice(url="https://example.org/a.html").text


def test_hard_line_breaks_go_and_lists_stay():
    wrapped = (
        "* WHAT...Made-up winds of 30 to 40 mph are expected across all of\n"
        "Example County and the hills to its\nnorth.\n\n\n"
        "HAZARD...Falling branches, and loose objects blown about in yards.\n"
        "SOURCE...A made-up radar.\n"
        "Take these with you when you leave the house for the shelter now:\n- water\n- a torch\n"
        "River    Stage   Crest\nMill     3.1     4.0<br />Level: high"
    )
    assert unwrap(wrapped).splitlines() == [
        "* WHAT...Made-up winds of 30 to 40 mph are expected across all of Example County and the "
        "hills to its north.",
        "",
        "HAZARD...Falling branches, and loose objects blown about in yards.",
        "SOURCE...A made-up radar.",
        "Take these with you when you leave the house for the shelter now:",
        *("- water", "- a torch", "River Stage Crest", "Mill 3.1 4.0", "Level: high"),
    ]


def test_a_cut_falls_between_words_and_characters():
    assert shorten("Do not cross the river today", 24) == "Do not cross the […]"
    assert shorten("å" * 20, 11) == "åå […]"


def test_an_end_at_midnight_belongs_to_the_day_that_it_closes():
    times = {"onset": "2030-01-09T23:00:00+00:00", "ends_at": "2030-01-10T23:00:00+00:00"}
    assert notice(alert=times).text.startswith(
        "Since today 00:00 CET (Thu 10 Jan)\nUntil today 24:00 CET (Thu 10 Jan)\n"
    )


def test_fillers_and_a_headline_that_the_title_repeats_are_left_out():
    own = {"area_desc": "polygonal event area; The coast", "headline": "Gale. The coast"}
    title, text, _ = notice(alert=own, places=[], instruction="Not Applicable")
    assert title == "Orange: Gale - The coast"
    assert text.split("\n\n")[1:3] == ["Gusts of 30 m/s.", "https://example.org/gale"]
    assert "coast" not in text
    assert "Gale watch" in notice(alert={"headline": "Gale watch"}).text
