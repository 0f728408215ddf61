import json

import pytest

from hlba_hpc.cli import main
from tests.studies import rich_table, write_study


def test_json_for_the_forstmann_data(tmp_path, real_data, capsys):
    study = tmp_path / "study.yaml"
    data = {"path": str(real_data / "forstmann.csv")}
    study.write_text(json.dumps({"data": data, "models": {"three": {"b": "~ 0 + condition"}}}))
    assert main(["check", str(study), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["subjects"], found["trials"], found["responses"]) == (19, 15818, ["left", "right"])
    names = "b[accuracy] b[neutral] b[speed] A v[correct] v[error] t0"
    assert found["models"]["three"]["parameters"] == names.split()


def test_figures_exclusions_and_warnings(tmp_path, capsys):
    table = rich_table().query("not (subject == 'p1' and condition == 'speed')")
    text = (
        "data: {path: trials.csv, exclude: {difficulty: [hard]}}\nsamplers: [smc, demcmc]\n"
        "models:\n  a: {b: ~ condition}\n  b: {b: ~ condition, covariance: diagonal, truncated: true}\n"
    )
    study = str(write_study(tmp_path, text, table))
    assert main(["check", study, "--json"]) == 0
    found, kept = json.loads(capsys.readouterr().out), table.query("difficulty == 'easy'")
    assert found["accuracy"] == pytest.approx((kept.response == kept.stimulus).mean())
    assert found["rt"] == pytest.approx(kept.rt.agg(["min", "median", "max"]).to_dict())
    assert list(found["excluded"].values()) == [len(table) - len(kept)]
    assert found["fits"] == 12
    assert any(
        w.startswith("a, b: Subject p1 has no trials with condition = speed") for w in found["warnings"]
    )
    assert any(w.startswith("a: demcmc") for w in found["warnings"])

    assert main(["check", study, "--prior"]) == 0
    _, first, second = capsys.readouterr().out.split("\nModel ")
    assert "untruncated" in first
    assert "truncated at zero" in second
    assert "from the prior" in second


def test_a_mistake_is_status_2_and_a_message(tmp_path, capsys):
    assert main(["check", str(write_study(tmp_path, "models: {m: {b: ~ 0 +}}")), "--json"]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "study.yaml, line 2, models.m.b" in printed.err


def test_gaps_in_an_unused_covariate_stay_out_of_the_json(tmp_path, capsys):
    table = rich_table().assign(pupil=3.0, heart=None)
    table.loc[0, "pupil"] = None
    text = "data: {path: trials.csv, covariates: [pupil, heart]}\nmodels: {one: {}}\n"
    assert main(["check", str(write_study(tmp_path, text, table)), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["covariates"] == {"pupil": {"min": 3, "max": 3}}


def test_a_response_bias_is_refused_where_correct_races_error(tmp_path, capsys):
    table = rich_table().eval("hit = response == stimulus").drop(columns=["response", "stimulus"])
    text = "data: {path: trials.csv, correct: hit}\nmodels: {bias: {b: ~ 0 + accumulator}}\n"
    assert main(["check", str(write_study(tmp_path, text, table))]) == 2
    assert "models.bias.b: the accumulators here are 'correct' and 'error'" in capsys.readouterr().err
