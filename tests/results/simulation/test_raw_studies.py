"""A study of raw files can simulate, and read what it simulated."""

import re

import pytest

from hlba_hpc.cli import main
from hlba_hpc.inputs.study.study import load_study
from tests.inputs.reading import programs

VALUES = 'mean: {B: 0.8, A: 0.5, "v[correct]": 3, "v[error]": 1, t0: 0.2}, sd: 0.1'


@pytest.mark.parametrize(
    ("write", "design"),
    [
        (programs.bids, False),
        (programs.gorilla_2_zipped, False),
        (programs.hddm_signed, True),
        (programs.folders_of_runs, True),
    ],
)
def test_simulated_trials_are_read_back(tmp_path, write, design):
    (tmp_path / "raw").mkdir()
    main(["init", str(tmp_path), "--data", str(write(programs.experiment(), tmp_path / "raw"))])
    path = tmp_path / "study.yaml"
    text = path.read_text().replace("data:\n", "data:\n  min_accuracy: 0.55\n")
    path.write_text(f"{text}simulate: {{{VALUES}}}\n")
    command = ["simulate", str(path), "--model", "constant", "--out", str(tmp_path / "new.csv")]
    assert main(command) == 0
    if design:
        (tmp_path / "new.csv").rename(tmp_path / "design.csv")
        path.write_text(f"{text}simulate: {{{VALUES}, design: design.csv}}\n")
        assert main(command) == 0
    path.write_text(re.sub(r"(?m)^  path: .*", "  path: new.csv", text))
    assert len(load_study(path).trials.rt) == len((tmp_path / "new.csv").read_text().splitlines()) - 1
