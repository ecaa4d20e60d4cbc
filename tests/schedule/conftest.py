import pytest

from capstore.common.retry import Backoff
from capstore.net import http, rate_limit
from tests.support.issuer import Polling
from tests.support.server import serving


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(http, "_BACKOFF", Backoff(0.01, 0.01))
    monkeypatch.setattr(rate_limit, "GAP_SECONDS", 0)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "drop").mkdir()

    def write(text):
        (tmp_path / "run.toml").write_text(text)
        return tmp_path / "run.toml"

    return write


@pytest.fixture
def issuer(store, tmp_path):
    with serving({}) as server:
        yield Polling(store, server, tmp_path)
