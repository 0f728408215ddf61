import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds forstmann.csv and forstmann.rda."""
    folder = Path(os.environ.get("HLBA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "forstmann.csv").exists():
        pytest.skip(f"no forstmann.csv in {folder}; set HLBA_TEST_DATA")
    return folder.resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _without_skips((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _without_skips((yield))


def _without_skips(report):
    """CI installs all that the tests need, so there a skip is a failure."""
    if report.skipped and os.environ.get("HLBA_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"skipped under HLBA_NO_SKIPS: {report.longrepr}"
    return report
