import pytest

import capstore
from capstore.errors import DatabaseError
from tests.support.pooler import pooler


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "run.toml").write_text(
        '[[layer]]\nformat = "gml"\npath = "a.gml"\ninterval = "1m"'
    )
    return path


def test_run_refuses_a_pooler_in_transaction_mode(store, config):
    with pooler(store.url, "transaction") as url, pytest.raises(DatabaseError, match="pool_mode"):
        capstore.run(config, url=url, once=True)
    assert not config.with_name("a.gml").exists()


def test_run_takes_a_pooler_in_session_mode(store, config):
    with pooler(store.url, "session") as url:
        assert capstore.run(config, url=url, once=True)
    assert config.with_name("a.gml").exists()
