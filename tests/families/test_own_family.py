"""The manual's own family, from outside the package."""

import json
import os
import runpy
import sys
import tomllib

import numpy as np
import pytest

import hlba_hpc
from hlba_hpc import InputError, Quantity
from hlba_hpc.inputs.study.study import study_from_frame
from hlba_hpc.jobs.plan import HLBA
from tests.commands import TINY, run, tiny_study
from tests.families.manual import MODULE, PROJECT, ROOT, SCRIPT, weibull_race
from tests.studies import DATA, design_of, rich_table

WeibullRace = weibull_race()


def test_the_manual_adds_it_in_under_60_lines_and_it_recovers_its_values(tmp_path, monkeypatch):
    assert len((MODULE + SCRIPT + PROJECT).splitlines()) < 60
    (tmp_path / "weibull_race.py").write_text(MODULE)
    (tmp_path / "script.py").write_text(SCRIPT.replace("precision=1", "precision=1, cores=1"))
    monkeypatch.syspath_prepend(tmp_path)
    names = runpy.run_path(str(tmp_path / "script.py"))
    fit, truth = names["fit"], np.log(list(names["means"].values()))
    table = fit.summary()
    assert (list(table.index), fit.name) == (list(names["means"]), "family_weibull")
    assert (abs(table["mean"] - truth) < np.minimum(3 * table["sd"], 0.2)).all()
    assert fit.log_evidence.reliable

    fit.save(tmp_path / "fit.h5")
    refusal = run([*HLBA, "summary", tmp_path / "fit.h5"], status=2).stderr
    assert "fit.h5: there is no family 'weibull'" in refusal
    program = "import hlba_hpc, weibull_race as w; print(hlba_hpc.load('fit.h5', family=w.WeibullRace).name)"
    assert run([sys.executable, "-c", program], cwd=tmp_path).stdout.strip() == fit.name


def installed(folder):
    """What pip leaves of the manual's project, and an environment that has it."""
    project = tomllib.loads(PROJECT)["project"]
    (record := folder / "weibull_race-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1\n")
    ((group, points),) = project["entry-points"].items()
    (record / "entry_points.txt").write_text(
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items())
    )
    (folder / "weibull_race.py").write_text(MODULE)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}


def test_the_workflow_fits_it_through_its_entry_point_and_notices_an_edit(tmp_path):
    environment, out = installed(tmp_path / "site"), tmp_path / "results"
    study = tiny_study(tmp_path, models={"own": {"family": "weibull"}}, smc=TINY["smc"] | {"is2": 0})
    run([*HLBA, "run", study, "--out", out, "--cores", 2], env=environment)
    assert json.loads((out / "summary.json").read_text())["models"]["own"]["family"] == "weibull"
    assert "hierarchical Weibull race model" in (out / "report.html").read_text(encoding="utf-8")
    (tmp_path / "site" / "weibull_race.py").write_text(MODULE + "\nEDITED = True\n")
    assert "out of date" in run([*HLBA, "report", out, "--study", study], status=2, env=environment).stderr


def changed(**members):
    return type("Changed", (WeibullRace,), members)


def test_a_fit_keeps_its_class_when_another_takes_the_name():
    def twice(self, rt, response, values):
        return WeibullRace.log_density(self, rt, response, values) + np.log(2)

    first, second = design_of({"family": WeibullRace}), design_of({"family": changed(log_density=twice)})
    assert type(first.family).log_density is not twice
    assert type(second.family).log_density is twice
    assert first.fingerprint() != second.fingerprint()
    assert first.warnings == ()
    assert "lacks a constant" in second.warnings[0]


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (dict, "subclass of hlba_hpc.Family"),
        (changed(name="lba"), "needs a `name`"),
        (changed(quantities=()), "needs `quantities`"),
        (changed(quantities=(Quantity("priors", ""),)), "can't name a quantity 'priors'"),
        (changed(quantities=(Quantity("p", "", link="logit", guess=2),)), "guesses 2 for p"),
        (changed(simulate=hlba_hpc.Family.simulate), "needs a method `simulate`"),
        (changed(log_density=lambda self, rt, response, values: values["t0"]), "one value for each"),
        (changed(simulate=lambda self, values, rng: (values["t0"][:, 0],) * 2), "responses from 0 to 1"),
    ],
)
def test_a_broken_family_is_refused_before_any_fit(family, words):
    with pytest.raises(InputError, match=words):
        study_from_frame(rich_table(), {"m": {"family": family}})


def test_time_outs_need_a_survivor_function():
    frame = rich_table()
    frame.loc[frame.rt > 0.9, ["rt", "response"]] = np.nan
    with pytest.raises(InputError, match="needs a method `log_survivor`"):
        design_of(
            {"family": changed(log_survivor=hlba_hpc.Family.log_survivor)}, frame, DATA | {"deadline": 0.9}
        )
