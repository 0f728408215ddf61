import json

import pandas as pd
import pytest
import yaml

import hlba_hpc
from hlba_hpc.cli import main
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.recovery.datasets import simulate_datasets
from hlba_hpc.jobs.recovery.scores import Scores
from hlba_hpc.results.storage.hdf5 import save_result
from tests.commands import hlba, tiny_study
from tests.made_up import result_of, typical_mean

MODELS = {"two": {"B": "~ 0 + condition"}, "one": {"B": "~ 1"}}
VALUES = yaml.safe_load((bundle.EXAMPLE / "study.yaml").read_text())["simulate"]


def test_the_workflow_writes_its_report_and_redoes_nothing(tmp_path):
    study, out = tiny_study(tmp_path, models=MODELS, simulate=VALUES), tmp_path / "out"
    found = hlba_hpc.recover(study, out, datasets=1, subjects=3, trials=40, cores=2)
    assert sum(found["confusion"]["two"].values()) == 1
    assert found["models"]["two"]["parameters"]["A"]["generating"] == pytest.approx(-0.693, abs=1e-3)
    assert found["models"]["two"]["coverage"] > 0.5
    assert "one generates no data" in found["warnings"][0]
    assert "3 subjects, 120 trials" in (out / "report.html").read_text()
    again = hlba("recover", study, "--out", out, "--datasets", 1, "--subjects", 3, "--trials", 40)
    assert "up to date" in again.stderr


def test_fits_give_the_values_and_their_folder_is_left_alone(tmp_path, capsys):
    path = tiny_study(tmp_path, models=MODELS)
    task = load_study(path).task("one")
    save_result(result_of(task), tmp_path / "results/fits/one/smc-1.h5")
    index = simulate_datasets(path, tmp_path / "out", tmp_path / "results", 2, None, 30)
    first, second = index.datasets
    assert list(first.means.values()) == pytest.approx(typical_mean(task.design).tolist(), abs=0.01)
    assert first.subjects != second.subjects
    assert len(load_study(first.study_file(tmp_path / "out")).trials.rt) == 8 * 30
    for out, words in (("results", "other results"), ("new", "--from")):
        assert main(["recover", str(path), "--out", str(tmp_path / out)]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("leads", "doubted", "right", "words"),
    [
        ((5, 9, 4, 7, 6), 0, 5, "This design tells"),
        ((5, 9, 4, 7, 6), 1, 5, "This design tells"),
        ((5, 9, 4, 7, 6), 2, 5, "failed their checks"),
        ((5, 9, 4, 7), 0, 4, "too few"),
        ((-5,), 0, 0, "too few"),
        ((5, 9, 4, 0.5, 0.5), 0, 5, "can't be told apart"),
        ((5, 9, 4, -4, -4), 0, 3, "can't be told apart"),
    ],
)
def test_models_are_told_apart_only_by_enough_clear_wins_of_reliable_fits(leads, doubted, right, words):
    rows = [
        {"dataset": k, "generating": "a", "model": model, "log_evidence": value, "se": 0.1}
        | {"reliable": model == "a" or k >= doubted}
        for k, lead in enumerate(leads)
        for model, value in (("a", lead), ("b", 0))
    ]
    scores = Scores(pd.DataFrame(rows), pd.DataFrame({"covered": [True]}))
    assert scores.confusion == {"a": {"a": right, "b": len(leads) - right}}
    statements = ("This design tells", "failed their checks", "too few", "can't be told apart")
    assert [own for own in statements if own in scores.verdict] == [words]
    assert bool(scores.confused or scores.undecided) == (words != "This design tells")


@pytest.mark.long
@pytest.mark.parametrize("trials", [200, 8])
def test_a_good_design_recovers_and_a_thin_one_says_so(tmp_path, trials):
    values = VALUES | {"mean": VALUES["mean"] | {"B": 0.7, "B[speed]": 0.65}}
    study = tiny_study(tmp_path, models=MODELS, simulate=values, smc={}, precision=0.5)
    hlba("recover", study, "--out", tmp_path / "out", "--datasets", 5, "--trials", trials)
    found = json.loads((tmp_path / "out/recovery.json").read_text())
    assert bool(found["confused"]) == (trials == 8)
    assert all(model["coverage"] >= 0.8 for model in found["models"].values())
