"""A Private alert leaves no trace in an export, and each guard is needed for that."""

import pytest

import capstore
from capstore.query import conditions
from tests.support.alerts import FOREVER, alert, cancel, hour, info, ref
from tests.support.checks import exported

PUBLIC = [
    alert("a", info(expires=FOREVER)),
    alert("b", info(expires=FOREVER), msgType="Update", references=ref("secret"), sent=hour(14)),
]
PRIVATE = [
    # It has the identifier of a Public alert, which a feed's guid would betray.
    alert("a", info(expires=FOREVER), sent=hour(1), sender="other", scope="Private"),
    alert("secret", info(expires=FOREVER), scope="Private"),
    # It would be listed among the endings, were it Public.
    cancel("late", ref("a"), hour(15), scope="Restricted", status="Test"),
    alert("newest", sent=hour(16), scope="Private"),
]
FORMATS = "atom", "rss", "geojson", "gml", "gpkg", "site"


def published(store, format, folder):
    filters = {"at": hour(20), "status": "all"}
    if format != "site":
        return exported(store, format, filters)
    store.export("site", folder, capstore.Filters(**filters))
    return {path.name: path.read_bytes() for path in folder.glob("[ac]*/*_*")}


@pytest.fixture(scope="module")
def stores(cluster):
    plain, mixed = cluster.store(), cluster.store()
    plain.ingest(*PUBLIC)
    mixed.ingest(*PUBLIC, *PRIVATE)
    return plain, mixed


def differ(stores, format, folder):
    plain, mixed = (published(store, format, folder / str(at)) for at, store in enumerate(stores))
    return plain != mixed


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_is_the_same_with_and_without_private_alerts(stores, format, tmp_path):
    assert not differ(stores, format, tmp_path)


@pytest.mark.parametrize(("format", "alias"), [*((name, "a") for name in FORMATS), ("atom", "b")])
def test_that_fails_without_each_guard(stores, format, alias, tmp_path, monkeypatch):
    guard = conditions.Conditions.visible
    monkeypatch.setattr(
        conditions.Conditions,
        "visible",
        lambda self, name: "true" if name == alias else guard(self, name),
    )
    assert differ(stores, format, tmp_path)


def test_a_selection_must_name_its_audience():
    with pytest.raises(TypeError, match="audience"):
        conditions.Conditions(capstore.Filters())
