"""Reports of designs unlike the usual one, from made-up draws."""

import pandas as pd
import pytest

from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import posterior_text, ranking_text
from tests.made_up import frame_of, posterior_of, result_of, task_of, with_outcome
from tests.results.report.browser import figures, opened, unfold


def report_of(folder, frame, model, sampler="pmwg", evidence=100.0, **data):
    result = result_of(task_of(frame, model, sampler=sampler, **data), draws=30, chains=2, evidence=evidence)
    return write_report(Analysis(rank({"model": [posterior_of(result)]})), folder)


def drawn_on_a_phone(path):
    with opened(path, 375) as page:
        unfold(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        drawn, text = figures(page), page.locator("body").inner_text()
    for figure in drawn:
        assert figure["spilt"] == figure["overlapping"] == [], figure["name"]
    assert "nan" not in text.split()
    return {figure["name"]: figure for figure in drawn}, text


def test_four_responses_no_stimulus_time_outs_groups_and_no_evidence(tmp_path):
    frame = frame_of(responses=("a", "b", "c", "a response with a name that goes on and on")).drop(
        columns="stimulus"
    )
    frame.loc[frame["rt"] > 0.8, ["rt", "response"]] = None
    model = {
        "B": "~ condition",
        "v": {"formula": "~ 0 + accumulator + contrast", "link": "identity"},
        "contaminant": "~ 1",
        "between": {"t0": "~ group"},
        "covariance": "diagonal",
    }
    path = report_of(tmp_path, frame, model, evidence=None, deadline=0.8, covariates=["contrast"])
    drawn, text = drawn_on_a_phone(path)
    assert "No model has a log evidence" in text
    for fact in ("t0[young] − t0[old]", "t0:young-old", "censored", "on its natural scale", "contrast = 0.5"):
        assert fact in text
    assert not any(name.startswith("evidence") for name in drawn)
    pairs = pd.read_csv(path.parent / "tables" / "correlations.csv")
    assert (pairs["parameter"].str[0] == pairs["other"].str[0]).all()  # Only shared terms correlate them.
    assert "a baseline or an effect in common" in text
    assert any("(no response)" in " ".join(figure["texts"]) for figure in drawn.values())


def test_so_few_trials_that_no_quantile_can_be_shown(tmp_path):
    drawn, _ = drawn_on_a_phone(
        report_of(tmp_path, frame_of(subjects=2, trials=4), {"b": 1.4, "A": 0.5, "v": 2})
    )
    assert "fit model" in drawn


@pytest.mark.parametrize(("replicates", "warned"), [(2, True), (4, False)])
def test_one_failed_replicate_of_few_is_told_beside_the_answer(tmp_path, replicates, warned):
    tasks = [task_of(frame_of(), {"b": "~ 1"}, replicate=k + 1) for k in range(replicates)]
    first, *others = (result_of(task, draws=30) for task in tasks)
    failed = first.outcome.evidence | {"is2": Estimate(100.0, 0.1, "Too few draws.")}
    posterior = posterior_of(with_outcome(first, evidence=failed), *others)
    ranking = rank({"model": [posterior]})
    assert posterior.reliable
    with opened(write_report(Analysis(ranking), tmp_path), 1000) as page:
        shown = page.locator("body").inner_text()
    for text in (shown, ranking_text(ranking), posterior_text(posterior)):
        assert (f"IS² failed in 1 of {replicates} replicates" in " ".join(text.split())) == warned


@pytest.mark.long
def test_a_hundred_subjects_and_thirty_parameters_stay_legible_and_small(tmp_path):
    frame = frame_of(subjects=100, trials=270, levels=[f"level{k}" for k in range(9)])
    path = report_of(
        tmp_path,
        frame,
        {"b": "~ 0 + condition", "v": "~ 0 + condition:match", "sv": "~ match", "fixed": {"sv": 1}},
    )
    drawn, _ = drawn_on_a_phone(path)
    assert "A (10)" in drawn["correlations model"]["texts"]
    assert path.stat().st_size < 2_000_000
