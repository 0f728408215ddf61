"""Marked text is planted wherever the study doesn't look, and no file that a user would share may hold it."""

import base64
import contextlib
import dataclasses
import getpass
import platform
import re
import shutil
import socket
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

import hlba_hpc
from hlba_hpc.api.fits import Fit
from hlba_hpc.cli import main
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.study.record import recorded_study
from hlba_hpc.inputs.study.study import load_study, study_from_frame
from hlba_hpc.jobs.fit import run_task
from hlba_hpc.results.storage.hdf5 import SIGNATURE, load_result, save_result
from tests.commands import hlba
from tests.made_up import frame_of, posterior_of, result_of

MARK = "zqmark"
# A short name would turn up by chance, so a marked one also stands in for each.
LONG_NAMES = [name for name in (socket.gethostname(), getpass.getuser()) if len(name) > 7]
OLD_FIT = Path(__file__).parent / "storage/formats/2-with-private-text.h5"
LIGHT = {"particles": 16, "sweeps": 1, "draws": 16, "is2": 0}
STUDY = """\
# {mark} comment
data:
  path: {folder}/{mark}-raw/*.csv  # {mark} remark
  skip: [{mark}-skipped.csv]
  subject_table: {mark}-people.csv
  exclude: {{phase: [practice, misspelt]}}
  deadline: 0.9
  extra_columns: [session]
models:
  plain: &{mark} {{family: lnr}}
  effect: {{<<: *{mark}, t0: ~ condition}}
replicates: 1
smc: {light}
simulate: {{mean: {{"m[correct]": -1.3, "m[error]": -0.6, s: 0.4, t0: 0.3}}, sd: 0.1}}
"""


def planted_frame():
    """Some unused columns explain an oddity of the data, so that a warning names them."""
    frame = frame_of(subjects=3, trials=80).drop(columns=["group", "contrast"])
    row = np.arange(len(frame))
    frame = frame.assign(
        phase=np.where(row % 80 < 4, "practice", "main"),
        session=np.where(row % 80 < 40, "first", "second"),
        email=frame.subject + f"@{MARK}.org",
        **{f"{MARK}_cue": np.where(row % 3, f"{MARK}-go", f"{MARK}-wait"), f"{MARK}_number": row / 7},
    )
    frame.loc[row % 3 == 0, "rt"] = 1.2
    frame.loc[frame.phase == "practice", "condition"] = f"{MARK}-level"
    return frame


def planted_study(folder):
    raw = folder / f"{MARK}-raw"
    raw.mkdir(parents=True)
    for subject, rows in planted_frame().groupby("subject"):
        rows.to_csv(raw / f"{MARK}-{subject}.csv", index=False)
    (folder / f"{MARK}-people.csv").write_text(f"subject,diagnosis\ns0,{MARK}-a\ns1,{MARK}-b\n")
    path = folder / f"{MARK}.yaml"
    path.write_text(STUDY.format(mark=MARK, folder=folder, light=LIGHT))
    return path


def unpacked(path):
    """Return a file's bytes, with those of its HDF5 datasets, PDF streams and embedded images."""
    parts = [whole := path.read_bytes()]
    if whole.startswith(SIGNATURE):
        with h5py.File(path) as file:
            names = ["/"]
            file.visit(names.append)
            for node in map(file.get, names):
                parts.append(repr([node.name, dict(node.attrs)]).encode())
                if isinstance(node, h5py.Dataset) and node.shape is not None and node.dtype.kind in "SO":
                    parts.append(repr(np.asarray(node[()]).tolist()).encode())
    for stream in re.findall(rb"(?s)stream\r?\n(.*?)endstream", whole):
        with contextlib.suppress(zlib.error):
            parts.append(zlib.decompress(stream))
    parts += map(base64.b64decode, re.findall(rb"base64,([A-Za-z0-9+/=\s]+)", whole))
    return b"\n".join(parts).replace(b"\0", b"").lower()  # Without its zeros, UTF-16 reads as ASCII.


def assert_clean(folder, *kinds):
    """Search all but the files that the manual says aren't for sharing. These kinds must be among them."""
    files = [p for p in folder.rglob("*") if p.is_file() and not {"logs", ".snakemake"} & set(p.parts)]
    assert {path.suffix for path in files} >= set(kinds)
    paths = [str(Path.home() / "_")[:-1], sys.prefix, str(Path(hlba_hpc.__file__).parent)]
    for path in files:
        content = unpacked(path)
        for secret in (MARK, "email", "diagnosis", *paths, *LONG_NAMES):
            at = content.find(secret.lower().encode())
            assert at < 0, (path, content[max(at - 150, 0) : at + 50])


@pytest.fixture(autouse=True)
def marked_host(tmp_path, monkeypatch):
    """`tmp_path` comes first, since pytest names its folder after the user."""
    for variable in ("SLURMD_NODENAME", "USER", "LOGNAME"):
        monkeypatch.setenv(variable, f"{MARK}-{variable}")
    for module, name in ((socket, "gethostname"), (platform, "node")):
        monkeypatch.setattr(module, name, lambda: f"{MARK}-host")


