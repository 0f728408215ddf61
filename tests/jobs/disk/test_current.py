"""What is on disk is what the study says."""

import json
import shutil
import subprocess

import pytest

from hlba_hpc.cli import main
from hlba_hpc.jobs import planning
from hlba_hpc.jobs.plan import HLBA, LATEST_PLAN, VERDICT
from hlba_hpc.jobs.reading import has_changed
from hlba_hpc.jobs.run_summary import print_run_summary
from hlba_hpc.results.report.folder import analyse_folder
from tests.commands import hlba, run, wait_until
from tests.jobs.disk.desk import EFFECT, NULL, SNAKEMAKE, report_in, zero

JUST_THE_REPORT = [str(VERDICT)]
HYPOTHESIS = {"h": {"model": "effect", "test": "B[speed] < B[accuracy]"}}
DAMAGE = {
    "zeros in the middle": zero,
    "zeros at the start": lambda path: zero(path, 0),
    "zeros at the end": lambda path: zero(path, path.stat().st_size - 100),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:900]),
    "empty": lambda path: path.write_bytes(b""),
    "noise": lambda path: path.write_bytes(bytes(range(256)) * 9),
}


def states(desk, capsys):
    capsys.readouterr()
    assert main(["status", str(desk.out), "--json"]) == 0
    return [fit["state"] for fit in json.loads(capsys.readouterr().out)["fits"]]


def test_a_copied_folder_is_up_to_date_and_names_its_own_report(desk, finished, capsys):
    desk.study.write_text(f"# A comment.\n{desk.study.read_text()}")
    assert main(["run", str(desk.study), "--out", str(desk.out)]) == 0
    printed = capsys.readouterr()
    assert "up to date" in printed.err
    assert printed.out == finished.printed.replace(str(finished.out), str(desk.out))
    for record in desk.out.glob(".hlba-*"):
        assert str(finished.folder) not in record.read_text()


@pytest.mark.parametrize(
    "keys",
    [
        {"hypotheses": HYPOTHESIS},
        {"models": {"effect": EFFECT}},
        {"models": {"none": NULL, "effect": EFFECT}},
        {"models": {"effect": EFFECT | {"B": "~ condition - 1"}, "none": NULL}},
    ],
)
def test_an_edit_that_needs_no_fit_renews_the_report(desk, keys):
    before = desk.plan()
    desk.edit(**keys)
    assert desk.plan().outdated == JUST_THE_REPORT
    assert has_changed(before)


def test_another_version_renews_the_report(desk, monkeypatch):
    monkeypatch.setattr(planning, "__version__", "99")
    assert desk.plan().outdated == JUST_THE_REPORT


@pytest.mark.parametrize(
    "name", ["tables", "figures/bayes-factors.pdf", "summary.json", ".hlba-report", VERDICT, ".snakemake"]
)
def test_whatever_is_deleted_of_the_report_is_missed(desk, name):
    (shutil.rmtree if (desk.out / name).is_dir() else type(desk.out).unlink)(desk.out / name)
    assert desk.plan().outdated == JUST_THE_REPORT


