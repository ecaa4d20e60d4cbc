"""Moving the clock of a test's own database."""

from datetime import UTC, datetime, timedelta

from tests.support.checks import sql

# The planner inlines an SQL function, so views, defaults and routines all follow this one.
_INSTALL = """
CREATE TABLE public.test_clock AS SELECT now() AS at;
CREATE FUNCTION public.test_now() RETURNS timestamptz LANGUAGE plpgsql STABLE
AS 'BEGIN RETURN (SELECT at FROM public.test_clock); END';
CREATE OR REPLACE FUNCTION pg_catalog.now() RETURNS timestamptz LANGUAGE sql STABLE
AS 'SELECT public.test_now()'
"""
START = datetime(2022, 2, 19, 12, tzinfo=UTC)


def at(minutes):
    """Counted from the start."""
    return (START + timedelta(minutes=minutes)).isoformat()


class Clock:
    """It stands still until it is set. This machine's clock is years ahead of it."""

    def __init__(self, store):
        self._store = store
        sql(store, _INSTALL)
        self.set(0)

    def set(self, minutes):
        self.minutes, self.now = minutes, START + timedelta(minutes=minutes)
        sql(self._store, "UPDATE public.test_clock SET at = %s", self.now)
