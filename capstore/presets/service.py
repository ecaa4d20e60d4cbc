"""A systemd unit that runs a TOML file as this user, with this Python and this store."""

import os
import re
import shlex
import sys
from pathlib import Path
from string import Template

from capstore.common.platform import user_id, user_name
from capstore.db.local import default_home
from capstore.errors import UsageError

# The service has none of the shell's environment, and without these it would act differently.
_VARIABLES = (
    *("CAPSTORE_DATABASE_URL", "CAPSTORE_CONTACT", "CAPSTORE_NOTIFY", "CAPSTORE_WEBHOOK_SECRET"),
    *("CAPSTORE_PG_BIN", "SSL_CERT_FILE", "SSL_CERT_DIR"),
    *(case(f"{x}_proxy") for x in ("http", "https", "all", "no") for case in (str, str.upper)),
)
# Accounts from here up are people's, on most systems.
_FIRST_LOGIN_UID = 1000


def unit_path(config: Path) -> Path:
    stem = re.sub(r"[^\w.-]+", "-", config.stem, flags=re.ASCII)[:200]
    return config.with_name(f"{'' if stem.startswith('capstore') else 'capstore-'}{stem}.service")


def environment_path(config: Path) -> Path:
    return unit_path(config).with_suffix(".env")


def unit(config: Path) -> str:
    config = Path(os.path.abspath(config))
    home = os.path.abspath(default_home())
    if not f"{config}{home}{sys.executable}".isprintable() or re.search(r"[\"'\\]", sys.executable):
        raise UsageError("systemd can't take a path with such characters. Use a plainer folder.")
    template = Path(__file__).with_name("capstore.service").read_text(encoding="utf-8")
    return Template(template).substitute(
        USER=user_name(),
        HOME=_quoted(f"CAPSTORE_HOME={home}"),
        # This one takes no quotes, and is a glob pattern.
        ENVIRONMENT=re.sub(r"[\\*?\[]", r"\\\g<0>", str(environment_path(config))).replace(
            "%", "%%"
        ),
        PYTHON=_quoted(sys.executable),
        CONFIG=_quoted(str(config)).replace("$", "$$"),
    )


def environment() -> str:
    lines = ["# The service's environment, as NAME=value lines. It may hold secrets.\n"]
    for name in _VARIABLES:
        if value := os.environ.get(name):
            escaped = re.sub(r'[\\"$`]', r"\\\g<0>", value)
            lines.append(f'{name}="{escaped}"\n')
    return "".join(lines)


def install_commands(config: Path) -> list[str]:
    path, sudo = unit_path(config), "sudo " if user_id() else ""
    # Otherwise logging out removes the user's shared memory, and with it the local store's.
    linger = [f"loginctl enable-linger {user_name()}"] if user_id() >= _FIRST_LOGIN_UID else []
    copy = f"cp {shlex.quote(str(path))} /etc/systemd/system/"
    return [sudo + line for line in (*linger, copy, f"systemctl enable --now {path.name}")]


def _quoted(text: str) -> str:
    return '"' + re.sub(r'[\\"]', r"\\\g<0>", text).replace("%", "%%") + '"'
