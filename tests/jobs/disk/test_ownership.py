"""No command or call replaces or removes a file that hlba didn't write."""

import os
import re
import shutil
from pathlib import Path

import h5py
import pytest
import yaml

import hlba_hpc
from hlba_hpc.cli import main
from hlba_hpc.errors import InputError
from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.recovery.plan import plan_recovery
from hlba_hpc.results.report import files as report_files
from hlba_hpc.results.report.files import ReportFiles, study_patterns
from hlba_hpc.results.storage import ownership
from hlba_hpc.results.storage.checkpoint import Checkpoint
from hlba_hpc.results.storage.hdf5 import FORMAT_VERSION
from hlba_hpc.results.storage.ownership import KEPT, Outputs
from tests.commands import run
from tests.jobs.disk.desk import EFFECT, SNAKEMAKE, files_in, zero

MINE = b"my own work\n"
REPORT = ("*.html", "*.json", "tables/*", "figures/*")
VALUES = yaml.safe_load((bundle.EXAMPLE / "study.yaml").read_text())["simulate"]
RELEASED = Path(__file__).parents[2] / "results/storage/formats/1.h5"


def put(path, content=MINE):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def assert_refused(capsys, path, *arguments):
    before = files_in(path.parent)
    assert main(list(map(str, arguments))) == 2
    said = capsys.readouterr().err
    assert f"{path}: " in said
    assert "Move or rename it" in said
    assert files_in(path.parent) == before


@pytest.mark.parametrize(
    "name",
    [
        *("report.html", "summary.json", "tables/group.csv", "figures/fit-none-condition.pdf", "tables"),
        *("figures", "logs/report.log", "logs/snakemake.log", "logs/none/smc-1.log", "fits/none/smc-1.h5"),
    ],
)
def test_a_run_stops_before_any_work_and_the_remedy_works(finished, tmp_path, capsys, name):
    mine = put(tmp_path / name)
    assert_refused(capsys, mine, "run", finished.study, "--out", tmp_path)
    mine.rename(mine.with_name(f"my-{mine.name}"))
    ReportFiles(tmp_path).check(study_patterns(["none"]))


def test_every_file_of_a_report_is_looked_for_beforehand(finished, tmp_path):
    names = ReportFiles(finished.out).outputs.names()
    assert len(names) > 50
    for name in names:
        mine = put(tmp_path / name)
        with pytest.raises(InputError, match=re.escape(name)):
            ReportFiles(tmp_path).check(study_patterns(["effect", "none"]))
        mine.unlink()
    manual = (bundle.ROOT / "docs/report.md").read_text().partition("\n## Tables")[2].partition("\n## ")[0]
    tables = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", manual, re.MULTILINE)))
    assert set(tables) == set(report_files._TABLES.split())


@pytest.mark.parametrize("name", ["report.html", "tables/group.csv", "figures/prior-none.svg"])
def test_a_file_of_ours_that_was_edited_stops_runs_and_reports(desk, capsys, name):
    edited = put(desk.out / name, (desk.out / name).read_bytes() + MINE)
    desk.edit(models={"effect": EFFECT})
    assert_refused(capsys, edited, "run", desk.study, "--out", desk.out)
    assert_refused(capsys, edited, "report", desk.out)
    with pytest.raises(InputError, match="changed or damaged since hlba wrote it"):
        hlba_hpc.load(desk.fit("effect")).report(desk.out)
    ReportFiles(desk.out).withdraw()
    assert [path for part in REPORT for path in desk.out.glob(part)] == [edited]


@pytest.mark.parametrize("target", ["exists", "is gone"])
def test_a_link_is_neither_replaced_nor_written_through(desk, finished, tmp_path, capsys, target):
    for name, command in {
        "results/summary.json": ["report", desk.out],
        "fit.h5": ["fit", desk.study, "--model", "none", "--out", desk.folder / "fit.h5"],
        "draws.csv": ["export", desk.fit("none"), "--out", desk.folder / "draws.csv"],
    }.items():
        link = desk.folder / name
        link.unlink(missing_ok=True)
        link.symlink_to(desk.fit("effect") if target == "exists" else tmp_path / "gone")
        if command[0] == "fit":
            with pytest.raises(InputError, match="this is a link"), Checkpoint(link).claimed():
                pass
        else:
            assert_refused(capsys, link, *command)
        assert link.is_symlink()
    (tmp_path / "new").mkdir()
    (tmp_path / "new/study.yaml").symlink_to(tmp_path / "gone")
    assert main(["init", str(tmp_path / "new")]) == 2
    assert desk.fit("effect").read_bytes() == finished.fit("effect").read_bytes()
    assert not (tmp_path / "gone").exists()


@pytest.mark.parametrize("name", ["draws.csv", "draws.nc"])
def test_an_export_replaces_only_an_export(desk, capsys, name):
    out = put(desk.folder / name)
    assert_refused(capsys, out, "export", desk.fit("none"), "--out", out)
    out.unlink()
    written = set()
    for model in ("none", "effect"):
        assert main(["export", str(desk.fit(model)), "--out", str(out)]) == 0
        written.add(out.read_bytes())
    assert len(written) == 2
    assert not (desk.folder / KEPT).exists()
    put(out, out.read_bytes() + MINE)
    assert_refused(capsys, out, "export", desk.fit("none"), "--out", out)


