import json
import re

import numpy as np
import pytest

import hlba_hpc
from hlba_hpc.cli import main
from hlba_hpc.inputs.schema.grid import expand_grid
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.folder import questions_of
from tests.made_up import frame_of, judged, posterior_of, result_of, typical_mean
from tests.studies import write_study

FRAME = frame_of()
GRID = {"B": ["~ 1", "~ 0 + condition"], "v": ["~ 0 + match", "~ 0 + condition:match"]}


def study_of(grid, **models):
    return study_from_frame(FRAME, models, grid=grid)


def test_names_and_fits_survive_a_larger_or_reordered_grid():
    small = study_of(GRID)
    assert list(small.spec.models) == ["base", "v-condition", "B-condition", "B-condition_v-condition"]
    large = study_of({"t0": ["~ 0 + condition", "~ 1"], "v": GRID["v"][::-1], "B": GRID["B"]}, own={})
    assert len(large.spec.models) == 9
    for name in small.spec.models:
        assert large.task(name).fingerprint() == small.task(name).fingerprint()


def test_the_base_model_has_the_presets_own_share_of_guesses():
    for preset, names in (("default", ["contaminant-0", "base"]), ("paper", ["base", "contaminant-0.001"])):
        assert list(expand_grid({"contaminant": [0, 0.001]}, preset).members) == names


def test_a_family_goes_without_the_quantities_of_others():
    study = study_of({"family": ["lba", "ddm"], "B": GRID["B"], "a": GRID["B"]})
    assert list(study.spec.models) == ["base", "B-condition", "ddm", "ddm_a-condition"]


def test_check_counts_the_models_and_names_what_is_left_out(tmp_path, capsys):
    study = write_study(tmp_path, "grid:\n  B: [~ 1, 1]\n  sv: [1, ~ 1]\n")
    assert main(["check", str(study), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["grid"] == ["base", "B-at1", "B-at1_sv-1"]
    assert found["cpu_seconds"] > 0
    assert "leaves out 1 combination" in found["warnings"][-1]
    assert main(["check", str(study)]) == 0
    assert "Grid: 3 models" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("grid: {B: [~ 1, ~ 0 + conditon]}", "grid.B: .*conditon"),
        ("grid: {B: [~ 1, ~ log(x)]}", "grid.B: .*function"),
        ("grid: {B: [~ 1, ~ 0 + rt]}", "grid.B: .*outcome"),
        ("grid: {Bee: [~ 1, ~ 0 + condition]}", "grid: .*Bee"),
        ("grid: {B: [~ 1, ~ 1]}", "repeats"),
        ("grid: {B: []}", "one or more"),
        ("grid: [B]", "alternatives"),
        ("grid: {family: [lba, dmm]}", "grid.family"),
        ("grid: {B: [~ 1, 1]}\nmodels: {base: {}}", "Rename"),
        ("grid: {B: [~ 1, 1]}\nhypotheses: {h: {model: bass, test: B > 0}}", "h.model: .*'base'"),
        ("models: {m: {}}\nhypotheses: {h: {model: m, test: b > 0}}", "h.test: .*'b'"),
    ],
)
def test_mistakes_are_placed(tmp_path, text, words):
    with pytest.raises(hlba_hpc.InputError) as error:
        load_study(write_study(tmp_path, text + "\n"))
    assert re.search(words, str(error.value))


def test_inclusion_and_averages_follow_from_the_evidences():
    study, fits = study_of(GRID), {}
    for name, evidence, t0 in zip(study.spec.models, (1, 2, 3, 14), (0.1, 0.1, 0.1, 0.2), strict=True):
        mean = np.r_[typical_mean(study.design(name))[:-1], np.log(t0)]
        posterior = posterior_of(result_of(study.task(name), mean, spread=1e-4))
        fits[name] = [judged(posterior, estimate=np.log(evidence), se=0.1)]
    answers = Answers(rank(fits), questions_of(study))
    found = {(row.quantity, row.term): row for row in answers.inclusion}
    assert list(found) == [("B", "condition"), ("v", "condition:match")]
    assert [row.log_bayes_factor for row in found.values()] == pytest.approx(np.log([17 / 3, 16 / 4]))
    assert found["B", "condition"].se == pytest.approx(0.1 * np.linalg.norm([3 / 17, 14 / 17, 1 / 3, 2 / 3]))
    averaged = answers.averaged.set_index("parameter")
    assert {"B[fast]", "v[slow:error]", "A"} <= set(averaged.index)
    assert averaged.loc["t0", "mean"] == pytest.approx(0.3 * 0.1 + 0.7 * 0.2, rel=1e-3)

    del fits["base"]  # the prior odds are no longer even
    threshold = Answers(rank(fits), questions_of(study)).inclusion[0]
    assert (threshold.log_bayes_factor, threshold.probability) == pytest.approx((np.log(8.5 / 2), 17 / 19))


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_inclusion_finds_the_one_true_effect(seed):
    means = {"B[fast]": 0.5, "B[slow]": 0.9, "A": 0.5, "v[correct]": 3.0, "v[error]": 1.5, "t0": 0.2}
    values, design = {"mean": means, "sd": 0.12}, FRAME[["condition", "stimulus"]]
    frame = hlba_hpc.simulate(design, {"B": GRID["B"][1]}, values=values, subjects=8, trials=200, seed=seed)
    found = hlba_hpc.fit_grid(frame, GRID | {"t0": GRID["B"]}, seed=seed, precision=0.5).inclusion()
    factors = found["log_bayes_factor"].droplevel("term")
    assert factors["B"] > 3
    assert factors["v"] < -1
    assert factors["t0"] < np.log(3)  # These trials can't rule out the 20 ms that its prior expects.
