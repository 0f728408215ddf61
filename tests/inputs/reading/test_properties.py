"""Whatever comes in, the reader gives sound trials or its own error."""

import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import rdata
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import TIMEOUT
from hlba_hpc.inputs.drafting.draft import draft_study
from tests.inputs.reading.tables import HEADER, as_csv, experiment, load, read, texts

NAMES = st.sampled_from([*HEADER, "RT", "other"])
CELLS = st.one_of(
    st.sampled_from(
        ["", "NA", "None", "left", "LEFT", "speed", "12", "0", "1", "-1", "inf", "1e999", "1,234"]
    ),
    st.sampled_from(["412", "1.234", "0,5", "[0.5]", "true", '"', "\n", "²", "٣", "1e-320", "9" * 5000]),
    st.text(max_size=4),
)
BY_COLUMN = st.dictionaries(NAMES, st.lists(CELLS, max_size=3), max_size=1)
WORDS = st.sampled_from(["left", "right", "speed", "NA", "1"])
OPTIONS = {
    "rt_unit": st.sampled_from(["s", "ms"]),
    "rt_range": st.sampled_from([(0, 1), (0.1, np.inf)]),
    "deadline": st.sampled_from([0.5, 2, "rt", "condition"]),
    "missing": st.just("exclude"),
    "decimal": st.sampled_from(".,"),
    "encoding": st.sampled_from(["utf-16", "ascii", "idna", "unicode_escape", "hex"]),
    "subject": NAMES,
    "response": NAMES,
    "correct": NAMES,
    "covariates": st.lists(NAMES, max_size=1),
    "no_response": st.lists(CELLS, max_size=2),
    "responses": st.lists(WORDS, min_size=2, unique=True),
    "exclude": BY_COLUMN,
    "keep": BY_COLUMN,
    "levels": BY_COLUMN,
    "timeouts": BY_COLUMN | st.dictionaries(NAMES, st.just({"at_least": 1}), max_size=1),
    "signed_rt": st.just(True),
    "merge": st.dictionaries(NAMES, st.lists(NAMES, max_size=2), max_size=1),
    "exclude_first": st.fixed_dictionaries(
        {"trials": st.integers(1, 30), "per": st.lists(NAMES, max_size=1)}
    ),
    "min_accuracy": st.sampled_from([0.5, 0.8, 1]),
    "rt_outliers": st.sampled_from([{"sd": 1}, {"mad": 1, "per": ["condition"]}]),
    "recode": st.dictionaries(
        NAMES, st.fixed_dictionaries({"column": NAMES, "levels": st.dictionaries(WORDS, CELLS, min_size=1)})
    ),
}
KEYS = st.lists(st.sampled_from(list(OPTIONS)), max_size=3).flatmap(
    lambda keys: st.fixed_dictionaries({key: OPTIONS[key] for key in keys})
)
EDITS = st.lists(st.tuples(st.integers(0, 71), st.integers(0, 4), CELLS), max_size=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.fixture(scope="module")
def whole_files(folder):
    frame = pd.DataFrame(experiment(), columns=HEADER, dtype=object).astype({"rt": float})
    rdata.write_rds(folder / "t.rds", frame, compression=None)
    frame.to_excel(workbook := io.BytesIO())
    files = {"t.parquet": frame.to_parquet(), "t.rds": (folder / "t.rds").read_bytes()}
    return files | {"t.xlsx": workbook.getvalue(), "t.csv": as_csv(experiment()).encode()}


def edited(edits):
    rows = experiment()
    for row, column, text in edits:
        rows[row][column] = text
    return rows


def assert_sound(trials):
    assert np.all(np.isfinite(trials.rt) & (trials.rt > 0))
    assert set(trials.subject) == set(range(len(trials.subjects)))
    assert len(set(trials.responses)) == len(trials.responses) >= 2
    assert set(trials.response) <= {*range(len(trials.responses)), *[TIMEOUT] * (trials.deadline is not None)}
    assert set(trials.stimulus) == {-1} or set(trials.stimulus) <= set(range(len(trials.responses)))
    if "condition" in trials.covariates:
        assert np.isfinite(trials.covariates["condition"]).all()
    else:
        factor = trials.factors["condition"]
        assert set(factor.codes) == set(range(len(factor.levels)))


@settings(max_examples=150)
@given(
    st.binary(max_size=100) | st.text(',;\t "\n\r01.rt').map(str.encode), st.sampled_from(["t.csv", "t.rda"])
)
def test_any_bytes(folder, content, name):
    (folder / name).write_bytes(content)
    with pytest.raises(InputError):
        load(folder, name)
    with suppress(InputError):
        assert "models" in yaml.safe_load(draft_study(folder / name, folder))


@settings(max_examples=200)
@given(st.data())
def test_any_damage_to_a_file(folder, whole_files, data):
    name = data.draw(st.sampled_from(sorted(whole_files)))
    content = bytearray(whole_files[name])
    at = data.draw(st.integers(0, len(content)))
    content[at : at + data.draw(st.integers(0, 4))] = data.draw(st.binary(max_size=4))
    (folder / name).write_bytes(content)
    with suppress(InputError):
        assert_sound(load(folder, name))


@settings(max_examples=400)
@given(EDITS, KEYS)
def test_any_cells_and_keys_leave_every_row_accounted_for(folder, edits, keys):
    with suppress(InputError):
        trials = read(folder, edited(edits), **keys)
        assert_sound(trials)
        assert len(trials.rt) + sum(sum(by.values()) for by in trials.excluded.values()) == 72


@given(EDITS)
def test_any_cells_give_a_draft_in_yaml(folder, edits):
    (folder / "t.csv").write_text(as_csv(edited(edits)), encoding="utf-8")
    with suppress(InputError):
        assert yaml.safe_load(draft_study(folder / "t.csv", folder))["data"]["path"] == "t.csv"


@given(
    st.lists(st.text("aNé0.,;|'\"<=$ ", min_size=1).map(str.strip).filter(bool), min_size=1, unique=True),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_ids_come_back_as_written(folder, ids, separator, encoding, ending):
    rows = [[ids[i % len(ids)], *row[1:]] for i, row in enumerate(experiment())]
    (folder / "t.csv").write_bytes(as_csv(rows, delimiter=separator, lineterminator=ending).encode(encoding))
    trials = load(folder)
    assert texts(trials.subjects, trials.subject) == [row[0] for row in rows]
