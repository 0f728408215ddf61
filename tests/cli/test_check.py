import io
import json
import re

import numpy as np
import pytest
from scipy import special, stats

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


def expectations(tmp_path, capsys, model, preset=None):
    """The JSON's terms, and the words that are printed for them."""
    study = str(write_study(tmp_path, f"models: {json.dumps({'m': model})}", preset=preset))
    assert main(["check", study, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["preset"] == (preset or "default")
    assert main(["check", study]) == 0
    printed = capsys.readouterr().out.partition("These priors expect, 9 times in 10:\n")[2]
    words = dict(line.split(maxsplit=1) for line in printed.partition("\n\n")[0].splitlines())
    return {term["name"]: term for term in found["models"]["m"]["prior_terms"]}, words


def test_stated_priors_in_words_are_scipys_quantiles(tmp_path, capsys):
    model = {
        "family": "ddm",
        "a": "~ condition * difficulty",
        "v": "~ difficulty + coherence",
        "z": "~ difficulty",
        "between": {"t0": "~ group"},
        "priors": {
            "a": {"mean": 0.4, "sd": 0.5},
            "a~condition": {"sd": 0.2, "df": 3},
            "a~difficulty": {"sd": 0.9},
            "a~condition:difficulty": {"sd": 0.1, "df": 1},
            "v": {"mean": 1, "sd": 2},
            "v~difficulty": {"sd": 0.6, "df": 5},
            "v~coherence": {"sd": 0.5},
            "z": {"mean": -0.5, "sd": 0.4},
            "z~difficulty": {"sd": 0.3},
            "between": {"sd": 0.1},
        },
    }
    _, words = expectations(tmp_path, capsys, model)
    del words["t0"]

    def reach(sd, df=np.inf):
        return stats.t(df, scale=sd).ppf(0.95)

    def span(natural, mean, sd):
        return "from {:.2g} to {:.2g}".format(*natural(stats.norm(mean, sd).interval(0.9)))

    two_sds, crossed = 2 * rich_table().coherence.std(ddof=0), np.expm1(reach(0.1, 1))
    assert words == {
        "a": span(np.exp, 0.4, 0.5),
        "a~condition": f"levels of condition differ by under {np.expm1(reach(0.2, 3)):.0%}",
        "a~difficulty": f"levels of difficulty differ by a factor of under {np.exp(reach(0.9)):.2g}",
        "a~condition:difficulty": f"one's effect changes with the other by under {crossed:.0%}",
        "v": span(np.array, 1, 2),
        "v~coherence": f"two SDs of coherence change it by under {reach(0.5 * two_sds):.2g}",
        "v~difficulty": f"levels of difficulty differ by under {reach(0.6, 5):.2g}",
        "z": span(special.expit, -0.5, 0.4),
        "z~difficulty": f"levels of difficulty differ by under {np.expm1(reach(0.3)):.0%} in the odds",
        "t0~group": f"levels of group differ by under {np.expm1(reach(0.1)):.0%}",
    }


def test_the_default_priors_words_hold_nine_times_in_ten(tmp_path, capsys):
    model = {"B": "~ 0 + condition", "v": "~ 0 + difficulty:match", "between": {"t0": "~ age"}}
    terms, words = expectations(tmp_path, capsys, model)
    assert list(words) == list(terms)
    assert {"B~condition", "v[error]~difficulty", "t0~age"} < set(terms)
    for name, term in terms.items():
        prior = stats.t(term["df"] or np.inf, term["mean"], term["sd"])
        assert (term["df"], term["scale"] is None) == (3 if "~" in name else None, name == "t0~age")
        numbers = [float(text) for text in re.findall(r"\d[\d.]*", words[name])]
        if "~" in name:
            high = np.log1p(numbers[0] / 100) if "%" in words[name] else np.log(numbers[0])
            low = -high
        else:
            low, high = np.log(numbers)
        assert prior.cdf(high) - prior.cdf(low) == pytest.approx(0.9, abs=0.01), name


def test_the_papers_preset_lists_each_parameters_own_prior(tmp_path, capsys):
    terms, words = expectations(tmp_path, capsys, {"b": "~ difficulty"}, "paper")
    assert list(terms) == ["b", "b[hard-easy]", "A", "v[correct]", "v[error]", "t0"]
    assert {(own["mean"], own["sd"], own["df"], own["scale"]) for own in terms.values()} == {(0, 1, None, 1)}
    assert words == {}


def test_large_values_are_written_out(tmp_path, capsys):
    _, words = expectations(tmp_path, capsys, {"priors": {"B": {"mean": 6, "sd": 0.5}}})
    low, high = np.exp(stats.norm(6, 0.5).interval(0.9)).round(-1)
    assert words["B"] == f"from {low:.0f} to {high:.0f}"


def test_a_terminal_that_lacks_a_level_s_letters(tmp_path, monkeypatch):
    table = rich_table().replace("speed", "Eile ä")
    study = write_study(tmp_path, "models: {m: {B: ~ condition}}", table)
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["check", str(study)]) == 0
    assert rb"Eile \xe4" in terminal.buffer.getvalue()
