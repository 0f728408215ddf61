"""How the report tells of the two runs, the brackets and the limit, from made-up fits."""

import dataclasses
import html
import json
import math
import re

import pandas as pd
import pytest

from hlba_hpc.api.comparing import Comparison
from hlba_hpc.inference.estimate import Estimate
from hlba_hpc.results.analysis.estimator_roles import is_of_no_use
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.figures.evidence_plots import plot_evidence
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.blocks import Notice
from hlba_hpc.results.report.methods import methods
from hlba_hpc.results.report.sections.ranking import answer
from hlba_hpc.results.report.terminal import posterior_text, ranking_text
from tests.made_up import (
    as_format_1,
    both_ways,
    frame_of,
    judged,
    posterior_of,
    result_of,
    task_of,
    with_outcome,
)
from tests.results.report.browser import figures, opened, unfold

FRAME = frame_of(subjects=19, trials=12, levels=("a", "b", "c"))
WILD = Estimate(-4000.0, 900.0, "IS² rests on one draw.")
TI = {name: Estimate(100.0, 0.3) for name in ("ti1", "ti2")}


def replicate(number=1, model=None, preset="default", **options):
    return result_of(task_of(FRAME, model or {"B": "~ 1"}, replicate=number, preset=preset), **options)


def sound(*results, **changes):
    return judged(posterior_of(*results), reliable=True, reasons=(), **changes)


def assurance(posterior):
    blocks = answer(Analysis(rank({"model": [posterior]})))
    return next(block.title for block in blocks if isinstance(block, Notice) and block.good)


def test_the_assurance_claims_only_opinions_that_were_heard():
    alone = with_outcome(replicate(), evidence={"smc": Estimate(100.0, 0.1), **TI})
    assert "agree" not in assurance(sound(alone))
    assert "the forward and reverse runs agree" in assurance(sound(both_ways(replicate(), is2=WILD, **TI)))
    assert "and the estimators agree" in assurance(sound(both_ways(replicate(), is2=Estimate(100.0, 0.3))))


def test_the_methods_tell_of_the_reverse_run_only_where_there_was_one():
    chosen = json.dumps(json.loads(replicate().settings) | {"particles": None, "is2": None})
    new = dataclasses.replace(both_ways(replicate(), is2=WILD, **TI), settings=chosen)
    paragraph, references = methods(rank({"model": [sound(new)]}))
    for fact in ("640 particles", "Each replicate also ran", "combining the forward and reverse runs"):
        assert fact in paragraph
    assert not any(word in paragraph for word in ("None", "thermodynamic", "IS²", "prior mass"))
    assert any(reference.startswith("Grosse") for reference in references)

    old = dataclasses.replace(
        as_format_1(replicate(2)), settings=chosen.replace('"particles": null', '"particles": 250')
    )
    paragraph, references = methods(rank({"model": [sound(old)]}))
    assert "250 particles" in paragraph
    assert "reverse" not in paragraph
    assert not any(reference.startswith("Grosse") for reference in references)
    paragraph, _ = methods(rank({"model": [sound(old, new)]}))
    assert "250 to 640 particles" in paragraph
    assert "1 of the 2 replicates also ran" in paragraph


@pytest.mark.parametrize(("reasons", "said"), [((), "of no use"), ((WILD.fault,), "off the scale")])
def test_wild_importance_weights_leave_the_axis_alone(reasons, said):
    posterior = posterior_of(*(both_ways(replicate(k), is2=WILD) for k in (1, 2)))
    plot = plot_evidence("model", [judged(posterior, estimate=100.0, se=0.1, reasons=reasons)])
    low, high = plot.axes[0].get_xlim()
    assert 97 < low < 99.7 < 100.3 < high < 103
    assert said in plot._repr_svg_()


def test_importance_sampling_that_speaks_against_a_fit_is_not_dismissed():
    posterior = sound(both_ways(replicate(), is2=Estimate(103.0, 1.0, "Few draws.")))
    assert is_of_no_use(posterior, "is2")
    assert not is_of_no_use(judged(posterior, reliable=False, reasons=("IS² found more mass.",)), "is2")


def test_samplers_in_conflict_share_a_bracket():
    chains = result_of(task_of(FRAME, {"B": "~ 1"}, sampler="pmwg"), evidence=92)
    fits = [sound(replicate(), bracket=(99.5, 100.5)), sound(chains, bracket=(91.5, 92.5))]
    rival = sound(replicate(model={"B": "~ condition"}, evidence=95), bracket=(94.5, 95.5))
    assert rank({"a": fits[:1], "b": [rival]}).comparison.best_holds
    assert rank({"a": fits, "b": [rival]}).comparison.best_holds is False


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """A comparison with everything to say, and its report."""
    three = both_ways(replicate(model={"b": "~ 0 + condition"}, preset="paper"), 104, is2=WILD)
    one = as_format_1(replicate(model={"b": "~ 1"}, preset="paper"))
    free = with_outcome(both_ways(replicate(), 20), faults=("The pilot ran <b>astray</b>.",))
    fits = {
        "three": sound(three, bracket=(103.7, 104.3)),
        "one": sound(one, bracket=(99.7, 100.3)),
        "free": judged(posterior_of(free), bracket=(-math.inf, 22.0)),
    }
    ranking = rank({name: [posterior] for name, posterior in fits.items()})
    return ranking, Comparison(ranking).report(tmp_path_factory.mktemp("report"))


def test_an_eventful_report_fits_a_phone(eventful):
    with opened(eventful[1], 375) as page:
        unfold(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert [figure["name"] for figure in figures(page) if figure["spilt"]] == []


def test_each_output_says_each_thing_once(eventful):
    ranking, path = eventful
    comparison, fits, folder = Comparison(ranking), ranking.models, path.parent
    page = re.sub(r"(?s)<svg.*?</svg>", "", path.read_text())
    assert "<b>" not in page
    whole = html.unescape(page)
    for text in (
        re.sub(r"(?s)<details.*?</details>", "", whole),
        whole,
        " ".join(ranking_text(ranking).split()),
    ):
        for once in ("predate", "ranking holds", "bears on this verdict", "<b>astray</b>", "22.0 or less"):
            assert text.count(once) == 1, once
        assert "-4.4" in text
    assert "of no use for this model" in whole
    assert "-4000" not in whole
    assert "includes -4.4" in posterior_text(fits["three"])
    assert "prior mass" not in posterior_text(fits["free"])

    summary = json.loads((folder / "summary.json").read_text())
    assert summary["models"]["free"]["log_evidence"]["bracket"] == [None, 22.0]
    flags = ("reliable", "ranking_holds", "wall_matters")
    assert [summary["comparison"][key] for key in flags] == [False, True, True]
    saved = pd.read_csv(folder / "tables/comparison.csv")
    for table in (comparison.summary(), saved, pd.DataFrame(summary["comparison"]["ranking"])):
        assert table["log_prior_mass"].tolist() == pytest.approx([-4.4, -2.3, 0], abs=0.08)
    assert saved["bracket_high"].tolist() == [104.3, 100.3, 22.0]
