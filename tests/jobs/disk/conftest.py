import pytest

from tests.jobs.disk.desk import EFFECT, NULL, Desk


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("finished"), {"effect": EFFECT, "none": NULL})
    desk.printed = desk.run().stdout
    return desk


@pytest.fixture
def desk(finished, tmp_path):
    """A copy of a finished study of two models."""
    return finished.copied_to(tmp_path / "desk")
