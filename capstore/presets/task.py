"""A task for Windows's Task Scheduler, which runs a TOML file as this user, with this Python."""

import os
import sys
from pathlib import Path
from string import Template

from capstore.common.platform import shell_quoted
from capstore.common.text import xml_text
from capstore.presets.service import unit_path


def task_path(config: Path) -> Path:
    return unit_path(config).with_suffix(".task.xml")


def task(config: Path) -> str:
    config = Path(os.path.abspath(config))
    text = Template(Path(__file__).with_name("task.xml").read_text(encoding="utf-8")).substitute(
        # It needs no console, so what it says goes to capstore.log.
        PYTHON=xml_text(str(Path(sys.executable).with_name("pythonw.exe"))),
        CONFIG=xml_text(str(config)),
        FOLDER=xml_text(str(config.parent)),
    )
    # So that it reads the same in whatever code page schtasks assumes.
    return text.encode("ascii", "xmlcharrefreplace").decode()


def install_commands(config: Path) -> list[str]:
    name, file = unit_path(config).stem, shell_quoted(str(task_path(config)))
    account = "\\".join(filter(None, map(os.environ.get, ("USERDOMAIN", "USERNAME"))))
    return [
        f"schtasks /Create /TN {name} /XML {file} /RU {shell_quoted(account)} /RP *",
        f"schtasks /Run /TN {name}",
    ]
