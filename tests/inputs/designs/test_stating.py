"""The manual's examples, from simulated data: each is read back, and is noticed when it isn't stated."""

import math
import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

import hlba_hpc
from hlba_hpc.errors import InputError
from hlba_hpc.inputs.study.study import study_from_frame

PAGE = (Path(__file__).parents[3] / "docs" / "models.md").read_text(encoding="utf-8")
EXAMPLES = {
    study["data"].pop("path"): study
    for study in map(yaml.safe_load, re.findall(r"```yaml\n(data:.*?)```", PAGE, re.DOTALL))
}
RACE = {"B": 0.6, "A": 0.5, "t0": 0.2, "v[correct]": 3, "v[error]": 1.2}
DESIGNS = {
    "trimmed.csv": ({"stimulus": ["d", "f"], "limit": 0.65}, RACE),
    "choices.csv": ({"stimulus": list("dfdfjk"), "size": [2, 2, 4, 4, 4, 4]}, RACE),
    "go_nogo.csv": ({"stimulus": ["go", "nogo"]}, RACE),
    "values.csv": (
        {"value_f": [-1, 0, 1, 0], "value_j": [0, 1, -1, -1]},
        {"B": 0.6, "A": 0.5, "t0": 0.2, "v": 2, "v[value]": 1.5},
    ),
    "memory.csv": (
        {"item": ["word", "nonword", "cue"]},
        {"B": 0.6, "A": 0.5, "t0": 0.2, "v": 1.5, "v[ongoing]": 3},
    ),
    "practice.csv": ({"stimulus": ["d", "f"]}, RACE | {"B[initial]": 1.8, "B[rate]": 0.02}),
    "sequence.csv": ({"stimulus": list("dfdf"), "block": [1, 1, 2, 2]}, RACE | {"B[error]": 0.9}),
    "dots.csv": (
        {"stimulus": ["d", "f", "d", "f", "d"], "coherence": [0.5, 0.5, 1, 1, 0]},
        {"a": 1.3, "t0": 0.2, "v[coherence]": 2, "z": 0.55},
    ),
    "simple.csv": ({"block": [1]}, {"B": 0.6, "A": 0.5, "t0": 0.2, "v": 4}),
}


def simulated(name, subjects=3, trials=240):
    (columns, means), study = DESIGNS[name], EXAMPLES[name]
    model, values = next(iter(study["models"].values())), {"mean": means, "sd": 0.05}
    return hlba_hpc.simulate(
        pd.DataFrame(columns), model, values=values, subjects=subjects, trials=trials, **study["data"]
    )


def warnings_of(table, models=None, **data):
    study = study_from_frame(table, models or {"m": {}}, data=data)
    return [*study.trials.warnings, *(text for m in study.spec.models for text in study.design(m).warnings)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_reads_all_of_its_own_simulation(name):
    table, study = simulated(name), EXAMPLES[name]
    assert warnings_of(table, study["models"], **study["data"]) == []
    assert len(study_from_frame(table, study["models"], data=study["data"]).trials.rt) == 720


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_recovers_its_values(name):
    study = EXAMPLES[name]
    fit = hlba_hpc.fit(
        simulated(name, 12, 480), next(iter(study["models"].values())), progress=False, **study["data"]
    )
    assert fit.log_evidence.reliable
    found = fit.summary()
    known = {key: value for key, value in DESIGNS[name][1].items() if key in found.index}
    assert len(known) >= 4
    links = {"v[coherence]": float, "z": lambda z: math.log(z / (1 - z))}
    for key, value in known.items():
        assert abs(found.loc[key, "mean"] - links.get(key, math.log)(value)) < 4 * found.loc[key, "sd"], key


@pytest.mark.parametrize(
    ("name", "change", "data", "count"),
    [
        ("choices.csv", {}, {}, 1),
        ("go_nogo.csv", {"rt": 1.5}, {}, 2),
        ("go_nogo.csv", {}, {"deadline": 1.5, "no_response": "nogo", "responses": ["go", "nogo"]}, 1),
        ("simple.csv", {}, {}, 1),
    ],
)
def test_the_remedy_of_a_warning_states_the_design(name, change, data, count):
    table = simulated(name).fillna(change)
    remedies = re.findall(r"`(\w+: [^`]+)`", warnings_of(table, **data)[-1])
    assert len(remedies) == count
    stated = data | yaml.safe_load("\n".join(remedies))
    assert warnings_of(table, **stated) == []
    ours, theirs = (study_from_frame(table, {"m": {}}, data=d) for d in (stated, EXAMPLES[name]["data"]))
    assert ours.design("m").fingerprint() == theirs.design("m").fingerprint()


def test_trimming_points_to_the_window():
    table = simulated("trimmed.csv")
    assert "`data.rt_window`" in warnings_of(table)[-1]


@pytest.mark.parametrize(
    "data", [{"rt_range": [0, 0.55]}, {"exclude": {"rt": {"above": 0.55}}}, {"missing": "exclude"}]
)
def test_trimming_that_the_likelihood_allows_for_is_no_cause_for_a_warning(data):
    table = simulated("trimmed.csv")
    table.loc[0, "rt"] = math.nan if "missing" in data else 0.5
    assert warnings_of(table, **data) == []


@pytest.mark.parametrize("kept", [0.9, 0.7, 0.45])
def test_trimming_is_noticed_however_much_it_cuts(kept):
    table = simulated("sequence.csv", trials=400)
    assert "`data.rt_window`" in warnings_of(table[table.rt < table.rt.quantile(kept)])[-1]


def test_untimed_rows_under_a_deadline_point_to_go_no_go():
    with pytest.raises(InputError, match="`withheld: nogo`"):
        warnings_of(simulated("go_nogo.csv"), deadline=1.5)


def test_one_subject_is_told_where_to_look():
    table = simulated("simple.csv").query("subject == '1'")
    assert "`hierarchical: false`" in warnings_of(table, responses="press")[-1]
    assert "mostly prior" not in " ".join(
        warnings_of(table, {"m": {"hierarchical": False}}, responses="press")
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"available": {"column": "size", "levels": {2: ["d", "f"]}}}, "'size' has '4', which"),
        ({"available": {"column": "size", "levels": {2: "d", 4: list("dfjk")}}}, "'f', which isn't on offer"),
        ({"available": {"column": "size", "levels": {2: "x", 4: list("dfjk")}}}, "names 'x', but"),
        ({"rt_window": [0.7, 0.3]}, "from 0.7 to 0.3 s"),
        ({"rt_window": [0.2, "limit"]}, "no column 'limit'"),
        ({"rt_window": [0.2, 1], "rt_range": [0, 2]}, "Keep one"),
        ({"withheld": "d"}, "deadline: SECONDS"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(InputError, match=words):
        warnings_of(simulated("choices.csv"), **data)
