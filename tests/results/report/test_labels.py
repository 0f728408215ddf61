"""The report says what each number is, and gives no advice that the model has already taken."""

import re

import numpy as np
import pytest

from hlba_hpc.api.fits import Fit
from hlba_hpc.inputs.schema.hypothesis import HypothesisSpec
from hlba_hpc.results.analysis.questions import Questions
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.sections import data, fit, parameters
from hlba_hpc.results.report.terminal import answers_text
from hlba_hpc.results.report.verdicts import fit_notes
from tests.made_up import frame_of, posterior_of, result_of, task_of, typical_mean

FRAME = frame_of(subjects=4, trials=160)


def posterior(model, frame=FRAME, **options):
    return posterior_of(result_of(task_of(frame, model), **options))


def text_of(section, own):
    return repr(list(section(Analysis(rank({"m": [own]})))))


def labels_of(plot):
    return [text.get_text() for text in plot.findobj(lambda artist: hasattr(artist, "get_text"))]


@pytest.mark.parametrize("between", [{}, {"between": {"t0": "~ group"}}])
def test_correlations_are_called_residual_just_under_between(between):
    own = Fit(posterior(between))
    for table in ("correlations", "covariances", "natural_covariances"):
        assert set(own.summary(table)["residual"]) == {bool(between)}
    texts = [repr(own), str(labels_of(own.plot("correlations")))]
    texts += [text_of(section, own._posterior) for section in (parameters.parameters, data.data_and_methods)]
    texts.append(str(own.to_arviz().posterior["Sigma"].attrs))
    assert [bool(re.search("residual (ones|co)", text)) for text in texts] == [bool(between)] * len(texts)


def test_a_fixed_value_is_not_shown_as_an_estimate():
    own = Fit(posterior({"sv": "~ 0 + match", "fixed": {"sv[error]": 0.8}}))
    assert set(own.summary("natural").query("fixed")["parameter"]) == {"sv[error]"}
    plot = own.plot("natural")
    assert {"sv[correct]", "sv[error] (fixed)"} <= set(labels_of(plot))
    marks = {
        (line.get_marker(), round(x, 9))
        for axes in plot.axes
        for line in axes.lines
        for x in line.get_xdata()
    }
    assert {marker for marker, x in marks if x == 0.8} == {"|"}
    assert "sv[error]" not in labels_of(own.plot("subjects"))
    assert "0.800 (fixed)" in text_of(parameters.parameters, own._posterior)


def test_a_factorial_delta_plot_compares_cells_that_differ_in_one_factor():
    frame = FRAME.assign(cue=np.where(FRAME.index // 2 % 2, "valid", "invalid"))
    own = posterior({"B": "~ condition + cue", "between": {"t0": "~ group"}}, frame)
    table = Analysis(rank({"m": [own]})).curves("m").query("curve == 'delta'")
    cell = frame.condition + ", " + frame.cue + ", " + frame.group
    times = (
        frame[frame.response == frame.stimulus]
        .groupby([cell, "subject"])
        .rt.quantile([0.1, 0.3, 0.5, 0.7, 0.9])
    )
    pairs = [("slow, {1}", "fast, {1}"), ("{0}, valid", "{0}, invalid")]
    expected = {
        tuple(f"{side.format(*levels)}, {group}" for side in pair)
        for pair in pairs
        for levels in (("fast", "valid"), ("slow", "invalid"))
        for group in ("old", "young")
    }
    found = dict(list(table.groupby(["condition", "reference"])["observed"]))
    assert set(found) == expected
    for (condition, reference), observed in found.items():
        delta = (times[condition] - times[reference]).groupby(level=1).mean()
        np.testing.assert_allclose(observed, delta, atol=1e-8)


@pytest.mark.parametrize(("share", "advised"), [(0, True), (0.02, False), ("~ 1", False)])
def test_only_a_model_without_a_contaminant_is_told_to_get_one(share, advised, monkeypatch):
    monkeypatch.setattr(fit, "NOTABLE", 0)  # Then some trial always sways the fit notably.
    text = text_of(fit.fit, posterior({"contaminant": share}))
    assert "To see what it does" in text
    assert ("`contaminant: ~ 1`" in text) == advised


def test_a_lead_on_the_fastest_trials_names_just_the_model_that_lacks_a_contaminant(monkeypatch):
    monkeypatch.setattr(Analysis, "lead_on_fastest", lambda _: (8, 30.0, 10.0))
    fits = {"guessing": [posterior({})], "plain": [posterior({"contaminant": 0})]}
    assert "give plain a `contaminant`" in fit_notes(Analysis(rank(fits)))[-1]


@pytest.mark.parametrize(("distance", "side"), [(0.1, "for"), (1.0, "against")])
def test_a_hypothesis_that_rests_on_few_draws_gets_one_verdict(distance, side):
    task = task_of(FRAME, {"B": "~ 0 + condition"})
    mean = typical_mean(task.design)
    own = posterior_of(result_of(task, covariance=1e-4 * np.eye(len(mean)), spread=0.04))
    test = f"B[fast] = B[slow] & A = {mean[2] + distance / 4:.4f} & t0 = {mean[-1]:.4f}"
    asked = Questions(hypotheses={"h": HypothesisSpec(model="m", test=test)})
    text = " ".join(answers_text(Analysis(rank({"m": [own]}), asked=asked).answers).split())
    assert "rests on only" in text
    assert f"{side} (in doubt)" in text
    assert ("against" in text) == (side == "against")