def test_what_a_study_writes_holds_only_what_it_names(tmp_path):
    path = planted_study(tmp_path / f"{MARK}-folder")
    study, out = load_study(path), path.parent / f"{MARK}-results"
    assert sum(MARK in warning for warning in study.trials.warnings) >= 3
    save_result(run_task(study.task("effect")), fit := out / "fits/effect/smc-1.h5")
    (out / "fits/plain").mkdir()
    (out / "fits/plain/smc-1.h5").write_bytes(fit.read_bytes()[:3000])  # The report says why it lacks this.
    assert main(["report", str(out), "--study", str(path)]) == 1
    (out / "fits/plain/smc-1.h5").unlink()
    for name in ("draws.csv", "draws.nc"):
        assert main(["export", str(fit), "--out", str(out / name)]) == 0
    assert main(["simulate", str(path), "--model", "plain", "--out", str(out / "new.csv")]) == 0
    assert_clean(out, ".h5", ".html", ".json", ".csv", ".svg", ".pdf", ".nc", ".tsv")

    page = (out / "report.html").read_text()
    assert "came at or after the deadline, the first at data file 1" in page
    assert "Run `hlba check` on the study to see" in page
    assert "t0: ~ condition" in page
    assert {"condition", "session"} <= set((out / "new.csv").read_text().split()[0].split(","))


def test_a_fit_holds_the_columns_of_rival_models_and_the_extra_ones(tmp_path):
    study = load_study(planted_study(tmp_path))
    task = study.task("plain")
    assert set(task.design.trials.factors) == {"condition", "session"}
    assert task.design.fingerprint() == study.design("plain").fingerprint()
    assert set(hlba_hpc.simulate(Fit(posterior_of(result_of(task))))) >= {"condition", "session"}


def test_a_warning_that_an_unused_column_is_the_stimulus_is_only_counted():
    frame = frame_of(subjects=3, trials=200)
    frame[MARK] = f"{MARK}-" + frame.pop("stimulus")
    study = study_from_frame(frame, {"m": {"family": "ddm"}})
    assert any(MARK in warning for warning in study.trials.warnings)
    (stored,) = study.task("m").design.trials.warnings
    assert stored.startswith("Run `hlba check` on the study to see 1 more warning about")


def test_a_fit_of_a_data_frame_holds_only_the_named_columns(tmp_path):
    keys = {"exclude": {"phase": "practice"}, "deadline": 0.9, "path": tmp_path / MARK, "progress": False}
    with pytest.warns(UserWarning, match=".") as warned:
        fit = hlba_hpc.fit(planted_frame(), {"family": "lnr"}, settings=LIGHT, cores=1, **keys)
    said = " ".join(str(warning.message) for warning in warned)
    assert (MARK in said, "hlba check" in said) == (True, False)
    fit.save(tmp_path / "fit.h5")
    assert_clean(tmp_path, ".h5")


def test_a_fit_that_the_last_release_stored_opens_whole_and_shows_none_of_it(tmp_path):
    """That release fitted `planted_study`, less its `extra_columns`, on a host with a marked name."""
    whole = load_result(OLD_FIT)
    trials = whole.design.trials
    assert {"email", "diagnosis", f"{MARK}_cue"} <= set(trials.factors)
    assert all(MARK in "".join(texts) for texts in (whole.study, whole.hosts, trials.warnings))
    kept = "There is no error from subject 's1', so what is said of their errors comes from the group alone."
    trials = dataclasses.replace(trials, warnings=(*trials.warnings, kept))
    (tmp_path / "fits/plain").mkdir(parents=True)
    old = Path(shutil.copy(OLD_FIT, tmp_path / "fits/plain/smc-1.h5"))
    assert main(["report", str(tmp_path)]) == 0
    assert main(["export", str(old), "--out", str(tmp_path / "draws.nc")]) == 0
    hlba_hpc.load(old).save(tmp_path / "copy.h5")
    old.unlink()
    assert_clean(tmp_path, ".h5", ".html", ".json", ".csv", ".svg", ".pdf", ".nc")
    copy = load_result(tmp_path / "copy.h5")
    assert (list(copy.design.trials.factors), copy.fingerprint) == (["condition"], whole.fingerprint)

    save_result(dataclasses.replace(whole, design=dataclasses.replace(whole.design, trials=trials)), old)
    assert kept in hlba_hpc.load(old).warnings


@pytest.mark.long
def test_a_run_and_a_recovery_hold_only_what_the_study_names(tmp_path):
    path = planted_study(tmp_path / f"{MARK}-folder")
    assert f"{MARK}-wait" in hlba("run", path, "--out", path.parent / "run", "--cores", 1).stderr
    hlba("recover", path, "--out", path.parent / "recovery", "--datasets", 1, "--cores", 1)
    assert "effect generates no data" in (path.parent / "recovery/report.html").read_text()
    for name in ("run", "recovery"):
        assert_clean(path.parent / name, ".h5", ".html", ".json", ".pdf")
        for log in (path.parent / name).glob("logs/**/*.log"):
            assert not re.search(f"{MARK}(-wait|-level|_cue|.org)", log.read_text())


def test_the_recorded_study_means_what_the_study_did():
    text = """\
data:
  levels: {x: [007, 1e3, "0.50", no, null, ~, "=", "2024-13-01", "# no comment", 1, -2.5, true, "a: b", Zoë]}
  response: null
models: {"1": {B: ~ 0 + x, fixed: {"B[007]": 1.0}}}
"""
    assert parse_yaml(recorded_study(text), "")[0] == parse_yaml(text, "")[0]
    assert yaml.safe_load(recorded_study("seed: 3\nsimulate: {design: a.csv, sd: 0.1}")) == {
        "seed": 3,
        "simulate": {"sd": 0.1},
    }
