"""The real data, which isn't ours to distribute. A test that needs a missing file of it skips."""

import os
from pathlib import Path

import pytest

FILES = (
    "forstmann.csv",
    "forstmann.rda",
    "lexical.csv",
    "reward.csv",
    "strength.csv",
    "automation.csv",
    "memory.csv.gz",
    "stopping.csv.gz",
    "conflict.csv.gz",
    "battery_simon.csv.gz",
    "battery_colorstroop.csv.gz",
    "studies.yaml",
)
MISSING = "HLBA_TEST_DATA has no real data file"


class RealData:
    """Gives a file's path, as in `real_data / "forstmann.csv"`, or skips the test.

    It is no path itself, so that no test can reach a file by another way.
    """

    def __truediv__(self, name):
        __tracebackhide__ = True
        # Otherwise a misspelt name would skip even on a machine that has all the data.
        assert name in FILES, f"{name} isn't among the FILES of tests/real_data.py."
        path = Path(os.environ.get("HLBA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"), name)
        if not path.is_file():
            pytest.skip(f"{MISSING} {name}")
        return path.resolve()
