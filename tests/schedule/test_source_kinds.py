import io

import capstore
from capstore.polling.source import Polled
from capstore.schedule.source_kinds import SOURCE_KINDS, SourceKind
from capstore.sources.unpack import unpack
from tests.support.alerts import alert, info


class MadeUpSource:
    """Gives one alert, with its target for an identifier."""

    def __init__(self, job, *_):
        self._target = job.target

    def poll(self, intake):
        intake.ingest(unpack(io.BytesIO(alert(self._target, info())), self._target))
        return Polled()

    def close(self):
        """It holds nothing between polls."""


def test_a_kind_of_source_needs_only_its_row_in_the_table(store, config, monkeypatch):
    monkeypatch.setitem(SOURCE_KINDS, "made_up", SourceKind(lambda text, _: text, MadeUpSource))
    path = config('[[source]]\nmade-up = "a"\nname = "mine"\ninterval = "1m"\n')
    assert capstore.run(path, url=store.url, once=True)
    assert [item.identifier for item in store.query(capstore.Filters(source="mine"))] == ["a"]
