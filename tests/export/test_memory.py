"""Memory is bounded by bytes, however large each alert is."""

import base64
import subprocess
import sys

import pytest

from tests.support.alerts import alert, area, info
from tests.support.checks import CAPSTORE

LIMIT_MB = 300
CONTENT = base64.b64encode(bytes(337_500)).decode()
RESOURCE = f"<resourceDesc>Map</resourceDesc><mimeType>a/b</mimeType><derefUri>{CONTENT}</derefUri>"
# A child's peak starts from its parent's size, so a small process stands between.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in kB only on Linux")


def peak_mb(store, *arguments):
    command = [sys.executable, "-c", MEASURE, *CAPSTORE, "--db", store.url, *map(str, arguments)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) / 1024


@pytest.mark.slow
def test_many_large_alerts(store):
    for start in range(0, 1000, 100):
        store.ingest(*(alert(f"n{start + at}", info(resource=RESOURCE)) for at in range(100)))
    assert peak_mb(store, "query") < LIMIT_MB


@pytest.mark.slow
def test_one_large_alert_with_many_areas(store):
    areas = [area(circle=f"{at // 40},{at % 40} 1") for at in range(1352)]
    store.ingest(alert("a", info(resource=RESOURCE, description="x" * 200_000, area=areas)))
    for format in "gml", "geojson", "parquet":
        assert peak_mb(store, "export", format) < LIMIT_MB, format
