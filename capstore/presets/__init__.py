"""Writing a first TOML file for `capstore run`, from the presets beside this module."""

import os
import re
import shlex
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any

from capstore.common.text import quoted, suggestion
from capstore.errors import OutputError, UsageError

_HERE = Path(__file__).parent
_UNTESTED = "# This preset was tested against a replay of the service, not the live one.\n"
_NO_SOURCE = """\
# A drop folder. For real feeds, see: capstore init --help
[[source]]
folder = "incoming"
interval = "10s"
"""


@dataclass(frozen=True)
class InitReport:
    """What `init` wrote, and what to do next."""

    sources: int
    next_commands: list[str]


def presets() -> dict[str, Any]:
    return _data("presets.toml")


def _data(name: str) -> dict[str, Any]:
    return tomllib.loads((_HERE / name).read_text(encoding="utf-8"))


def init(
    *names: str,
    output: str | os.PathLike[str] = "capstore.toml",
    catalogue: str | os.PathLike[str] | None = None,
    country: str | Sequence[str] = (),
) -> InitReport:
    """Write a commented TOML file for `run`, from presets such as "nws:KS" and from a catalogue.

    `country` picks from the catalogue and from MeteoAlarm. An existing file is never replaced.
    """
    words = [country] if isinstance(country, str) else country
    countries = [code.strip().lower() for text in words for code in text.split(",")]
    chosen = [_choose(text, countries) for text in dict.fromkeys(names)]
    if countries and catalogue is None and not any("names" in preset for preset, _ in chosen):
        raise UsageError("--country goes with --catalogue or the preset meteoalarm.")
    blocks = list(dict.fromkeys(text for item in chosen for text in _blocks(*item)))
    if catalogue is not None:
        from capstore.presets.catalogue import sources

        taken = set(re.findall(r'(?m)^(?:name|url) = "(.*)"', "".join(blocks)))
        blocks += sources(catalogue, countries, taken)
    frame = Template((_HERE / "frame.toml").read_text(encoding="utf-8"))
    text = frame.substitute(SOURCES="\n".join(blocks) or _NO_SOURCE)
    _write(Path(output), text, with_folder=not blocks)
    boundaries = _data("boundaries.toml")
    loads = [line for item in chosen for key in item[0].get("next", ()) for line in boundaries[key]]
    run = f"capstore run {shlex.quote(os.fspath(output))}"
    return InitReport(len(tomllib.loads(text)["source"]), [*dict.fromkeys(loads), run])


def _choose(text: str, countries: list[str]) -> tuple[dict[str, Any], list[str]]:
    """A preset, and the parts of its service that are wanted."""
    name, _, given = text.partition(":")
    if (preset := presets().get(name := name.strip().lower())) is None:
        raise UsageError(f"The preset {quoted(name)} is unknown. {suggestion(name, presets())}")
    if (rule := preset.get("part")) is None:
        if given:
            raise UsageError(f"The preset {name} takes nothing after a colon.")
        return preset, preset.get("each", [""])
    given = given.replace(" ", "")
    if known := preset.get("names"):
        parts = [
            known.get(part, part) for part in (given.lower().split(",") if given else countries)
        ]
        for part in parts:
            if part not in known.values():
                raise UsageError(
                    f"{name} has no {quoted(part)}. {suggestion(part, known.values())}"
                )
    else:
        parts = [given.upper()] if re.fullmatch(f"(?:{rule['pattern']})?", given.upper()) else []
    if not parts:
        raise UsageError(f"Write the preset {name} as {name}:{rule['example']}.")
    return preset, parts


def _blocks(preset: dict[str, Any], parts: list[str]) -> Iterator[str]:
    for part in parts:
        forms = {
            "SUFFIX": f"-{part.lower().replace(',', '-')}",
            "QUERY": f"?area={part}",
            "MORE": f"&area={part}",
        }
        values = {key: text if part else "" for key, text in forms.items()}
        yield _UNTESTED + Template(preset["text"]).substitute(values, PART=part)


def _write(path: Path, text: str, *, with_folder: bool) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "x", encoding="utf-8") as file:
            file.write(text)
        if with_folder:
            (path.parent / "incoming").mkdir(exist_ok=True)
    except FileExistsError:
        raise OutputError(f"{path} exists already. Name another with -o FILE.") from None
    except OSError as error:
        raise OutputError(f"Can't write {path}: {error.strerror}.") from None