def test_simulated_data_give_way_only_to_simulated_data(desk, capsys):
    simulate = ["simulate", desk.study, "--model", "none", "--from", desk.fit("none"), "--out"]
    out, truth = desk.folder / "new.csv", put(desk.folder / "new.truth.tsv")
    assert_refused(capsys, truth, *simulate, out)
    truth.unlink()
    for seed in ("1", "2"):
        assert main([*map(str, simulate), str(out), "--seed", seed]) == 0
    for data in (out, desk.folder / "trials.csv"):
        assert_refused(capsys, data, "export", desk.fit("none"), "--out", data)
    put(out, out.read_bytes() + MINE)
    assert_refused(capsys, out, *simulate, out)


def test_a_fit_replaces_only_a_fit_whole_or_damaged(desk, tmp_path):
    fit = hlba_hpc.load(desk.fit("none"))
    with h5py.File(tmp_path / "mine.h5", "w") as file:
        file["x"] = 1
    for path in (tmp_path / "mine.h5", put(tmp_path / "text.h5"), desk.study, desk.folder / "trials.csv"):
        before = path.read_bytes()
        with pytest.raises(InputError, match="isn't a fit"):
            fit.save(path)
        assert path.read_bytes() == before
    zero(desk.fit("effect"), 0)
    for content in (RELEASED.read_bytes(), RELEASED.read_bytes()[:100], desk.fit("effect").read_bytes(), b""):
        fit.save(put(tmp_path / "old.h5", content))
        assert hlba_hpc.load(tmp_path / "old.h5").name == "none"


def test_a_run_leaves_the_fit_of_a_later_release(desk):
    with h5py.File(desk.fit("none"), "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade"):
        desk.plan()


def test_a_finished_fit_leaves_the_users_files_among_its_checkpoints(tmp_path):
    checkpoint = Checkpoint(tmp_path / "fit.h5")
    with checkpoint.claimed():
        checkpoint.save("pilot", 1.0, "", 0.0)
        put(checkpoint.folder / "notes.txt")
    assert files_in(tmp_path) == {"fit.h5.checkpoint/notes.txt": MINE}


def test_a_recovery_stops_at_the_users_files_and_at_an_edited_data_set(desk, tmp_path):
    desk.edit(models={"effect": {"B": "~ 0 + condition"}}, simulate=VALUES)
    options = {"results": None, "count": 1, "subjects": 2, "trials": 20}
    for name in ("recovery.json", "tables/estimates.csv", "datasets/effect-1/trials.csv"):
        mine = put(tmp_path / "out" / name)
        with pytest.raises(InputError, match=name):
            plan_recovery(desk.study, tmp_path / "out", 1, None, **options)
        assert mine.read_bytes() == MINE
        mine.unlink()
    for trials in (20, 30):
        plan_recovery(desk.study, tmp_path / "out", 1, None, **options | {"trials": trials})
    put(mine, mine.read_bytes() + MINE)
    with pytest.raises(InputError, match="changed or damaged"):
        plan_recovery(desk.study, tmp_path / "out", 1, None, **options)


@pytest.mark.parametrize("listed_by", ["release 0.1.0", "the page"])
def test_a_folder_with_no_record_works_and_loses_nothing(desk, listed_by):
    names = ReportFiles(desk.out).outputs.names()
    for record in desk.out.glob(".hlba-*"):
        record.unlink()
    if listed_by != "the page":
        put(desk.out / ".report-files", "\n".join(name for name in names if "/" in name).encode())
        put(desk.out / "report.html", re.sub(b"<!-- Written.*", b"", (desk.out / "report.html").read_bytes()))
    edited, mine = put(desk.out / "tables/group.csv"), put(desk.out / "tables/mine.csv")
    assert not desk.plan().pending
    ReportFiles(desk.out).write({"report.html": b"new"})
    assert [*desk.out.glob("tables/*"), *desk.out.glob("figures/*"), *desk.out.glob("*.json")] == [mine]
    assert [path.read_bytes() for path in desk.out.glob(f"{KEPT}/*/tables/{edited.name}")] == [MINE]


def test_a_write_that_breaks_off_disowns_no_file(tmp_path, monkeypatch):
    outputs, write = Outputs(tmp_path, "test"), ownership.write_atomically
    outputs.write({"a": b"old a", "b": b"old b"})

    def until_b(path, content):
        if path.name == "b":
            raise KeyboardInterrupt
        write(path, content)

    monkeypatch.setattr(ownership, "write_atomically", until_b)
    with pytest.raises(KeyboardInterrupt):
        outputs.write({"a": b"new a", "b": b"new b"})
    assert outputs.check("ab") == []
    assert not outputs.is_whole()


@pytest.mark.long
def test_plain_snakemake_and_the_replication_stop_at_the_users_files(desk, tmp_path):
    mine = put(desk.out / "summary.json")
    assert "summary.json" in desk.snakemake(status=2).stderr
    assert mine.read_bytes() == MINE
    replicate = [*SNAKEMAKE, "--snakefile", bundle.ROOT / "workflow/replicate.smk"]
    for name in ("report.html", "settings.yaml", "data/simulated19.csv", "tables/table7_evidence.csv"):
        mine = put(tmp_path / "replication" / name)
        assert name in run(replicate, 2, cwd=tmp_path).stderr
        assert mine.read_bytes() == MINE
        shutil.rmtree(tmp_path / "replication")


@pytest.mark.long
def test_a_file_that_appears_during_a_run_outlives_snakemake(desk):
    (desk.out / "report.html").unlink()
    plan, mine = desk.plan(), put(desk.out / "report.html")
    said = desk.snakemake(status=1, env={**os.environ, "HLBA_PLAN": str(plan.path)}).stderr
    assert "report.html: this has been changed" in said
    assert mine.read_bytes() == MINE
