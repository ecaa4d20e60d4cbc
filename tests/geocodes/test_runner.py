"""[boundaries] in `capstore run`. Every file here names a mirror on loopback, or a folder."""

import json
import re
import tomllib

import pytest
from playwright.sync_api import expect

import capstore
from capstore.schedule.config import load
from tests.support import mirror
from tests.support.alerts import area, info
from tests.support.checks import cli, derived, eventually, one
from tests.support.running import live, running, soon
from tests.support.served import served
from tests.support.server import Hook, reply, serving

LAYER = '[[layer]]\nformat = "geojson"\npath = "now.json"\nactive = true\ninterval = "1h"\n'


def coded(identifier, *codes):
    return live(identifier, info(expires=soon(3600), area=area(geocode=list(codes))))


def written(tmp_path, text):
    (path := tmp_path / "run.toml").write_text(text)
    return path


def troubles(store):
    return {item.subject: item.text for item in store.status().troubles}


def test_a_single_run_fetches_between_its_sources_and_its_layers(store, tmp_path):
    mirror.fill(tmp_path / "maps", mirror.meteoalarm_files())
    with serving({"/feed": coded("ireland", ("FIPS", "EI07"))}) as server:
        source = f'[[source]]\nurl = "{server.url}/feed"\ninterval = "1h"\n'
        path = written(tmp_path, f'[boundaries]\nmirror = "maps"\n{source}{LAYER}')
        assert "meteoalarm: 12 codes from" in cli("run", path, "--once", db=store).stderr
    (feature,) = json.loads((tmp_path / "now.json").read_text())["features"]
    assert feature["geometry"]


def test_without_fetch_only_the_sets_named_are_kept_up(store, tmp_path):
    mirror.fill(tmp_path / "maps", mirror.meteoalarm_files())
    store.ingest(coded("us", ("UGC", "KSZ001")))
    text = '[boundaries]\nfetch = false\nsets = "meteoalarm"\nmirror = "maps"\n'
    cli("run", written(tmp_path, text), "--once", db=store)
    assert [item.name for item in store.geocode_sets() if item.files] == ["meteoalarm"]
    assert "capstore geocodes fetch us" in troubles(store)["unplaced UGC"]
    store.ingest(coded("partly", ("EMMA_ID", "HU001"), ("EMMA_ID", "HU999")))
    assert "The set meteoalarm lacks them" in troubles(store)["unplaced EMMA_ID"]
    assert "Partly placed: 1 area" in cli("status", db=store).stdout


def test_doctor_knows_what_the_runner_will_fetch(store, tmp_path):
    with serving({"/feed": coded("a", ("UGC", "KSZ001"), ("DEPOTS", "1"))}) as server:
        source = f'[[source]]\nurl = "{server.url}/feed"\ninterval = "1h"\n'
        path = written(tmp_path, f'[boundaries]\nmirror = "maps"\n{source}')
        report = capstore.doctor(path, url=store.url)
    said = " ".join(str(report).split())
    assert "will fetch the set us, for 1 UGC code" in said
    assert "No set in the catalogue has DEPOTS" in said
    assert "mirror is no folder" in said and not report.passed


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('sets = ["usa"]', "Did you mean us"),
        ("sets = [1]", "names in quotes"),
        ('fetch = "yes"', "true or false"),
        ('mirror = "s3://maps"', "folder, or an http"),
        ('miror = "maps"', "Did you mean mirror"),
        ("fetch = false", "lists no job"),
    ],
)
def test_a_mistake_in_the_table_is_named(tmp_path, line, cause):
    with pytest.raises(capstore.UsageError, match=f"run.toml.*{cause}"):
        load(written(tmp_path, f"[boundaries]\n{line}\n"))


