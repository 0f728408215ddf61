import numpy as np
import pandas as pd
import pytest

from hlba_hpc.cli import main
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.results.simulation.datasets import simulate_result
from hlba_hpc.results.storage.hdf5 import load_result, save_result
from tests.studies import rich_table, write_study

STUDY = """\
models:
  one: {b: ~ 1}
  two: {b: ~ 0 + difficulty}
smc: {particles: 24, draws: 24, is2: 0}
"""
STATED = 'simulate: {mean: {b: 1.2, "b[hard]": 1.5, A: 0.5, v: 2, t0: 0.2}, sd: 0.1}\n'


def simulate(study, out, *options, model="one"):
    return main(["simulate", str(study), "--model", model, "--out", str(out), *map(str, options)])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("fitted"), STUDY, rich_table(repeats=10))
    save_result(run_task(load_study(study).task("one")), study.with_name("one.h5"))
    return study, study.with_name("one.h5")


def test_from_a_fit_the_data_resemble_those_that_were_fitted(fitted, tmp_path):
    study, fit = fitted
    assert simulate(study, tmp_path / "new.csv", "--from", fit) == 0
    old, new = pd.read_csv(study.with_name("trials.csv")), pd.read_csv(tmp_path / "new.csv")
    design = ["subject", "difficulty", "stimulus"]
    assert new[design].equals(old[design])
    for table in (new, simulate_result(load_result(fit), trials=500).table):
        np.testing.assert_allclose(
            table.rt.quantile([0.1, 0.5, 0.9]), old.rt.quantile([0.1, 0.5, 0.9]), rtol=0.1
        )
        accuracy = (table.response == table.stimulus).mean()
        assert accuracy == pytest.approx((old.response == old.stimulus).mean(), abs=0.09)


@pytest.mark.parametrize("named", [{}, {"subject": "p4"}])
def test_a_new_design_for_the_fitted_subjects(fitted, tmp_path, named):
    study = write_study(tmp_path, STUDY + "simulate: {design: new.csv}\n")
    design = {"stimulus": ["left", "left", "right"], "difficulty": ["easy", "hard", "hard"]}
    pd.DataFrame(design | named | {"coherence": 0, "age": 0}).to_csv(tmp_path / "new.csv", index=False)
    assert simulate(study, tmp_path / "out.csv", "--from", fitted[1]) == 0
    fit = load_result(fitted[1])
    chosen = [4] if named else list(range(6))
    assert pd.read_csv(tmp_path / "out.csv").subject.tolist() == [f"p{j}" for j in chosen for _ in range(3)]
    truth = pd.read_csv(tmp_path / "out.truth.tsv", sep="\t").sampling.to_numpy().reshape(len(chosen), -1)
    assert np.isclose(fit.outcome.draws.alpha[0][:, chosen], truth).all(axis=(1, 2)).any()


def test_new_subjects_from_a_fit(fitted, tmp_path):
    study, fit = fitted
    assert simulate(study, tmp_path / "new.csv", "--from", fit, "--subjects", 300, "--trials", 4) == 0
    assert pd.read_csv(tmp_path / "new.csv").subject.value_counts().tolist() == [4] * 300
    truth = pd.read_csv(tmp_path / "new.truth.tsv", sep="\t").query("parameter == 'v[correct]'")
    fitted_mean = load_result(fit).outcome.draws.coefficients[..., 2].mean()
    assert truth.sampling.mean() == pytest.approx(fitted_mean, abs=4 * truth.sampling.sem())


def test_a_fit_of_another_model_is_refused(fitted, tmp_path, capsys):
    study, fit = fitted
    assert simulate(study, tmp_path / "new.csv", "--from", fit, model="two") == 2
    assert "isn't of the model two" in capsys.readouterr().err


def test_without_values_the_message_drafts_them(tmp_path, capsys):
    assert simulate(write_study(tmp_path, STUDY), tmp_path / "new.csv") == 2
    assert "v[error]: VALUE" in capsys.readouterr().err


def test_the_studys_own_data_are_never_overwritten(tmp_path, capsys):
    study = write_study(tmp_path, STUDY + STATED)
    before = (tmp_path / "trials.csv").read_bytes()
    assert simulate(study, tmp_path / "trials.csv") == 2
    assert "isn't overwritten" in capsys.readouterr().err
    assert (tmp_path / "trials.csv").read_bytes() == before
    assert [simulate(study, tmp_path / "new.csv") for _ in range(2)] == [0, 0]


def test_users_text_is_no_formula_and_reads_back_as_typed(tmp_path):
    table = rich_table().replace({"easy": "=1+1", "p0": "007", "p1": "@Zoë"})
    study = write_study(tmp_path, STUDY + STATED, table)
    assert simulate(study, tmp_path / "new.csv", model="two") == 0
    assert set(pd.read_csv(tmp_path / "new.csv").difficulty) == {"'=1+1", "hard"}
    assert "'@Zoë" in set(pd.read_csv(tmp_path / "new.truth.tsv", sep="\t").subject)
    study.write_text("data: {path: new.csv}\n" + STUDY)
    again = load_study(study)
    assert again.design("two").parameters[:2] == ("b[=1+1]", "b[hard]")
    assert {"007", "@Zoë"} <= set(again.trials.subjects)
