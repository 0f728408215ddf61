import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hlba_hpc
from hlba_hpc.api.fits import OTHER_PLOTS, PARAMETER_PLOTS
from hlba_hpc.cli import main
from hlba_hpc.results.analysis.tables import TABLES
from tests.commands import TINY, tiny_study
from tests.made_up import frame_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TWO = {"b": "~ 0 + condition"}
MEANS = {"b[$x_1$]": 0.9, "b[slow]": 1.5, "A": 0.5, "v[correct]": 3, "v[error]": 1.5, "t0": 0.2}
QUICK = {"settings": TINY["smc"], "progress": False, "cores": 1}


@pytest.fixture(scope="module")
def frame():
    design = frame_of(levels=("$x_1$", "slow"))[["subject", "condition", "stimulus"]]
    return hlba_hpc.simulate(design, TWO, values={"mean": MEANS, "sd": 0.05}, trials=150, seed=1)


@pytest.fixture(scope="module")
def two(frame):
    return hlba_hpc.fit(frame, TWO, name="two", seed=3, **QUICK)


def test_importing_the_package_loads_no_library():
    program = "import sys, hlba_hpc; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
    assert all(getattr(hlba_hpc, name) is not None for name in dir(hlba_hpc))


def test_a_fit_recovers_the_simulated_contrast(two):
    assert two.summary().index.tolist() == list(MEANS)
    contrast = two.summary("contrasts").iloc[0]
    assert contrast["contrast"] == "b[slow] − b[$x_1$]"
    assert 0 < contrast["lower"] < 0.6 < contrast["upper"]
    assert "b[slow]" in repr(two)
    assert f"{two.log_evidence.estimate:.2f}" in repr(two)
    assert all(isinstance(two.summary(table), pd.DataFrame) for table in TABLES)


def test_cores_and_column_names_change_no_number_and_progress_shows(frame, two, capsys):
    renamed = frame.rename(columns={"subject": "who", "rt": "time"})
    options = QUICK | {"cores": 3, "progress": True, "subject": "who", "rt": "time"}
    again = hlba_hpc.fit(renamed, TWO, name="two", seed=3, **options)
    pd.testing.assert_frame_equal(again.draws(), two.draws(), check_exact=True)
    assert again.log_evidence.estimate == two.log_evidence.estimate
    assert "100%" in capsys.readouterr().err


def test_the_command_gives_the_same_fit(frame, tmp_path):
    rounded = frame.round({"rt": 4})
    rounded.to_csv(tmp_path / "trials.csv", index=False)
    study = tiny_study(tmp_path, models={"two": TWO}, seed=3)
    assert main(["fit", str(study), "--model", "two", "--out", str(tmp_path / "two.h5")]) == 0
    ours = hlba_hpc.fit(rounded, TWO, name="two", seed=3, **QUICK)
    pd.testing.assert_frame_equal(hlba_hpc.load(tmp_path / "two.h5").draws(), ours.draws(), check_exact=True)


def test_one_replicate_is_a_file_and_several_are_a_folder(frame, two, tmp_path):
    two.save(tmp_path / "two.h5")
    assert repr(hlba_hpc.load(str(tmp_path / "two.h5"))) == repr(two)
    with pytest.raises(hlba_hpc.InputError, match="the same fit"):
        hlba_hpc.load(tmp_path / "two.h5", tmp_path / "two.h5")
    both = hlba_hpc.fit(frame, TWO, replicates=2, **QUICK)
    with pytest.raises(hlba_hpc.InputError, match="Name a folder"):
        both.save(tmp_path / "both.h5")
    both.save(tmp_path / "both")
    assert repr(hlba_hpc.load(tmp_path / "both")) == repr(both)
    assert hlba_hpc.load((tmp_path / "both").iterdir()).to_arviz().posterior.sizes["chain"] == 2
    with pytest.raises(hlba_hpc.InputError, match="holds other fits"):
        two.save(tmp_path / "both")


def test_compare_ranks_and_plots_the_loser_by_the_winners_factor(frame, two):
    one = hlba_hpc.fit(frame, {"b": "~ 1"}, **QUICK)
    comparison = hlba_hpc.compare(one, two)
    assert (comparison.best, comparison.summary().index.tolist()) == ("two", ["two", "b_1"])
    assert comparison.summary()["log_bayes_factor"]["b_1"] == pytest.approx(
        one.log_evidence.estimate - two.log_evidence.estimate
    )
    assert comparison.criteria()["difference"]["PSIS-LOO", "b_1"] > 100
    assert ">$x_1$<" in comparison.plot("fit", "b_1")._repr_svg_()
    widths = comparison.prior_widths().loc["b~condition"]
    assert widths["log_bayes_factor"][1.0] == pytest.approx(-comparison.summary()["log_bayes_factor"]["b_1"])
    assert set(widths["conclusion"]) == set(two.prior_widths("b[slow] > b[$x_1$]")["conclusion"]) == {"for"}
    assert "b~condition" in comparison.plot("prior_widths")._repr_svg_()
    with pytest.raises(hlba_hpc.InputError, match="needs an effect"):
        hlba_hpc.compare(two).prior_widths()
    assert hlba_hpc.compare({"x": one, "y": two}).best == hlba_hpc.compare(x=one, y=two).best == "y"
    with pytest.raises(hlba_hpc.InputError, match="Two fits are called"):
        hlba_hpc.compare([two, two])
    with pytest.raises(hlba_hpc.InputError, match="different trials"):
        hlba_hpc.compare(two, hlba_hpc.fit(frame[1:], **QUICK))


@pytest.mark.parametrize("kind", [*PARAMETER_PLOTS, *OTHER_PLOTS])
def test_plots_show_in_a_notebook_with_text_as_typed(two, kind):
    svg = two.plot(kind)._repr_svg_()
    assert ("$x_1$" if kind in (*PARAMETER_PLOTS, "prior", "fit") else "two") in svg


def test_simulating_from_a_fit_keeps_its_behaviour(frame, two):
    again = hlba_hpc.simulate(two, seed=2)
    medians = [table.groupby("condition")["rt"].median() for table in (frame, again)]
    np.testing.assert_allclose(*medians, atol=0.04)
    assert hlba_hpc.simulate(two, subjects=7, trials=10).groupby("subject").size().tolist() == [10] * 7


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"rt_units": "ms"}, "rt_unit"),
        ({"sampler": "pmgw"}, "pmwg"),
        ({"settings": {"particle": 5}}, "particles"),
        ({"cores": 0}, "cores"),
        ({"model": {"b": "~ 0 + conditon"}}, "condition"),
        ({"model": "~ 0 + condition"}, "model"),
        ({"frame": "trials.csv"}, "DataFrame"),
    ],
)
def test_mistakes_are_named_before_sampling(frame, options, complaint):
    with pytest.raises(hlba_hpc.InputError, match=complaint):
        hlba_hpc.fit(**{"frame": frame} | options)


@pytest.mark.long
def test_the_manuals_examples_run(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    program = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    program += "\nassert comparison.best == 'two'"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert (tmp_path / "report" / "report.html").exists()
