"""What is said of fits under each preset, and which of them are ranked together."""

import pytest

from hlba_hpc import InputError
from hlba_hpc.inputs.schema.grid import expand_grid
from hlba_hpc.results.analysis.questions import Answers, Questions
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.methods import methods
from hlba_hpc.results.report.terminal import ranking_text
from tests.made_up import frame_of, posterior_of, result_of, task_of

FRAME = frame_of(trials=30)
LATE = FRAME.assign(rt=FRAME.rt.mask(FRAME.rt > 0.8), response=FRAME.response.mask(FRAME.rt > 0.8))
MODEL = {"b": "~ 0 + condition"}


def fitted(preset, frame=FRAME, model=MODEL, **data):
    return [posterior_of(result_of(task_of(frame, model, preset=preset, **data), draws=20))]


@pytest.mark.parametrize(
    ("frame", "data"),
    [(FRAME, {}), (LATE, {"deadline": 0.8}), (FRAME, {"rt_window": [0.4, 0.8]})],
    ids=["whole", "censored", "window"],
)
def test_presets_are_ranked_together_where_both_describe_the_same_data(frame, data):
    ranking = rank({preset: fitted(preset, frame, **data) for preset in ("default", "paper")})
    masses = {row.model: row.log_prior_mass for row in ranking.comparison.rows}
    assert masses["default"] == 0
    assert masses["paper"] < -1


@pytest.mark.parametrize(
    ("frame", "data"),
    [
        (FRAME, {"rt_range": [0.4, 0.8]}),
        (FRAME, {"rt_outliers": {"sd": 2}}),
        (FRAME, {"exclude": {"rt": {"above": 0.8}}}),
        (LATE.fillna({"response": "none"}), {"timeouts": {"response": ["none"]}}),
        (LATE.fillna({"response": "none"}), {"exclude": {"response": ["none"]}, "deadline": 0.8}),
    ],
    ids=["range", "outliers", "comparison", "dropped time-outs", "dropped despite a deadline"],
)
def test_presets_are_refused_together_where_only_one_allows_for_a_cut(frame, data):
    with pytest.raises(InputError, match=r"old has `preset: paper`.*Fit both under one preset"):
        rank({"new": fitted("default", frame, **data), "old": fitted("paper", frame, **data)})


def test_the_methods_give_each_presets_own_prior_and_likelihood():
    default, paper = (
        methods(rank({"m": fitted(preset, rt_range=[0.4, 0.8])})) for preset in ("default", "paper")
    )
    only_default = (
        *("conditional on b ≥ A", "some accumulator's finishing", "kept (from 0.4 to 0.8 s)"),
        *("contaminant = 0.001", "orthonormal contrasts", "b~condition, t(df 3, scale 0.15)"),
    )
    only_paper = ("b below A had zero likelihood", "not renormalised", "independent priors N(0, 1²)")
    for fact in (*only_default, *only_paper):
        assert (fact in default[0], fact in paper[0]) == (fact in only_default, fact in only_paper), fact
    assert [any(work.startswith("Rouder") for work in own[1]) for own in (default, paper)] == [True, False]


def test_the_methods_say_which_model_had_which_preset():
    paragraph, _ = methods(rank({"new": fitted("default"), "old": fitted("paper")}))
    assert "For “new”, the prior was conditional on b ≥ A" in paragraph
    assert "For “old”, parameters that put b below A had zero likelihood" in paragraph
    assert "For “old”, the group means had independent priors" in paragraph


def test_the_methods_list_a_grids_alternatives_that_are_not_formulas():
    kinds = ["full", "diagonal"]
    grid = expand_grid({"covariance": kinds}).members
    ranking = rank(
        {name: fitted("default", model={"covariance": kind}) for name, kind in zip(grid, kinds, strict=True)}
    )
    paragraph, _ = methods(ranking, Answers(ranking, Questions(grid)))
    assert "the group level was “a full covariance” or “a diagonal covariance”." in paragraph


def test_only_the_papers_prior_has_a_limit_to_report():
    for preset in ("default", "paper"):
        ranking = rank({"two": fitted(preset), "one": fitted(preset, model={"b": "~ 1"})})
        assert ("Limit" in ranking_text(ranking)) == (preset == "paper")
