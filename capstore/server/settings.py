"""The options of `capstore serve`, which are also the keys of [serve]."""

from dataclasses import dataclass
from datetime import tzinfo

from capstore.common.times import zone_named
from capstore.errors import UsageError
from capstore.export.options import Options, checked


@dataclass(frozen=True)
class ServerSettings:
    """Raises `UsageError` if one can't be used."""

    host: str = "127.0.0.1"
    port: int = 8000
    base_url: str | None = None
    title: str | None = None
    timezone: tzinfo | str | None = None
    tiles: str | None = None
    attribution: str | None = None
    connections: int = 4
    timeout: float = 10
    palette: str | None = None

    def __post_init__(self) -> None:
        _ = self.options, self.zone
        for name, value, least, most in (
            ("port", self.port, 0, 65535),
            ("connections", self.connections, 1, 256),
            ("timeout", self.timeout, 0.001, 3600),
        ):
            if not least <= value <= most:
                raise UsageError(f"--{name} takes a number from {least} to {most}.")

    @property
    def options(self) -> Options:
        names = "base_url", "title", "tiles", "attribution", "palette"
        return checked("site", Options(**{name: getattr(self, name) for name in names}))

    @property
    def zone(self) -> tzinfo:
        return zone_named(self.timezone)
