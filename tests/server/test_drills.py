"""No page calls a drill "In force"."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

import capstore
from tests.support.alerts import FOREVER, alert, info
from tests.support.browser import settled
from tests.support.running import soon

IN_FORCE = re.compile("in(to)? force", re.IGNORECASE)


@pytest.fixture(scope="module")
def site(cluster, tmp_path_factory):
    store, folder, sent = cluster.store(), tmp_path_factory.mktemp("site"), soon(-60)
    later = info(effective=soon(3600), expires=soon(3 * 3600))
    store.ingest(
        alert("real", info(expires=FOREVER), sent=sent),
        alert("drill", info(expires=FOREVER), sent=sent, status="Exercise"),
        alert("later", later, sent=sent, status="Test"),
    )
    store.export("site", folder, capstore.Filters(status="all"))
    return folder


def page_of(site, identifier):
    return next(site.glob(f"alerts/{identifier}_*.html")).as_uri()


def test_on_the_map(page, site):
    page.goto(f"{(site / 'index.html').as_uri()}#t=now")
    settled(page)
    for name, label in ("real", "In force"), ("drill", "Exercise only"), ("later", "Test only"):
        card = page.locator(f"#results li:has(h3 a[href*='/{name}_'])").first
        expect(card.locator(".state")).to_have_text(label)


@pytest.mark.parametrize(
    ("name", "hours", "label"),
    [
        ("drill", 0, "Exercise only"),
        ("later", 0, "Test only"),
        ("later", 2, "Test only"),
        ("later", 4, "Expired"),
    ],
)
def test_on_its_own_page_as_time_passes(page, site, name, hours, label):
    page.clock.set_fixed_time(datetime.now(UTC) + timedelta(hours=hours))
    page.goto(page_of(site, name))
    expect(page.locator(".lead .state")).to_have_text(label)
    assert not IN_FORCE.search(page.locator(".lead").inner_text())
    page.goto(page_of(site, "real"))
    assert IN_FORCE.search(page.locator("#reason").inner_text())
