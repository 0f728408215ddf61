"""What skips, and what fails, with none, some or all of the real data."""

import os
import sys
from pathlib import Path

import pytest

from tests.commands import run
from tests.real_data import FILES

TESTS = """
import pytest

def test_first(real_data):
    assert (real_data / "forstmann.csv").exists()

def test_second(real_data):
    assert (real_data / "lexical.csv").exists()

def test_misspelt(real_data):
    real_data / "forstman.csv"

def test_other():
    pytest.skip("no browser")
"""


@pytest.mark.parametrize(
    ("files", "in_ci", "expected"),
    [
        ((), "", "SKIPPED SKIPPED FAILED SKIPPED"),
        ((), "1", "SKIPPED SKIPPED FAILED FAILED"),
        (FILES[:2], "1", "PASSED SKIPPED FAILED FAILED"),
        (FILES, "1", "PASSED PASSED FAILED FAILED"),
    ],
)
def test_only_a_missing_file_of_real_data_may_skip_in_ci(tmp_path, files, in_ci, expected):
    for name in files:
        (tmp_path / name).touch()
    (tmp_path / "test_some.py").write_text(TESTS)
    env = os.environ | {"HLBA_TEST_DATA": str(tmp_path), "HLBA_NO_SKIPS": in_ci, "COLUMNS": "200"}
    command = [sys.executable, "-m", "pytest", "-v", "-p", "tests.conftest", tmp_path / "test_some.py"]
    said = run(command, status=1, env=env, cwd=Path(__file__).parents[1]).stdout
    assert [line.split()[1] for line in said.splitlines() if line.endswith("%]")] == expected.split()
    assert ("no real data file lexical.csv" in said) == (files != FILES)
