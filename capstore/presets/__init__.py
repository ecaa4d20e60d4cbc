"""Writing a first TOML file for `capstore run`, from the presets beside this module."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from string import Template
from typing import Any

from capstore.common import platform
from capstore.common.text import quoted, suggestion
from capstore.errors import OutputError, UsageError
from capstore.presets import machine

_HERE = Path(__file__).parent
_UNTESTED = "# This preset was tested against a replay of the service, not the live one.\n"
_NO_SOURCE = """\
# A drop folder. For real feeds, see: capstore init --help
[[source]]
folder = "incoming"
interval = "10s"
"""

_NO_MAP = (
    "There will be no map: [serve] is commented out, as the extra named serve is missing. "
    'Run `pip install ".[serve]"` in the clone, and remove the # from those lines.'
)


@dataclass(frozen=True)
class InitReport:
    """What `init` wrote, and what to do next."""

    sources: int
    next_commands: list[str]
    files: list[str] = field(default_factory=list, compare=False)
    # What the file leaves switched off, and why.
    notes: list[str] = field(default_factory=list, compare=False)


def presets() -> dict[str, Any]:
    return tomllib.loads((_HERE / "presets.toml").read_text(encoding="utf-8"))


def init(
    *names: str,
    output: str | os.PathLike[str] = "capstore.toml",
    catalogue: str | os.PathLike[str] | None = None,
    country: str | Sequence[str] = (),
    service: bool = False,
) -> InitReport:
    """Write a commented TOML file for `run`, from presets such as "nws:KS" and from a catalogue.

    `country` picks from the catalogue and from MeteoAlarm. `service` adds a systemd unit and its
    environment file, or on Windows a scheduled task; by itself, it writes those for a file that
    exists. No file is ever replaced.
    """
    path, words = Path(output), [country] if isinstance(country, str) else country
    countries = [code.strip().lower() for text in words for code in text.split(",")]
    files: dict[Path, str] = {}
    blocks: list[str] = []
    if not service or names or countries or catalogue is not None or not path.is_file():
        blocks, used = _sources(names, catalogue, countries)
        sets = dict.fromkeys(name for preset in used for name in preset.get("boundaries", ()))
        files[path] = _framed("\n".join(blocks) or _NO_SOURCE, list(sets))
    last = [f"capstore run {platform.shell_quoted(os.fspath(output))}"]
    if service and platform.IS_WINDOWS:
        from capstore.presets import task

        files[task.task_path(path)] = task.task(path)
        last = task.install_commands(path)
    elif service:
        from capstore.presets import service as systemd

        files[systemd.unit_path(path)] = systemd.unit(path)
        if not os.path.lexists(environment := systemd.environment_path(path)):
            files[environment] = systemd.environment()
        last = systemd.install_commands(path)
    _write(files, path.parent / "incoming" if path in files and not blocks else None)
    tables = tomllib.loads(files.get(path, ""))
    notes = [_NO_MAP] if path in files and "serve" not in tables else []
    return InitReport(len(tables.get("source", ())), last, list(map(str, files)), notes)


def _sources(
    names: Sequence[str], catalogue: str | os.PathLike[str] | None, countries: list[str]
) -> tuple[list[str], list[dict[str, Any]]]:
    """Blocks of TOML, and the presets that had a part in them."""
    chosen = [_choose(text, countries) for text in dict.fromkeys(names)]
    if countries and catalogue is None and not any("names" in preset for preset, _ in chosen):
        raise UsageError("--country goes with --catalogue or the preset meteoalarm.")
    blocks = list(dict.fromkeys(text for item in chosen for text in _blocks(*item)))
    used, known = [preset for preset, _ in chosen], presets()

    def settings(url: str) -> str:
        for name, preset in known.items():
            if any(fnmatchcase(url.partition("://")[2], x) for x in preset.get("feeds", ())):
                is_first = preset not in used
                used.append(preset)
                return f"# As in the preset {name}.\n{_settings(preset, is_first)}"
        return 'interval = "5m"\n'

    if catalogue is not None:
        from capstore.presets.catalogue import sources

        taken = set(re.findall(r'(?m)^(?:name|url) = "(.*)"', "".join(blocks)))
        blocks += sources(catalogue, countries, taken, settings)
    return blocks, used


def _settings(preset: dict[str, Any], with_conventions: bool) -> str:
    """The keys of a preset's complete list, or of its only source, for another of its URLs."""

    def lines(table: dict[str, Any], *left_out: str) -> str:
        return "".join(
            f"{key} = {json.dumps(table[key])}\n" for key in table if key not in left_out
        )

    tables = tomllib.loads(preset["text"])
    source = max(tables["source"], key=lambda table: table.get("complete", False))
    conventions = tables.get("convention", ()) if with_conventions else ()
    return lines(source, "name", "url") + "".join(
        f"\n[[convention]]\n{lines(table)}" for table in conventions
    )


def _framed(sources: str, sets: list[str]) -> str:
    """What could not run on this machine is commented out."""
    can_notify = os.environ.get("CAPSTORE_NOTIFY", "").strip() and machine.has_modules("apprise")
    return Template((_HERE / "frame.toml").read_text(encoding="utf-8")).substitute(
        SOURCES=sources,
        SETS=json.dumps(sets),
        TIMEZONE=machine.time_zone(),
        SERVE="" if machine.has_modules("starlette", "uvicorn") else "# ",
        NOTIFY="" if can_notify else "# ",
    )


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


def _write(files: dict[Path, str], folder: Path | None) -> None:
    """All of them, or none."""
    with ExitStack() as undo:
        try:
            for path, text in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                opener = partial(os.open, mode=0o600 if path.suffix == ".env" else 0o666)
                with open(path, "x", encoding="utf-8", opener=opener) as file:
                    undo.callback(path.unlink)
                    file.write(text)
            if folder:
                (path := folder).mkdir(exist_ok=True)
        except FileExistsError:
            raise OutputError(f"{path} exists already. Name another with -o FILE.") from None
        except OSError as error:
            raise OutputError(f"Can't write {path}: {error.strerror}.") from None
        undo.pop_all()
