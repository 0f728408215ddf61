import os

import pytest
from hypothesis import settings

from tests.real_data import MISSING, RealData

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    return RealData()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


def _fail_if_skipped(report):
    """Fail a skipped test under CI, which installs all that the tests need except the real data."""
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and os.environ.get("HLBA_NO_SKIPS") and MISSING not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped under HLBA_NO_SKIPS: {report.longrepr}"
    return report