@pytest.mark.slow
def test_a_bad_mirror_is_trouble_and_its_mending_needs_no_command(store, tmp_path):
    store.fetch_geocodes("meteoalarm", mirror=mirror.fill(tmp_path, mirror.meteoalarm_files()))
    hook, down = Hook(), {"/*": reply(b"<html>Back soon</html>")}
    with serving(dict(down)) as maps, serving({"/": hook}) as receiver:
        watch = f'[[watch]]\nname = "w"\npoint = "38.5,-98.5"\nwebhook = "{receiver.url}/"\n'
        with running(store.url, written(tmp_path, f'[boundaries]\nmirror = "{maps.url}"\n{watch}')):
            store.ingest(coded("ireland", ("FIPS", "EI07")), coded("kansas", ("UGC", "KSZ001")))
            before = derived(store)
            eventually(
                lambda: any(x.confirmed for x in store.status().troubles if x.kind == "boundaries")
            )
            assert "is a web page" in troubles(store)["boundaries"]
            assert derived(store) == before
            maps.routes = mirror.routes(mirror.us_files() | mirror.meteoalarm_files())
            eventually(
                lambda: (
                    "started kansas"
                    in [f"{x['change']} {x['alert']['identifier']}" for x in hook if x.get("alert")]
                )
            )
            eventually(lambda: not troubles(store))


@pytest.mark.slow
def test_init_and_run_alone_place_the_real_lists(store, shared, tmp_path):
    forms, hook = shared / "corpus/forms", Hook()
    # The lists are old, so their times are moved to now.
    lists = {}
    for name, file in (
        ("alerts/active", "nws/active-2024-12-08.json"),
        ("germany", "meteoalarm/feeds-germany.json"),
        ("bosnia-herzegovina", "meteoalarm/feeds-bosnia-herzegovina.json"),
    ):
        text = re.sub(r'("expires": ?")[^"]*', rf"\g<1>{soon(3600)}", (forms / file).read_text())
        lists[name] = text.encode()
    path = tmp_path / "capstore.toml"
    report = capstore.init("nws", "meteoalarm:de,ba", output=path)
    assert report.next_commands == [f"capstore run {path}"]
    routes = mirror.routes(mirror.from_shared(shared))
    with serving(routes) as maps, serving({"/hook": hook}) as server:

        def local(match):
            body = next((x for name, x in lists.items() if name in match[1]), b'{"features": []}')
            server.routes[route := f"/feed{len(server.routes)}"] = body
            return f'url = "{server.url}{route}"'

        text = re.sub(r'(?m)^url = "(.*)"', local, path.read_text())
        text = re.sub(r"(?ms)^\[serve\].*?\n\n", "", text)
        text = text.replace("\n[boundaries]\n", f'\n[boundaries]\nmirror = "{maps.url}"\n')
        text += f'\n[[watch]]\nname = "w"\nbbox = "15,42,20,46"\nwebhook = "{server.url}/hook"\n'
        assert tomllib.loads(text)["boundaries"]["mirror"] == maps.url
        path.write_text(text)
        cli("run", path, "--once", db=store)
    count = "SELECT count(*) FROM cap.feature WHERE area_id IS NOT NULL"
    areas, whole = (
        one(store, count),
        one(store, f"{count} AND bbox IS NOT NULL AND NOT partly_placed"),
    )
    print(f"{whole} of {areas} areas are wholly placed; {len(hook)} messages")
    assert areas > 200 and whole >= 0.99 * areas
    assert {message["change"] for message in hook} == {"started"}


@pytest.mark.slow
def test_the_map_credits_what_was_fetched(store, tmp_path, page):
    store.ingest(coded("ireland", ("FIPS", "EI07")))
    store.fetch_geocodes(mirror=mirror.fill(tmp_path, mirror.meteoalarm_files()))
    store.export("site", tmp_path / "site", tiles="none")
    (own,) = (tmp_path / "site/alerts").iterdir()
    with served(store) as client:
        urls = (tmp_path / "site/index.html").as_uri(), own.as_uri(), client.home
        for url in *urls, f"{client.home.rstrip('/')}/alerts/{own.name}":
            page.goto(url)
            credit = page.locator(".leaflet-control-attribution")
            expect(credit).to_contain_text("Boundaries: EUMETNET MeteoAlarm", timeout=60_000)
        page.goto("about:blank")
