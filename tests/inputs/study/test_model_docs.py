"""The examples in the manual load, and the names that it quotes exist."""

import dataclasses
import re
from pathlib import Path

import pytest

from hlba_hpc.cli import main
from hlba_hpc.inputs.schema.settings import PRESETS
from hlba_hpc.inputs.study.study import load_study
from tests.studies import design_of, write_study

PAGES = {
    name: (Path(__file__).parents[3] / "docs" / f"{name}.md").read_text(encoding="utf-8")
    for name in ("models", "other-software", "priors", "study-file")
}


def blocks(page, language="yaml"):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize(
    "text",
    [
        *(
            text for text in blocks("models") if not text.startswith("data:")
        ),  # tests/inputs/designs has those
        *blocks("other-software"),
        *blocks("priors"),
        blocks("study-file")[0],
    ],
    ids=lambda _: "",
)
def test_an_example_loads_without_warnings(tmp_path, text):
    study = load_study(write_study(tmp_path, text))
    assert [warning for model in study.spec.models for warning in study.design(model).warnings] == []


def test_the_table_of_parameter_names():
    rows = re.findall(r"^\| `(\w+): (.*?)` \| (.*) \|$", PAGES["models"].split("## Worked")[0], re.MULTILINE)
    assert len(rows) == 6
    for quantity, setting, names in rows:
        long_form = re.fullmatch(r"\{formula: (.*), coding: (.*)\}", setting)
        design = design_of(
            {quantity: {"formula": long_form[1], "coding": long_form[2]} if long_form else setting}
        )
        assert list(design.parameters[design.quantities[quantity].columns]) == re.findall("`(.*?)`", names)


@pytest.mark.parametrize("sampler", PRESETS)
def test_the_table_of_settings(tmp_path, sampler):
    section = PAGES["study-file"].split(f"### `{sampler}`")[1].split("\n#")[0]
    rows = re.findall(r"^\| `(\w+)` \|.*\| (\S*) ?\| (\S*) ?\|$", section, re.MULTILINE)
    default = getattr(load_study(write_study(tmp_path, "models: {m: {}}")).spec, sampler)
    paper = PRESETS[sampler]["paper"]
    assert rows == [
        (name, "auto" if value is None else str(value).lower(), str(paper.get(name, "")).lower())
        for name, value in dataclasses.asdict(default).items()
    ]


def test_simulating_from_a_design_table(tmp_path):
    study, out = tmp_path / "study.yaml", tmp_path / "simulated.csv"
    study.write_text(blocks("study-file")[1])
    (tmp_path / "design.csv").write_text(blocks("study-file", "csv")[0])
    size = ["--subjects", "20", "--trials", "600"]
    assert main(["simulate", str(study), "--model", "three", "--out", str(out), *size]) == 0
    trials = load_study(study).trials
    assert (len(trials.subjects), len(trials.rt)) == (20, 12_000)
