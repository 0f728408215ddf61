"""The report of real, tiny fits to a study whose levels look like code."""

import csv
import html
import json
import re
import shutil
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

from hlba_hpc.cli import main
from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.results.storage.hdf5 import save_result
from tests.commands import tiny_study
from tests.made_up import frame_of, generated
from tests.results.report.browser import figures, opened, unfold

LEVELS = ("<script>", "$x_1$", "=1+1")
SUBJECTS = {"s0": "</td><b>", "s1": "@A1", "s2": "_$a$", "s3": "被试"}
THREE = {"b": "~ 0 + condition"}
MODELS = {"one": {}, "three": THREE, "diagonal": THREE | {"covariance": "diagonal"}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    frame = generated(frame_of(trials=150, levels=LEVELS), THREE, np.log([0.9, 1.2, 1.6, 0.5, 3, 1.5, 0.2]))
    frame.replace({"subject": SUBJECTS}).to_csv(folder / "trials.csv", index=False)
    data = {"path": "trials.csv", "rt_range": [0.1, 1.0]}
    study = load_study(tiny_study(folder, data=data, models=MODELS, samplers=["demcmc", "smc"]))
    for model, sampler, replicate in study.fits():
        result = run_task(study.task(model, sampler, replicate))
        save_result(result, folder / "fits" / model / f"{sampler}-{replicate}.h5")
    assert main(["report", str(folder), "--study", str(folder / "study.yaml")]) == 0
    return folder


@pytest.mark.parametrize("width", [1280, 375])
def test_it_opens_offline_with_every_figure_drawn_and_text_as_typed(folder, width):
    with opened(folder / "report.html", width) as page:
        unfold(page)
        assert page.locator("h2").all_inner_texts() == [
            *("Answer", "Comparison", "Fit", "Parameters", "Diagnostics", "Data and methods")
        ]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("script, b").count() == 0
        cells = page.locator("td").all_text_contents()
        drawn = {figure["name"]: figure for figure in figures(page)}
    assert len(drawn) == len(list(folder.glob("figures/*.svg"))) == len(list(folder.glob("figures/*.pdf")))
    for name, figure in drawn.items():
        assert figure["width"] > 300, name
        assert figure["height"] > 60, name
        assert figure["marks"] >= 1, name
        assert figure["spilt"] == figure["overlapping"] == [], name
    assert {*SUBJECTS.values(), *(f"b[{level}]" for level in LEVELS)} <= set(cells)
    assert set(LEVELS) <= set(drawn["fit one condition"]["texts"])
    assert set(SUBJECTS.values()) <= set(drawn["subject misfit"]["texts"])
    (overlay,) = (figure for name, figure in drawn.items() if name.startswith("overlay"))
    assert {"three, DT-SMC", "diagonal, DT-SMC", "diagonal, DE-MCMC", "μ b[$x_1$]"} <= set(overlay["texts"])


def test_saved_tables_hold_no_formula_and_saved_figures_parse(folder):
    cells = set()
    for path in folder.glob("tables/*.csv"):
        with path.open(newline="", encoding="utf-8-sig") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "'@A1", "<script>", "$x_1$", "被试"} <= cells
    assert [cell for cell in cells if re.match(r"[=+@]|-[^\d]", cell)] == []
    for path in folder.glob("figures/*.svg"):
        assert ElementTree.parse(path).getroot().tag.endswith("svg")
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_summary_json_holds_each_model_by_the_first_sampler_that_it_has(folder, capsys):
    summary = json.loads((folder / "summary.json").read_text())
    samplers = {name: model["sampler"] for name, model in summary["models"].items()}
    assert samplers == {"one": "smc", "three": "smc", "diagonal": "demcmc"}
    assert summary["comparison"]["ranking"][-1]["model"] == "one"
    assert main(["summary", str(folder / "fits/three/smc-1.h5"), "--json"]) == 0
    del summary["models"]["three"]["misfits"]
    assert json.loads(capsys.readouterr().out) == summary["models"]["three"]
    assert main(["summary", str(folder / "fits/three/smc-1.h5")]) == 0
    assert f"{summary['models']['three']['group']['t0']['mean']:.3f}" in capsys.readouterr().out


def test_the_answer_says_how_well_the_winner_fits(folder):
    winner, found = next(iter(json.loads((folder / "summary.json").read_text())["models"].items()))
    page = html.unescape((folder / "report.html").read_text())
    assert f"Model {winner} {'clearly misses' if found['misfits'] else 'has no clear misfit'}" in page
    assert all(text in page for text in found["misfits"])


def test_the_methods_say_what_ran(folder):
    page = (folder / "report.html").read_text()
    (paragraph,) = re.findall(r'<p class="quote">(.*?)</p>', page)
    for fact in ("22 particles", "2 sweeps", "8 chains", "30 burn-in", "we excluded", "not truncated"):
        assert fact in paragraph
    assert "the prior was conditional on b ≥ A" in paragraph
    assert "Turner, B. M." in page
    assert "Metropolis within Gibbs" not in paragraph
    assert "Meng, X.-L." not in page


def test_missing_damaged_and_outdated_fits_are_named_and_old_figures_go(folder, tmp_path, capsys):
    out = shutil.copytree(folder, tmp_path / "out")
    (out / "figures/mine.svg").write_text("the user's own")
    (out / "fits/diagonal/demcmc-1.h5").unlink()
    (out / "fits/diagonal/smc-1.h5").write_bytes((folder / "fits/diagonal/smc-1.h5").read_bytes()[:2000])
    study = out / "study.yaml"
    study.write_text(study.read_text().replace("three:\n", "three:\n    truncated: true\n"))
    assert main(["report", str(out), "--study", str(study)]) == 1
    printed, page = capsys.readouterr().out, (out / "report.html").read_text()
    for fact in ("logs/diagonal/demcmc-1.log", "failed", "damaged", "out of date"):
        assert fact in printed
        assert fact in page
    assert "leaves out three and diagonal" in page
    summary = json.loads((out / "summary.json").read_text())
    assert (list(summary["models"]), len(summary["missing"])) == (["one"], 3)
    assert not list(out.glob("figures/*three*"))
    assert (out / "figures/mine.svg").exists()


def test_an_empty_folder_and_a_copied_fit_are_refused(folder, tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "no finished fit" in capsys.readouterr().err
    fits = shutil.copytree(folder / "fits", tmp_path / "fits")
    shutil.copy(fits / "one/smc-1.h5", fits / "one/smc-2.h5")
    assert main(["report", str(tmp_path)]) == 2
    assert "the same fit" in capsys.readouterr().err
