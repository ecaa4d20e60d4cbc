import os
import subprocess
import sys

import pytest

from tests.support.places import ROOT

LEFT_OUT = {
    "test_marked.py": "@pytest.mark.skipif(True, reason='x')\ndef test(): pass",
    "test_called.py": "def test(): pytest.skip('x')",
    "test_expected.py": "@pytest.mark.xfail\ndef test(): assert False",
    "test_whole_file.py": "pytest.importorskip('no_such_module')",
}


@pytest.mark.parametrize(
    ("ci", "code", "summary"), [("", 0, "3 skipped, 1 xfailed"), ("true", 1, "2 failed, 2 errors")]
)
def test_a_skip_fails_in_ci_only(tmp_path, ci, code, summary):
    for name, text in LEFT_OUT.items():
        (tmp_path / name).write_text(f"import pytest\n{text}\n")
    options = ["-p", "tests.conftest", "--continue-on-collection-errors"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *options],
        cwd=tmp_path,
        env=os.environ | {"CI": ci, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == code and summary in result.stdout, result.stdout
