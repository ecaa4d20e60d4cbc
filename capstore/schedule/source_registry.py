"""Telling the store which sources a TOML file lists."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

from capstore.db.connection import Connection
from capstore.derive import sources
from capstore.polling.state import key_of
from capstore.schedule.jobs import Config, Timing

# Enough to span a weekend, for a cron that runs each minute of the working week.
_TURNS_COMPARED = 7500


def register_sources(connection: Connection, config: Config) -> None:
    """Call it before the jobs that have left the file are forgotten."""
    listed = {
        job.name: sources.Scheduled(key_of(job.target), _longest_turn(job.timing))
        for job in config.sources
    }
    sources.register(connection, str(config.path), listed)


def _longest_turn(timing: Timing) -> timedelta:
    """A cron's gaps may be uneven, so those of the coming week are compared."""
    if timing.interval:
        return timing.interval
    times = [timing.after(datetime.now(UTC))]
    while len(times) < _TURNS_COMPARED and times[-1] - times[0] < timedelta(days=7):
        times.append(timing.after(times[-1]))
    return max(later - earlier for earlier, later in pairwise(times))
