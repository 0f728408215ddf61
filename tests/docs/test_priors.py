"""The numbers on the page of priors are those that `hlba check` gives."""

import math
import re

import numpy as np
import pandas as pd
import pytest

from hlba_hpc.families.registry import BUILT_IN
from hlba_hpc.inputs.study.overview import overview
from hlba_hpc.inputs.study.study import study_from_frame
from tests.docs.markdown import ROOT, blocks

PAGE = ROOT / "docs/priors.md"
ROWS = [
    [cell.strip() for cell in row.replace("−", "-").split("|")]
    for row in re.findall(r"^\| ((?:`\w+`|any) \| `.*\d) \|$", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
]
UNDO = {"log": math.exp, "natural": float, "logit": lambda x: 1 / (1 + math.exp(-x))}


def terms_of(model, median_rt=0.6):
    """Give the terms of a model's prior by name, for a crossed design with this median RT."""
    cells = pd.MultiIndex.from_product(
        [list("abcd"), ["speed", "care"], ["left", "right"], range(10)],
        names=["subject", "condition", "stimulus", "repeat"],
    ).to_frame(index=False)
    frame = cells.assign(
        group=np.where(cells.subject < "c", "old", "young"),
        response=np.where(cells.repeat < 2, "left", cells.stimulus),
        rt=median_rt * np.random.default_rng(1).permutation(np.geomspace(0.5, 2, len(cells))),
    )
    found = overview(study_from_frame(frame, {"m": model}))
    return {term["name"]: term for term in found["models"]["m"]["prior_terms"]}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join(row[:2]))
@pytest.mark.parametrize("pace", [1, 4])
def test_a_row_of_the_table(row, pace):
    family, (baseline, *link) = row[0].strip("`").replace("any", "lba"), re.findall("`(.*?)`", row[1])
    value, sd, scale, effect, power = map(float, row[2:])
    quantity, is_split = baseline.partition("[")[0], "[" in baseline
    setting = {"formula": "~ match" if is_split else "~ 1"} | dict(own.split(": ") for own in link)
    model = {"family": family, quantity: setting, "between": "~ group"}
    if quantity in ("sv", "s") and BUILT_IN[family].scaling:  # Another quantity then sets the usual scale.
        model["B"] = {"lba": 0.8 * pace, "rdm": 1.3 * pace**0.5}[family]
    terms = terms_of(model, 0.6 * pace)
    own, change = terms[baseline], terms[f"{baseline}~group"]
    undo = math.exp if "exp(m)" in row[1] else UNDO[own["estimated_as"]]
    unit = pace**power if undo is float else 1
    assert undo(own["mean"]) == pytest.approx(value * pace**power, rel=0.015)
    assert [own["sd"], own["scale"], change["sd"]] == pytest.approx(unit * np.array([sd, scale, effect]))
    assert (own["df"], change["df"], change["mean"]) == (None, 3, 0)


def test_the_table_has_every_quantity():
    listed = {(row[0].strip("`"), re.match(r"`(\w+)", row[1])[1]) for row in ROWS}
    assert listed == {
        ("any" if key in ("t0", "contaminant") else name, key)
        for name, family in BUILT_IN.items()
        for key in (*family.keys, "contaminant")
    }


def test_the_quoted_meanings():
    quoted = dict(line.split(maxsplit=1) for line in blocks(PAGE)[0][1].splitlines()[1:])
    terms = terms_of({"B": "~ condition"})
    assert quoted == {name: terms[name]["meaning"] for name in ("B", "B~condition")}