@pytest.mark.parametrize("name", ["report.html", "summary.json", "tables/group.csv", ".hlba-report", VERDICT])
@pytest.mark.parametrize("damage", ["zeros in the middle", "empty", "cut in a line"])
def test_whatever_is_damaged_of_the_report_is_missed(desk, name, damage):
    content = (desk.out / name).read_bytes()
    if damage == "cut in a line":
        (desk.out / name).write_bytes(content[: len(content) // 2].rstrip(b"\n>}"))
    elif damage == "empty":
        (desk.out / name).write_bytes(b"")
    else:
        zero(desk.out / name, 20)
    assert desk.plan().outdated == JUST_THE_REPORT


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_fit_is_pending_until_a_good_copy_is_back(desk, finished, damage, capsys):
    DAMAGE[damage](desk.fit("none"))
    assert states(desk, capsys) == ["finished", "damaged"]
    assert desk.plan().pending == ["none/smc-1"]
    assert "is damaged, so it is fitted again" in capsys.readouterr().err
    shutil.copy2(finished.fit("none"), desk.fit("none"))
    assert states(desk, capsys) == ["finished", "finished"]
    assert desk.plan().outdated == []


def test_a_deleted_or_copied_fit_is_neither_finished_nor_reported(desk, capsys):
    shutil.copy(desk.fit("effect"), desk.fit("none"))
    assert states(desk, capsys) == ["finished", "waiting"]
    assert "copy of a fit of the model effect" in analyse_folder(desk.out).missing[0].reason
    assert desk.plan().pending == ["none/smc-1"]
    desk.fit("none").unlink()
    assert states(desk, capsys) == ["finished", "waiting"]
    assert "deleted" in analyse_folder(desk.out, None, [("none", "smc", 1)]).missing[0].reason


def test_a_report_without_a_damaged_fit_says_so_and_is_not_taken_for_the_runs(desk, finished, capsys):
    zero(desk.fit("none"))
    assert main(["report", str(desk.out)]) == 1
    assert "damaged" in capsys.readouterr().out
    assert "leaves out none" in (desk.out / "report.html").read_text()
    shutil.copy2(finished.fit("none"), desk.fit("none"))
    assert desk.plan().outdated == JUST_THE_REPORT


def test_a_damaged_plan_is_named_and_the_next_run_mends_it(desk, capsys):
    zero(desk.out / LATEST_PLAN)
    assert main(["status", str(desk.out)]) == 2
    assert "damaged" in capsys.readouterr().err
    assert desk.plan().outdated == []
    assert states(desk, capsys) == ["finished", "finished"]


def test_after_an_edit_a_planned_fit_refuses_and_the_run_says_why(desk, capsys):
    desk.fit("none").unlink()
    plan, table = desk.plan(), desk.folder / "trials.csv"
    table.write_text(table.read_text().replace(",left,0.", ",right,0.", 1))
    assert "changed during the run" in run(["bash", "-c", plan.fit_command("none/smc-1")], 2).stderr
    print_run_summary(plan, succeeded=False)
    assert "the study or its data changed during the run" in capsys.readouterr().err
    assert not [*desk.out.glob("report.html"), *desk.out.glob("tables/*"), *desk.out.glob("figures/*")]


@pytest.mark.long
def test_a_report_between_runs_leaves_no_removed_model_behind(desk, tmp_path):
    desk.edit(models={"renamed": EFFECT, "none": NULL})
    desk.run()
    assert "includes effect, which the latest run's" in hlba("report", desk.out).stdout
    again = desk.run()
    assert "up to date" not in again.stderr
    desk.assert_as_fresh(again.stdout, tmp_path / "fresh")


@pytest.mark.long
@pytest.mark.parametrize("command", ["run", "snakemake"])
def test_a_run_restores_deleted_tables_a_figure_and_a_damaged_fit(desk, finished, command):
    shutil.rmtree(desk.out / "tables")
    (desk.out / "figures/bayes-factors.svg").unlink()
    getattr(desk, command)()
    assert report_in(desk.out) == report_in(finished.out)
    zero(desk.fit("none"))
    assert "not present when the DAG" not in getattr(desk, command)().stderr
    assert report_in(desk.out) == report_in(finished.out)
    assert "Nothing to be done" in desk.snakemake().stderr


@pytest.mark.long
def test_asking_snakemake_for_just_the_summary_renews_it(desk):
    desk.edit(models={"effect": EFFECT})
    desk.snakemake("--", "summary.json")
    assert list(json.loads((desk.out / "summary.json").read_text())["models"]) == ["effect"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ([*HLBA, "run", "study.yaml", "--cores", 1], {"seed": 3}),
        ([*SNAKEMAKE, "--configfile", "study.yaml"], {"hypotheses": HYPOTHESIS}),
    ],
)
def test_an_edit_during_a_run_fails_it_and_the_next_is_current(desk, tmp_path, command, keys):
    desk.edit(seed=2)
    options = {"cwd": desk.folder, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **options) as process:
        wait_until(lambda: list(desk.out.glob("fits/*/*.checkpoint")))
        desk.edit(**keys)
        printed, said = process.communicate()
    assert (process.returncode, printed) == (1, "")
    assert "hlba: the study or its data changed during the run" in said
    assert ": Wrote" not in said
    assert not (desk.out / "report.html").exists()
    desk.assert_as_fresh(desk.run().stdout, tmp_path / "fresh")
