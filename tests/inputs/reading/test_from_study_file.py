"""The reader as a study file drives it, and as the manual describes it."""

import re
from pathlib import Path

import yaml

from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.study.study import load_study
from tests.inputs.reading.tables import HEADER, as_csv, experiment

MANUAL = (Path(__file__).parents[3] / "docs" / "data.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


def study_of(folder, data):
    (folder / "study.yaml").write_text(data + "\nmodels: {m: {b: ~ 0 + condition}}\n", encoding="utf-8")
    return load_study(folder / "study.yaml")


def test_yaml_turns_no_id_or_level_into_another_type(tmp_path):
    levels = ["no", "null", "1.10", "NA", "010", "1:30"]
    rows = [[row[0], levels[i % 6], *row[2:]] for i, row in enumerate(experiment())]
    (tmp_path / "t.csv").write_text(as_csv(rows), encoding="utf-8")
    data = f"data: {{path: t.csv, exclude: {{subject: [007]}}, levels: {{condition: [{', '.join(levels)}]}}}}"
    trials = study_of(tmp_path, data).trials
    assert (trials.subjects, list(trials.factors["condition"].levels)) == (("12", "Zoë"), levels)


def test_a_subject_without_one_condition_is_kept_with_a_warning(tmp_path):
    rows = [row for row in experiment() if row[:2] != ["12", "speed"]]
    (tmp_path / "t.csv").write_text(as_csv(rows, HEADER), encoding="utf-8")
    design = study_of(tmp_path, "data: {path: t.csv}").design("m")
    assert len(design.trials.subjects) == 3
    assert any("12" in warning and "speed" in warning for warning in design.warnings)


def test_the_manual_s_recodes_give_the_design_of_the_labelled_file(tmp_path, real_data):
    (example,) = (text for text in EXAMPLES if "forstmann.rda" in text)
    r = study_of(tmp_path, example.replace("forstmann.rda", repr(str(real_data / "forstmann.rda"))))
    text = study_of(tmp_path, f"data: {{path: {str(real_data / 'forstmann.csv')!r}}}")
    assert r.task("m").fingerprint() == text.task("m").fingerprint()


def test_the_manual_lists_every_key_and_its_examples_are_valid():
    keys = MANUAL.partition("## Keys")[2].partition("## Files")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", keys, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(DataSpec().model_dump())
    assert all(DataSpec(**yaml.safe_load(example)["data"]).path for example in EXAMPLES)
