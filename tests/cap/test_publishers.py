import ast
import re

from tests.support.places import ROOT

SERVICE = re.compile(r"nina|mowas|weather\.gov|fema|ipawsarch|naads|meteoalarm", re.IGNORECASE)
GENERAL = ("sources", "polling", "ingest", "net", "cap/from_json", "cap/forms.py")


def test_the_code_that_reads_and_fetches_names_no_service():
    """Comments may: they give the evidence for a general rule."""
    places = [ROOT / "capstore" / name for name in GENERAL]
    files = [path for place in places for path in (place, *place.rglob("*.py")) if path.is_file()]
    assert len(files) > len(GENERAL)
    codes = {path: ast.unparse(ast.parse(path.read_bytes())) for path in files}
    assert {name: found for name, code in codes.items() if (found := SERVICE.findall(code))} == {}
