"""The pages' words, and the scripts that need no browser."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import playwright

from capstore.common.hazards import HAZARDS, UNKNOWN
from capstore.common.words import catalogue
from capstore.web import body, wording
from tests.support.places import ROOT

WEB = ROOT / "capstore/web"
WRAPPED = [
    # Each made-up text, with ~ for a break that goes and \n for one that stays.
    "* WHAT...Heavy snow is expected, with totals of six to ten inches~by morning.\n\n"
    "* WHERE...Cook County.\n* WHEN...Until noon.",
    "At 415 PM CDT, a made-up storm was located near Example, moving east~at 30 mph. Take cover "
    "now in a room on the lowest floor of a sturdy~Building.\nHAZARD...Hail.\nSOURCE...Radar.",
    "The made-up river is expected to rise above its flood stage late on~Friday.\n"
    "- Flood stage is 12 feet.\n- The record is 20 feet.\nLocations impacted include...\nExample.",
    "Location       Stage     Day      Time      Forecast      Crest   x\n"
    "Example        12.1      Fri      7 AM      13.0          14.2",
    "Bleiben Sie drinnen.\nSchließen Sie die Fenster.",
    f"{'A line that its writer did not wrap. ' * 3}\nand one that they began on purpose",
]


def evaluated(script, expression):
    node = shutil.which("node") or Path(playwright.__file__).with_name("driver") / "node"
    source = (WEB / "scripts" / script).read_text(encoding="utf-8")
    source += f"console.log(JSON.stringify({expression}));"
    done = subprocess.run([node], input=source, capture_output=True, encoding="utf-8", check=True)
    return json.loads(done.stdout)


def test_hard_breaks_go_and_paragraphs_lists_and_tables_stay():
    texts = [text.replace("~", "\n") for text in WRAPPED]
    found = evaluated("prose.js", f"{json.dumps(texts)}.map(unwrapped)")
    assert found == [text.replace("~", " ") for text in WRAPPED]


def test_each_hazard_has_an_icon_of_its_own():
    icons = evaluated("hazards.js", "HAZARD_ICONS")
    assert tuple(icons) == (*HAZARDS, UNKNOWN) and len(set(icons.values())) == len(icons)


def test_every_key_that_a_script_names_is_sent_to_the_browser():
    sent = json.loads(wording.script().decode().partition("=")[2].rstrip(";\n"))["de"]
    sections = "|".join({key.partition(".")[0] for key in catalogue().words})
    source = "".join(path.read_text("utf-8") for path in (WEB / "scripts").iterdir())
    named = set(re.findall(rf'"((?:{sections})\.[\w-]+)"', source))
    assert len(named) > 40
    assert {key for key in named if key not in sent and f"{key}-many" not in sent} == set()


def test_the_catalogue_has_each_label_of_the_stylesheet():
    assert set(body._LABELS.values()) == set(catalogue().section("element").values())


def test_german_is_not_left_in_english():
    english, german = catalogue().words, catalogue(["de"]).words
    same = {word for key in english if english[key] == german[key] for word in english[key].split()}
    assert {word for word in same if word.isalpha() and len(word) > 1} == {
        *("Wind", "Tornado", "Tsunami", "Status", "Parameter", "Polygon", "Test", "London")
    }


def test_a_value_stays_text():
    assert "<b>" not in wording.say("page.from", sender="<b>{sender}") + wording.coded("<b>")
