"""The newer families in a study: their conventions, their refusals, and the words of the report."""

import re

import numpy as np
import pytest

from hlba_hpc import InputError, ddm_logpdf
from hlba_hpc.families.registry import BUILT_IN
from hlba_hpc.inference.likelihood.summed import Likelihood
from hlba_hpc.inference.likelihood.trials import simulate_trials
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.results.analysis.family_comparison import family_notes
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.page import write_report
from tests import made_up
from tests.families.manual import ROOT
from tests.studies import DATA, design_of, rich_table, write_study

PAGE = (ROOT / "docs" / "families.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["rdm", "lnr", "ddm"])
def test_the_manuals_table_of_quantities(name):
    section = PAGE.split(f"## `{name}`")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.*) \| `(.*)` \| (\w+) \|$", section, re.MULTILINE)
    assert rows == [
        (q.name, q.label, str(q.default).removesuffix(".0"), q.link) for q in BUILT_IN[name].quantities
    ]


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL), ids=lambda _: "")
def test_the_manuals_examples_load_without_warnings(tmp_path, text):
    study = load_study(write_study(tmp_path, text))
    assert [warning for model in study.spec.models for warning in study.design(model).warnings] == []


@pytest.mark.parametrize("has_stimulus", [True, False])
def test_the_diffusions_drift_points_to_the_correct_response_and_its_start_to_the_second(has_stimulus):
    frame = rich_table() if has_stimulus else rich_table().drop(columns="stimulus")
    design = design_of({"family": "ddm", "z": "~ 1", "contaminant": 0}, frame)
    assert (design.parameters, design.trials.responses) == (("a", "v", "z", "t0"), ("left", "right"))
    alpha = np.tile([np.log(1.3), 1.5, np.log(0.7 / 0.3), np.log(0.2)], (6, 1))
    v = np.where(frame.stimulus == "right", 1.5, -1.5) if has_stimulus else 1.5
    each = ddm_logpdf(frame.rt, frame.response == "right", a=1.3, v=v, z=0.7, t0=0.2)
    assert Likelihood.of(design)(alpha[..., None]).sum() == pytest.approx(each.sum())
    upwards = np.expm1(-2 * v * 0.7 * 1.3) / np.expm1(-2 * v * 1.3)
    rng = np.random.default_rng(1)
    drawn = np.mean([simulate_trials(design, alpha, rng)[1] for _ in range(100)], axis=0)
    assert np.abs(drawn - upwards).mean() < 0.04


def test_a_start_point_has_the_usual_prior_and_can_be_fixed_in_one_cell():
    model = {"family": "ddm", "z": "~ 0 + difficulty", "fixed": {"z[easy]": 0.6}, "contaminant": "~ 1"}
    design = design_of(model, preset="paper")
    means = dict(zip(design.group.names, design.group.prior_mean, strict=True))
    assert means == {"a": 0, "v": 0, "z[hard]": 0, "t0": 0, "contaminant": -3}
    for own in (design, design_of(model)):
        assert own.quantities["z"].offset.tolist() == pytest.approx([np.log(1.5), 0])
    assert design_of({"family": "ddm", "z": "~ 1"}).group.prior_mean[2] == 0


@pytest.mark.parametrize("name", ["B", "b"])
def test_a_threshold_that_is_named_only_in_passing_is_the_models_own(name):
    for model in ({"priors": {name: {"sd": 2}}}, {"between": {name: "~ group"}}, {"shared": [name]}):
        assert design_of(model).parameters[0] == name


def test_a_fingerprint_follows_the_family_and_the_stimulus():
    frame, model = rich_table(), {"family": "ddm"}
    swapped = frame.assign(stimulus=frame.stimulus.map({"left": "right", "right": "left"}))
    assert design_of(model, frame).fingerprint() != design_of(model, swapped).fingerprint()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"family": "rmd"}, "family: there is no family 'rmd'. Did you mean 'rdm'"),
        ({"family": "os:system"}, "there is no family"),
        ({"family": "rdm", "b": "~ 1"}, "b: unknown key 'b'.*b needs `family: lba`"),
        ({"a": "~ 1"}, "a needs `family: ddm`"),
        ({"family": "rdm", "truncated": True}, "no drifts to truncate"),
        ({"family": "rdm", "s": "~ 1"}, "multiplying B, A, v and s"),
        ({"family": "rdm", "B": 0}, "B and A are both fixed at 0"),
        ({"family": "rdm", "v": {"formula": "~ 1", "link": "identity"}}, "v must be positive"),
        ({"family": "lnr", "m": {"formula": "~ 1", "lnk": "log"}}, "Did you mean 'link'"),
        ({"family": "lnr", "s": 0}, "s must be above 0"),
        ({"family": "lnr", "t0": 0.5, "contaminant": 0}, "t0 is fixed at 0.5 s"),
        ({"family": "ddm", "v": "~ 0 + match"}, "v can't depend on `match`"),
        ({"family": "ddm", "z": 1}, "z must be above 0 and below 1"),
        ({"family": "ddm", "z": "~ 0 + difficulty", "fixed": {"z[easy]": 2}}, "between 0 and 1"),
    ],
)
def test_refusals(model, words):
    with pytest.raises(InputError, match=words):
        design_of(model)


def test_the_diffusion_refuses_three_responses_and_its_remedy_works():
    frame = rich_table(("a", "b", "c"))
    with pytest.raises(InputError, match=r"just 2 responses, and the data have 3.*`data.correct`"):
        design_of({"family": "ddm"}, frame)
    frame = frame.assign(hit=frame.response == frame.stimulus).drop(columns=["response", "stimulus"])
    assert design_of({"family": "ddm"}, frame, DATA | {"correct": "hit"}).warnings == ()
    assert (
        "towards errors"
        in design_of({"family": "ddm", "z": "~ 1"}, frame, DATA | {"correct": "hit"}).warnings[0]
    )


def ranking_of(models):
    frame = made_up.frame_of(subjects=3, trials=60)
    tasks = {name: made_up.task_of(frame, model, name) for name, model in models.items()}
    results = {
        name: made_up.result_of(t, evidence=100 - 7 * k, spread=1e-4)
        for k, (name, t) in enumerate(tasks.items())
    }
    return rank({name: [made_up.posterior_of(result)] for name, result in results.items()})


def test_a_comparison_across_families_says_what_the_priors_contribute():
    assert family_notes(ranking_of({"one": {"B": "~ 1"}, "other": {}})) == []
    ranking = ranking_of({"racing": {"family": "rdm"}, "plain": {"B": "~ 1", "v": 0.5}})
    (priors,) = family_notes(ranking)
    lead, fit, prior = map(float, re.search(r"by (\S+): (\S+) from the fit and (\S+) from", priors).groups())
    first, second = (p.draws.log_likelihood.sum(axis=1).mean() for p in ranking.models.values())
    assert (lead, fit, prior) == pytest.approx((7, first - second, 7 - first + second), abs=0.2)


def test_the_report_speaks_of_each_family_in_its_own_words(tmp_path):
    models = {"full": {"family": "ddm", "z": "~ 0 + condition", "sz": "~ 1"}, "logs": {"family": "lnr"}}
    page = write_report(Analysis(ranking_of(models)), tmp_path).read_text(encoding="utf-8")
    for words in (
        "boundary separation a",
        "mean log finishing time m",
        "Heathcote, A., &amp; Love",
        "the priors",
    ):
        assert words in page
    assert not re.search("Brown &amp; Heathcote|truncated at zero|b ≥ A", page)
