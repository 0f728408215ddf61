import json
import shutil

import pytest

from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs import bundle
from tests.commands import hlba


@pytest.fixture
def forstmann(real_data, tmp_path):
    """The example, with its download already in place."""
    (tmp_path / "downloads").mkdir()
    shutil.copy(real_data / "forstmann.rda", tmp_path / "downloads")
    return shutil.copy(bundle.ROOT / "examples/forstmann/study.yaml", tmp_path)


def test_the_forstmann_example_has_the_papers_data_and_models(forstmann):
    study = load_study(forstmann)
    assert (len(study.trials.subjects), len(study.trials.rt)) == (19, 15_818)
    sizes = {model: len(study.design(model).parameters) for model in study.spec.models}
    assert sizes == {"three": 7, "two": 6, "one": 5}


@pytest.mark.long
def test_the_workflow_ranks_three_thresholds_over_two_over_one(forstmann, tmp_path):
    hlba("run", forstmann, "--out", tmp_path / "out")
    models = json.loads((tmp_path / "out/summary.json").read_text())["models"]
    three, two, one = (models[name]["log_evidence"] for name in ("three", "two", "one"))
    assert three["estimate"] > two["estimate"] > one["estimate"]
    assert three["reliable"]


def test_every_rival_of_the_general_example_has_no_wall():
    study = load_study(bundle.EXAMPLE / "study.yaml")
    assert all("B" in study.design(model).quantities for model in study.spec.models)
