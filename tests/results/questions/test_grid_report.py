import json

import pytest

from hlba_hpc.cli import main
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.results.report import analysis
from hlba_hpc.results.storage.hdf5 import save_result
from tests.made_up import result_of
from tests.results.report.browser import figures, opened, unfold
from tests.studies import write_study

STUDY = """replicates: 1
hypotheses:
  alike: {model: B-condition, test: "B[speed] = B[neutral]"}
  hurried: {model: B-condition, test: "B[speed] < B[neutral]"}
grid:
"""
OPTIONS = {
    "B": ["~ 1", "~ 0 + condition", "~ 0 + difficulty", "~ 0 + accumulator"],
    "t0": ["~ 1", "~ 0 + condition", "~ 0 + difficulty", "~ 0 + stimulus"],
    "v": ["~ 0 + match", "~ 0 + condition:match", "~ 0 + difficulty:match", "~ 0 + stimulus:match"],
    "A": ["~ 1", "~ 0 + condition", "~ 0 + difficulty", "~ 0 + accumulator"],
}


@pytest.mark.parametrize("options", [2, pytest.param(4, marks=pytest.mark.long)])
def test_the_report_of_a_grid_leads_with_its_effects(tmp_path, monkeypatch, capsys, options):
    """With 16 or 256 models, and with no study named, so that the questions come from the fits."""
    if options == 2:
        monkeypatch.setattr(analysis, "DETAILED_MODELS", 1)
    lines = "".join(f"  {key}: {json.dumps(own[:options])}\n" for key, own in OPTIONS.items())
    study = load_study(write_study(tmp_path, STUDY + lines))
    for name in study.spec.models:
        evidence = 100 + 12 * ("B-condition" in name) - 4 * name.count("_")
        save_result(result_of(study.task(name), evidence=evidence), tmp_path / "fits" / name / "smc-1.h5")
    assert main(["report", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "the data favour condition for B" in printed
    assert "versus its being false" in printed

    summary = json.loads((tmp_path / "summary.json").read_text())
    favoured = [row for row in summary["comparison"]["inclusion"] if row["log_bayes_factor"] > 0]
    assert [(row["quantity"], row["term"]) for row in favoured] == [("B", "condition")]
    widths = [row for row in summary["comparison"]["prior_widths"] if row["name"] == "B~condition"]
    assert [row["factor"] for row in widths] == [0.25, 0.5, 1, 2, 4]
    assert summary["hypotheses"]["hurried"]["prior_probability"] == pytest.approx(0.5)
    assert summary["hypotheses"]["alike"]["log_bayes_factor"] > 1
    assert (tmp_path / "report.html").stat().st_size < 20e6
    with opened(tmp_path / "report.html", 375) as page:
        unfold(page)
        assert page.locator("h2").all_inner_texts()[:3] == ["Effects", "Answer", "Hypotheses"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert [figure["name"] for figure in figures(page) if figure["spilt"]] == []
        assert "for B~condition, levels of condition differ by under" in page.locator("body").inner_text()
        assert page.locator("tr", has=page.locator("td:text-is('normal(mean 0.92, sd 0.7)')")).count() == 1
        methods = page.locator("p.quote").inner_text()
    for fact in (f"A grid of {options**4} models", "inclusion Bayes", "Savage–Dickey", "Klugkist", "halving"):
        assert fact in methods
    assert len(methods) < 4000
