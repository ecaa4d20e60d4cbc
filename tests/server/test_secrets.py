"""What a Public alert brings with it, and the public may not learn."""

import re

import capstore
from tests.support.alerts import FOREVER, alert, info
from tests.support.served import identifiers, served


def test_no_path_job_name_or_password_is_served(store, tmp_path):
    (folder := tmp_path / "SECRET").mkdir()
    old = alert("a", info(expires=FOREVER), version="1.0", password="SECRET")
    (folder / "a.xml").write_bytes(old)
    store.ingest(folder / "a.xml", name="office")
    (config := tmp_path / "run.toml").write_text('[[source]]\nfolder = "SECRET"\ninterval = "1m"')
    assert capstore.run(config, url=store.url, once=True)
    with served(store) as client:
        assert identifiers(client, source="office") == ["a"]
        # A filter that matched a path would confirm a guess at it.
        assert identifiers(client, source=str(folder / "a.xml")) == []
        stem = re.search(r"/cap/([\w.-]+)\.xml", client.get("/atom.xml").text)[1]
        for path in (
            *(f"/cap/{stem}.xml", f"/alerts/{stem}.html", "/atom.xml", "/rss.xml", "/health"),
            *("/metrics", "/map/overview", "/map/alerts", "/collections/areas/items"),
            *("/collections/areas/items?f=html", "/wfs?request=GetFeature&typeNames=areas"),
        ):
            reply = client.get(path)
            assert reply.status_code == 200 and "SECRET" not in reply.text, path
