"""One table of cases, for every place that chooses a language."""

import json
import shutil
import subprocess
from pathlib import Path

import playwright
import pytest

from capstore import Filters
from capstore.export.qgis.subsets import Subsets
from tests.support.alerts import alert, area, info
from tests.support.places import ROOT

# What the reader wants, the alert's languages in order, and the one to show.
CASES = [
    ("nb", "en-GB no", "no"),
    ("nb-NO", "en-GB nn no", "no"),
    ("nn", "en nb", "nb"),
    ("no", "en nn nb-NO", "nb-NO"),
    ("nb", "no nb", "nb"),
    ("nb,en", "en no", "no"),
    ("en", "no en-GB", "en-GB"),
    ("EN-gb", "en en-US en-GB", "en-GB"),
    ("en-AU", "fr en-GB en", "en"),
    ("en-AU", "fr en-GB", "en-GB"),
    ("zh", "zh-Hant zh", "zh"),
    ("zh-Hant", "zh zh-Hans zh-Hant-TW", "zh-Hant-TW"),
    ("fr-CA,en", "en fr", "fr"),
    ("de,fr,en", "en fr-CA", "fr-CA"),
    ("fi", "sv fil", "sv"),
    ("xx", "fr en", "fr"),
]


@pytest.fixture
def stocked(store):
    place = area(polygon="60,10 60,11 61,11 60,10")
    store.ingest(
        *(
            alert(f"a{n}", *(info(language=tag, event=tag, area=place) for tag in tags.split()))
            for n, (_, tags, _) in enumerate(CASES)
        )
    )
    return store


def chosen_by(choose):
    return [
        choose(Filters(identifier=f"a{n}", language=wanted))
        for n, (wanted, _, _) in enumerate(CASES)
    ]


def test_queries_counts_and_qgis_choose_alike(stocked):
    def in_qgis(filters):
        subset = Subsets(filters).of("alert_area")
        with stocked._database.connect() as connection:
            rows = connection.execute(f"SELECT event FROM cap.alert_area WHERE {subset}")
            return [event for (event,) in rows]

    expected = [[shown] for _, _, shown in CASES]
    assert chosen_by(lambda filters: [item.event for item in stocked.query(filters)]) == expected
    assert chosen_by(in_qgis) == expected
    counted = chosen_by(
        lambda filters: [row.group["event"] for row in stocked.stats(filters, by="event")]
    )
    assert counted == expected


def test_the_most_severe_info_is_in_the_best_language_that_has_it(store):
    severe = (info(language=tag, event=tag, severity="Extreme") for tag in ("fr", "en"))
    store.ingest(alert("a", info(language="no", severity="Minor"), *severe))
    assert [item.event for item in store.query(Filters(language="nb,en"))] == ["en"]


def test_the_map_chooses_alike():
    node = shutil.which("node") or Path(playwright.__file__).with_name("driver") / "node"
    # The page gives its script all tags in lower case.
    cases = [(wanted.lower().split(","), tags.lower().split()) for wanted, tags, _ in CASES]
    source = (ROOT / "capstore/web/scripts/alerts.js").read_text(encoding="utf-8")
    script = f"""const settings = {{ labels: {{}}, styles: {{}} }};
        {source}
        console.log(JSON.stringify({json.dumps(cases)}.map(([wanted, tags]) =>
          tags.sort((a, b) => languageRank(a, wanted) - languageRank(b, wanted))[0])));"""
    done = subprocess.run([node], input=script, capture_output=True, encoding="utf-8", check=True)
    assert json.loads(done.stdout) == [shown.lower() for _, _, shown in CASES]
