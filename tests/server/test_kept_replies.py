"""That what the server keeps for one reader never reaches another who asks otherwise."""

from capstore.server import compression
from tests.support.alerts import FOREVER, alert, area, info
from tests.support.checks import sql
from tests.support.served import served


def test_each_reader_gets_their_own_and_the_latest(store, monkeypatch):
    monkeypatch.setattr(compression, "_LONG", 10)
    english = info(expires=FOREVER, headline="Gale 100%d")
    german = info(expires=FOREVER, headline="Sturm", language="de")
    store.ingest(alert("a", english, german))
    with served(store) as client:
        for path in "/atom.xml", "/rss.xml":
            assert "Gale 100%d" in client.get(path).text
            assert "Sturm" in client.get(f"{path}?language=de").text
            assert "//other.test/cap/" in client.get(path, headers={"Host": "other.test"}).text
            assert "other.test" not in client.get(path).text
        assert "<entry" not in client.get("/rss.xml").text
        for path in "/atom.xml", "/map/alerts":
            packed, plain = (client.get(path, headers={"Accept-Encoding": x}) for x in ("gzip", ""))
            assert (packed.content, packed.headers["ETag"]) == (
                plain.content,
                plain.headers["ETag"],
            )
            assert packed.headers["Content-Encoding"] == "gzip"
            assert "Accept-Encoding" in packed.headers["Vary"]
            assert "Content-Encoding" not in plain.headers
        sql(store, "UPDATE cap.area SET area_desc = 'Elsewhere'")
        assert all("Elsewhere" in client.get(path).text for path in ("/atom.xml", "/map/alerts"))
        sql(store, "UPDATE cap.cap_alert SET scope_code = 'Private'")
        assert not any("Gale" in client.get(path).text for path in ("/atom.xml", "/map/alerts"))


def test_a_box_takes_no_area_that_is_a_hair_outside_it(store):
    """Single precision can't tell these apart, and the shortcut for boxes compares in that."""
    for name, west in ("inside", 169.9999998), ("outside", 170.0000001):
        ring = f"1,{west} 1,{west + 1e-7:.7f} 2,{west} 1,{west}"
        store.ingest(alert(name, info(expires=FOREVER, area=area(polygon=ring))))
    with served(store) as client:
        (found,) = client.get("/map/alerts?bbox=0,0,170,10").json()["alerts"]
    assert found["stem"].startswith("inside")
