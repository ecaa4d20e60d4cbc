"""The catalogue of capstore's own words."""

from pathlib import Path

import pytest

import capstore
from capstore.common import words
from capstore.common.hazards import HAZARDS, UNKNOWN
from capstore.common.levels import LEVELS
from capstore.common.states import STATES
from capstore.common.words import built_in_languages, catalogue


def test_english_names_every_level_hazard_and_state():
    named = [tuple(catalogue().section(name)) for name in ("level", "hazard", "state")]
    assert named == [LEVELS, (*HAZARDS, UNKNOWN), STATES]


@pytest.mark.parametrize("language", ["de", "es", "fr"])
def test_a_translation_is_whole_and_marked(language):
    path = Path(words.__file__).with_name(f"{language}.toml")
    assert language in built_in_languages() and "Model-translated" in path.read_text("utf-8")

    def placeholders(found):
        return {key: set(words._PLACEHOLDER.findall(text)) for key, text in found.items()}

    assert placeholders(words._checked(path)) == placeholders(catalogue().words)


@pytest.mark.parametrize(
    ("wanted", "red"), [([], "red"), (["FR-ca"], "rouge"), (["nb"], "red"), (["nb", "es"], "rojo")]
)
def test_the_language_is_chosen_as_an_alerts_is(wanted, red):
    assert catalogue(wanted).say("level.red") == red


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_users_file_replaces_the_words_that_it_has(tmp_path, encoding):
    (path := tmp_path / "nb.toml").write_text('[level]\r\nred = "rødt"\r\n', encoding)
    assert [catalogue(["nb"], path).say(f"level.{x}") for x in ("red", "blue")] == ["rødt", "blue"]
    assert catalogue(["de"], path).say("level.blue") == "Blau"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('level.redd = "a"', "'level.redd' is unknown. Did you mean level.red?"),
        ('red = "a"', "stands under one of: [level], [hazard]"),
        ("level.red = 3", "level.red takes text"),
        ('level.red = " "', "level.red takes text"),
        ('time.from = "Fra {tid}"', "time.from has no placeholder {tid}. It has {time}."),
        ('time.from = "{time.__class__}"', "has no placeholder {time.__class__}"),
        ('time.from = "Fra {time"', "a brace without its partner"),
        ("[level", "is not valid TOML"),
        (None, "can't be read"),
    ],
)
def test_a_mistake_in_a_users_file(tmp_path, text, says):
    if text:
        (tmp_path / "nb.toml").write_text(text)
    with pytest.raises(capstore.UsageError, match="nb.toml") as caught:
        catalogue([], tmp_path / "nb.toml")
    assert says in str(caught.value)
