"""The README and the tutorial, followed as a reader would."""

import contextlib
import io
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from hlba_hpc.inputs.study.study import load_study
from hlba_hpc.jobs import bundle
from tests.commands import TINY, run
from tests.docs.markdown import ROOT, blocks

DECIMAL = re.compile(r"-?\d+\.\d+")
HURRY = {"replicates": 1, "smc": TINY["smc"], "cluster": {"ranks": 1}}

# The README's slow lines, each with the line by which CI runs it.
ELSEWHERE = {
    "make example": (".ci/run", "\nmake example\n"),
    "make test": (".ci/run", "\nmake test\n"),
    "python3 -m venv .venv && source .venv/bin/activate": ("Makefile", "-m venv $(VENV)\n"),
    'pip install ".[mpich]"': ("Makefile", 'pip install --quiet --editable ".[mpich]"\n'),
    "hlba run study.yaml --out results": (".ci/installs", "/hlba run study.yaml --out results "),
}


def shell(script):
    """Run it with this environment active, stay in the folder that it ends in, and return what it printed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = run(["bash", "-e", "-c", f"{script}\npwd"], env=os.environ | {"PATH": path})
    *printed, folder = done.stdout.splitlines()
    os.chdir(folder)
    return printed


def python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue().splitlines()


def shows(printed, quoted):
    """Another CPU type gives other draws, so decimals need only be close. A quote may stop at "..."."""
    if quoted.endswith(" ..."):
        kept = quoted.split()[:-1]
        printed, quoted = " ".join(printed.split()[: len(kept)]), " ".join(kept)
    return DECIMAL.sub("#", printed).split() == DECIMAL.sub("#", quoted).split() and (
        decimals(printed) == pytest.approx(decimals(quoted), rel=0.02, abs=0.1)
    )


def decimals(line):
    return [float(number) for number in DECIMAL.findall(line)]


def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(bundle.EXAMPLE / "trials.csv", tmp_path)
    *scripts, (_, study) = found = blocks(ROOT / "README.md")
    assert [language for language, _ in found] == ["sh", "sh", "yaml"]
    lines = [line.partition("#")[0].strip() for _, script in scripts for line in script.splitlines()]
    for line, (file, counterpart) in ELSEWHERE.items():
        assert line in lines
        assert counterpart in (ROOT / file).read_text()
    assert shell("\n".join(line for line in lines if line not in ELSEWHERE))[-1].startswith("Ready")

    (tmp_path / "study.yaml").write_text(study)
    loaded = load_study(tmp_path / "study.yaml")
    assert [len(loaded.design(model).parameters) for model in loaded.spec.models] == [6, 7, 5]


@pytest.mark.parametrize("hurried", [True, pytest.param(False, marks=pytest.mark.long)])
def test_the_tutorial(tmp_path, monkeypatch, hurried):
    """A `yaml` block is the study file, and a `text` block quotes what the block before it printed.

    In a hurry the fits are tiny, so the numbers that come from them are left to the long test.
    """
    shutil.copytree(ROOT / "examples/tutorial", tmp_path / "clone/examples/tutorial")
    monkeypatch.chdir(tmp_path / "clone")
    printed, names = [], {}
    for language, text in blocks(ROOT / "docs/tutorial.md"):
        assert language in ("sh", "python", "yaml", "text")
        if language == "sh":
            printed = shell(text)
        elif language == "python":
            printed = python(text, names)
        elif language == "yaml":
            tiny = yaml.safe_dump(HURRY | yaml.safe_load(text) | HURRY, sort_keys=False)
            Path("study.yaml").write_text(tiny if hurried else text)
        elif not (hurried and Path("results").exists()):
            for quoted in text.splitlines():
                assert any(shows(line, quoted) for line in printed), "\n".join([quoted, "", *printed])
    assert json.loads(Path("results/summary.json").read_text())["comparison"]["best"] == "drift"
    for name in ("results/report.html", "draws.csv", "contrasts.pdf"):
        assert Path(name).stat().st_size
